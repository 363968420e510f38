"""Plan what is stale, run it under Dask, and summarise."""
