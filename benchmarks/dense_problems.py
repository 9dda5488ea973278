"""The problems by their defining formulas, on plain arrays and with full decompositions.

`residual` is dist(0, ∇f + ∂h). It is the one judge of every solver here, and shares no code with them.
"""

import numpy as np
from scipy.optimize import brentq

norm = np.linalg.norm


def project_simplex(w):
    ordered = np.sort(w - w.max())[::-1]
    levels = (np.cumsum(ordered) - 1) / np.arange(1, len(w) + 1)
    return np.maximum(w - w.max() - levels[ordered > levels][-1], 0)


def project_psd(x):
    values, vectors = np.linalg.eigh(x)
    return (vectors * np.maximum(values, 0)) @ vectors.T


def _distance_with_best_shift(on_support, off_support):
    def parts(t):
        return np.concatenate([on_support + t, np.minimum(off_support + t, 0)])

    reach = np.abs(np.concatenate([on_support, off_support])).max() + 1
    return norm(parts(brentq(lambda t: parts(t).sum(), -reach, reach, xtol=1e-300, maxiter=2000)))


class SimplexQp:
    def __init__(self, A, b, B, D, alpha1, alpha2):
        self.A, self.b, self.B, self.D, self.alpha1, self.alpha2 = A, b, B, D, alpha1, alpha2
        self.start = np.full(A.shape[1], 1 / A.shape[1])

    def f(self, z):
        z = z.ravel()
        return (
            self.alpha2 / 2 * norm(self.A @ z - self.b) ** 2
            - self.alpha1 / 2 * norm(self.D * (self.B @ z)) ** 2
        )

    def grad(self, z):
        z = z.ravel()
        return self.alpha2 * (self.A.T @ (self.A @ z - self.b)) - self.alpha1 * (
            self.B.T @ (self.D**2 * (self.B @ z))
        )

    def h(self, z):
        return 0.0

    def prox(self, w, step):
        return project_simplex(w)

    def residual(self, z):
        if z.min() < 0 or abs(z.sum() - 1) > 1e-9:
            return np.inf
        g = self.grad(z)
        return _distance_with_best_shift(g[z > 0], g[z == 0])


class SpectraplexQp(SimplexQp):
    def __init__(self, A, b, B, D, alpha1, alpha2):
        super().__init__(A, b, B, D, alpha1, alpha2)
        n = round(A.shape[1] ** 0.5)
        self.start = np.eye(n) / n

    def grad(self, z):
        g = super().grad(z).reshape(z.shape)
        return (g + g.T) / 2

    def prox(self, w, step):
        values, vectors = np.linalg.eigh(w)
        values = project_simplex(values)
        return (vectors[:, values > 0] * values[values > 0]) @ vectors[:, values > 0].T

    def residual(self, z):
        values, vectors = np.linalg.eigh(z)
        if values[0] < -1e-9 or abs(values.sum() - 1) > 1e-9:
            return np.inf
        inside, outside, g = vectors[:, values > 1e-13], vectors[:, values <= 1e-13], self.grad(z)
        on, off = np.linalg.eigvalsh(inside.T @ g @ inside), np.linalg.eigvalsh(outside.T @ g @ outside)
        return np.hypot(_distance_with_best_shift(on, off), np.sqrt(2) * norm(outside.T @ g @ inside))


def log_sum(weight, tau):
    """A penalty is the pair (p, p′)."""
    return lambda t: weight * np.log(1 + t / tau), lambda t: weight / (tau + t)


class Completion:
    def __init__(self, observed, penalty, radius=None):
        """`observed` has NaN where an entry is missing."""
        self.mask, self.observed = ~np.isnan(observed), np.nan_to_num(observed)
        (self.p, self.dp), self.p0 = penalty, float(penalty[1](np.zeros(1))[0])
        self.radius = radius or norm(np.where(self.mask, observed, np.abs(self.observed).max()))

    def f(self, x):
        s = np.linalg.svd(x, compute_uv=False)
        return norm(self.mask * (x - self.observed)) ** 2 / 2 + np.sum(self.p(s) - self.p0 * s)

    def grad(self, x):
        u, s, vt = np.linalg.svd(x, full_matrices=False)
        return self.mask * (x - self.observed) + (u * (self.dp(s) - self.p0)) @ vt

    def h(self, x):
        return self.p0 * np.linalg.svd(x, compute_uv=False).sum()

    def prox(self, w, step):
        u, s, vt = np.linalg.svd(w, full_matrices=False)
        s = np.maximum(s - step * self.p0, 0)
        return (u * s * min(1, self.radius / max(norm(s), 1e-300))) @ vt

    def residual(self, x):
        if norm(x) > self.radius * (1 + 1e-9):
            return np.inf
        u, s, vt = np.linalg.svd(x, full_matrices=False)
        u, vt = u[:, s > 1e-12 * s[0]], vt[s > 1e-12 * s[0]]
        g = self.grad(x) + self.p0 * u @ vt
        if norm(x) > self.radius * (1 - 1e-10):
            g = g + max(0, -np.vdot(g, x)) / np.vdot(x, x) * x
        normal = g - u @ (u.T @ g)
        normal -= (normal @ vt.T) @ vt
        return np.hypot(
            norm(g - normal), norm(np.maximum(np.linalg.svd(normal, compute_uv=False) - self.p0, 0))
        )


class Nmf:
    """The variable is V stacked on Wᵀ."""

    def __init__(self, X):
        self.X = X

    def f(self, z):
        return norm(self.X - z[: len(self.X)] @ z[len(self.X) :].T) ** 2 / 2

    def grad(self, z):
        V, Wt = z[: len(self.X)], z[len(self.X) :]
        misfit = V @ Wt.T - self.X
        return np.vstack([misfit @ Wt, misfit.T @ V])

    def h(self, z):
        return 0.0

    def prox(self, w, step):
        return np.maximum(w, 0)

    def residual(self, z):
        g = self.grad(z)
        return np.inf if z.min() < 0 else norm(np.where(z > 0, g, np.minimum(g, 0)))


class BoxQp:
    def __init__(self, Q, c):
        self.Q, self.c = Q, c

    def f(self, z):
        return z @ self.Q @ z / 2 + self.c @ z

    def grad(self, z):
        return (self.Q + self.Q.T) @ z / 2 + self.c

    def h(self, z):
        return 0.0

    def prox(self, w, step):
        return np.clip(w, -1, 1)

    def residual(self, z):
        g = self.grad(z)
        least = np.where(z == 1, np.maximum(g, 0), np.where(z == -1, np.minimum(g, 0), g))
        return np.inf if np.abs(z).max() > 1 else norm(least)
