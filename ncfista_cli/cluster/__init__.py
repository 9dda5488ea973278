"""Dask: reaching a scheduler, starting workers in batch jobs, and holding spread data on them."""
