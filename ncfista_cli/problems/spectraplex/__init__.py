"""`qp_spectraplex`: the matrix version of the paper's quadratic program (Section 4.2)."""
