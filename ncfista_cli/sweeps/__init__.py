"""Many solves from one sweep file: on this machine, on Dask, or as the shards of a job array."""
