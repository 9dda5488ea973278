"""`nmf`: nonnegative matrix factorisation, (61)."""
