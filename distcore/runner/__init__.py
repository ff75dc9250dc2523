"""Work in the background: the queue of jobs, and a parallel map over processes or Dask."""
