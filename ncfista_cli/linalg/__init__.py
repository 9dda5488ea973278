"""Linear algebra: decompositions, Newton systems, threaded kernels, and matrices on Dask workers."""
