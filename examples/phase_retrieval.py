"""Recover z, up to its sign, from the squares b = (Az)².

ncfista solve examples/phase_retrieval.yaml --plugin examples/phase_retrieval.py
"""

import numpy as np

from ncfista_cli import InputError
from ncfista_cli.plugins import AnyRegularizer, ArrayRef, ProblemSpec, SmoothProblem, problem_type


@problem_type("phase_retrieval")
class PhaseRetrieval(ProblemSpec):
    """The mean of ((Az)² − b)²/4, plus h(z)."""

    A: ArrayRef
    b: ArrayRef
    h: AnyRegularizer | None = None

    def build(self, inputs):
        A, b = inputs.dense(self.A, "problem.A"), inputs.vector(self.b, "problem.b")
        if A.ndim != 2 or len(A) != len(b):
            raise InputError("problem.A must be a matrix with a row for each entry of problem.b")
        # The rows with large measurements lean towards z, so their leading direction is a good start.
        start = np.linalg.eigh((A.T * b) @ A)[1][:, -1] * np.sqrt(np.abs(b).mean())
        return SmoothProblem(
            f=lambda z: np.mean(((A @ z) ** 2 - b) ** 2) / 4,
            grad=lambda z: A.T @ (((A @ z) ** 2 - b) * (A @ z)) / len(b),
            x0=start,
            h=self.h and self.h.build(inputs, "problem.h", start.shape),
        )
