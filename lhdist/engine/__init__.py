"""The plan, the chunk task and Dask: the only room that imports distributed."""
