"""Running a graph of tasks under Dask: on threads, in worker processes or on a cluster."""
