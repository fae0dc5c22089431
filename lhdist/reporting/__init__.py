"""Plots and self-contained HTML reports. This is the only package that draws."""
