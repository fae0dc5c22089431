"""The Zarr layout: the only room that imports Zarr."""
