"""Path pricers, which turn a contract's cash flows into samples with less noise."""
