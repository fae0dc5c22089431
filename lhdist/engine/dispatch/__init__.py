"""Getting work to the workers of a Dask cluster, and its results back."""
