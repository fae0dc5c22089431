"""Fitting the model to option quotes."""
