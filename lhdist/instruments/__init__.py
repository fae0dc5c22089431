"""The contracts that can be priced: their terms, and their cash flows on a block of paths."""
