"""Starting or reaching a Dask cluster: on this machine, at an address, or in a batch queue."""
