"""Reading and writing stores. This is the only package that imports Zarr."""
