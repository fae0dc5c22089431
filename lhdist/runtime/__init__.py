"""Dask clusters, and an ordered map on them. No other package imports `distributed`."""
