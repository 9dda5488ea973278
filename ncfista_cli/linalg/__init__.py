"""Low-rank matrices and partial decompositions."""
