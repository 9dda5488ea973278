"""Arrays with names, sparse matrices and observed entries, and the checks on them."""
