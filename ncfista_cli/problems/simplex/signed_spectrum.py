"""The curvature pair of (57), and the paper's random instances that have a given one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ncfista_cli.arrays import Array, Matrix, densified
from ncfista_cli.errors import InputError


@dataclass(frozen=True)
class SignedSpectrum:
    """α₂·convex − α₁·concave has the nonzero eigenvalues of the Hessian, in the image's dimension."""

    convex: Array
    concave: Array

    @classmethod
    def of(cls, rows: Matrix, diagonal: Array) -> "SignedSpectrum":
        """The two matrices, from the rows of A followed by those of B."""
        count = rows.shape[0] - len(diagonal)
        # Scaling after the decomposition keeps a large D from drowning A in rounding.
        values, vectors = np.linalg.eigh(densified(rows @ rows.T))
        root = vectors * np.sqrt(np.maximum(values, 0.0))
        convex, concave = root[:count], root[count:] * diagonal[:, None]
        return cls(convex.T @ convex, concave.T @ concave)

    def pair(self, alpha1: float, alpha2: float) -> tuple[float, float]:
        values = np.linalg.eigvalsh(alpha2 * self.convex - alpha1 * self.concave)
        return max(float(values[-1]), 0.0), max(-float(values[0]), 0.0)

    def weights_for(self, upper: float, lower: float) -> tuple[float, float]:
        """(α₁, α₂) that give the curvature pair (M̄, m̄) = (upper, lower)."""
        from scipy.optimize import brentq

        if lower == 0.0:
            return 0.0, upper / self.pair(0.0, 1.0)[0]

        # m̄/M̄ rises with α₁/α₂, so one root fixes the ratio, and a common factor fixes the scale.
        def excess(log_ratio: float) -> float:
            top, bottom = self.pair(np.exp(log_ratio), 1.0)
            return float(np.log(max(bottom, 1e-300) * upper / (max(top, 1e-300) * lower)))

        near = far = float(np.log(lower / upper * np.trace(self.convex) / np.trace(self.concave)))
        stride = -2.0 * np.sign(excess(near))
        for _ in range(40):
            near, far = far, far + stride
            if excess(far) * stride >= 0.0:
                ratio = float(np.exp(brentq(excess, near, far, xtol=1e-12) if stride else near))
                scale = upper / self.pair(ratio, 1.0)[0]
                return ratio * scale, scale
        raise InputError(f"no weights give the curvature pair ({upper:g}, {lower:g}) on this instance")


def calibrated_instance(
    rng: np.random.Generator,
    A: Matrix,
    B: Matrix,
    acting_rows: Callable[[Matrix, Matrix], Matrix],
    pair: tuple[float, float],
) -> dict[str, Any]:
    """The keys of (57) with the paper's D and b, and the weights that give (M̄, m̄) = `pair`."""
    diagonal = rng.integers(1, 1001, B.shape[0]).astype(float)
    spectrum = SignedSpectrum.of(acting_rows(A, B), diagonal)
    if not (np.trace(spectrum.convex) > 0.0 and np.trace(spectrum.concave) > 0.0):
        raise InputError("A or B came out empty; raise --density or the sizes")
    alpha1, alpha2 = spectrum.weights_for(*pair)
    return {"A": A, "b": rng.random(A.shape[0]), "B": B, "D": diagonal, "alpha1": alpha1, "alpha2": alpha2}
