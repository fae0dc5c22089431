"""Prices and moments without simulation: from the model's transforms, and Black's formula."""
