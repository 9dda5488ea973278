"""`matrix_completion`: low-rank completion with a concave penalty on the singular values, (59)."""
