"""Contracts: their terms, and the cash flows that they pay on a path. They know no model."""
