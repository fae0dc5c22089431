"""Moments and transform prices."""
