"""Estimates of prices and their standard errors, from sums that can be merged across blocks."""
