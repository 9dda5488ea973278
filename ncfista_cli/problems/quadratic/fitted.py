"""What to tell about the solution of a `quadratic`."""

import numpy as np

from ncfista_cli.arrays import Matrix, is_sparse
from ncfista_cli.problems.fitted import Fitted, Table, Training
from ncfista_cli.problems.quadratic.problem import Quadratic


def _triangle(Q: Matrix) -> str | None:
    """The side of the diagonal that holds entries, if only one does."""
    if is_sparse(Q):
        rows, columns = Q.nonzero()
        has_upper, has_lower = (rows < columns).any(), (rows > columns).any()
    else:
        has_upper, has_lower = (any(np.any(row[i + 1 :]) for i, row in enumerate(side)) for side in (Q, Q.T))
    return None if has_upper == has_lower else "upper" if has_upper else "lower"


class FittedQuadratic(Fitted):
    def export(self, part: str, training: Training) -> Table:
        if part == "z" and training.keys.get("model"):
            return Table.of({"variable": self.solution["variable_names"], "value": self.solution["z"]})
        return super().export(part, training)

    def warnings(self, problem: Quadratic) -> list[str]:
        if (side := _triangle(problem.Q)) is None:
            return []
        return [
            f"problem.Q is {side} triangular, and ½ zᵀQz counts each entry off the diagonal at half its "
            "value. If Q is one triangle of a symmetric matrix, as OSQP stores it, add `triangular: true`"
        ]
