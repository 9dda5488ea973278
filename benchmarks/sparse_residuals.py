"""dist(0, ∇f + ∂h) for problems too large for dense_problems.py. It shares no code with ncfista_cli."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator, svds

norm = np.linalg.norm


def nmf(X, V, W):
    slopes = V @ (W @ W.T) - X @ W.T, (V.T @ V) @ W - V.T @ X
    return np.hypot(
        *(norm(np.where(z > 0, g, np.minimum(g, 0))) for z, g in zip((V, W), slopes, strict=True))
    )


def completion(observed, slope, U, s, Vt):
    """For a point inside the ball. `slope` is p′. Infinite if any direction outside the factors descends."""
    rows, cols = observed["rows"], observed["cols"]
    errors = sum(U[rows, k] * s[k] * Vt[k, cols] for k in range(len(s))) - observed["values"]
    R = sparse.csr_array((errors, (rows, cols)), shape=observed["shape"])
    right, left = R @ Vt.T, U.T @ R
    core = U.T @ right
    tangent = norm([norm(core + np.diag(slope(s))), norm(right - U @ core), norm(left - core @ Vt)])
    inside = aslinearoperator(np.hstack([U, right - U @ core])) @ aslinearoperator(np.vstack([left, Vt]))
    top = svds(aslinearoperator(R) - inside, k=1, tol=1e-1, return_singular_vectors=False, rng=0)[0]
    return tangent if top <= slope(0.0) else np.inf
