"""From an option chain, as it was downloaded, to the quotes that are fitted."""
