"""Linear programs, by HiGHS."""

import math
from typing import Any

import numpy as np

from ncfista_cli.arrays import Array, Indices, Matrix
from ncfista_cli.linalg.breaks import take_break

# By default HiGHS drops small entries and refuses large ones.
_OPTIONS = {"output_flag": False, "small_matrix_value": 1e-12, "large_matrix_value": math.inf}


class LinearProgram:
    """min cᵀz for lower ≤ Az ≤ upper and least ≤ z ≤ most. A later solve starts from the last basis."""

    def __init__(self, c: Array, A: Matrix, lower: Array, upper: Array, least: Array, most: Array) -> None:
        import highspy
        from scipy import sparse

        self._highs: Any = highspy.Highs()
        for option, value in _OPTIONS.items():
            self._highs.setOptionValue(option, value)
        A = sparse.csr_array(A)
        self._highs.addVars(len(c), least, most)
        self._highs.changeColsCost(len(c), np.arange(len(c)), c)
        self._highs.addRows(len(lower), lower, upper, A.nnz, A.indptr, A.indices, A.data)

    def set_limits(self, rows: Indices, lower: Array, upper: Array) -> None:
        self._highs.changeRowsBounds(len(rows), rows, lower, upper)

    def solve(self, tolerance: float) -> tuple[Array, Array] | None:
        """A vertex and the multipliers of the rows, positive at an upper limit. None without an optimum."""
        highs, raised = self._highs, list[BaseException]()

        def pause(event: Any) -> None:
            # An exception must not pass through HiGHS.
            try:
                take_break()
            except BaseException as error:
                raised.append(error)
                event.interrupt()

        for side in ("primal", "dual"):
            highs.setOptionValue(f"{side}_feasibility_tolerance", tolerance)
        highs.cbSimplexInterrupt.subscribe(pause)
        highs.run()
        highs.cbSimplexInterrupt.unsubscribe(pause)
        if raised:
            raise raised[0]
        if highs.getModelStatus().name != "kOptimal":
            return None
        found = highs.getSolution()
        return np.array(found.col_value), -np.array(found.row_dual)

    def dual_ray(self) -> Array | None:
        """The multipliers by which the last solve found the program infeasible, if it did."""
        if self._highs.getModelStatus().name != "kInfeasible":
            return None
        _, is_found, ray = self._highs.getDualRay()
        return -np.array(ray) if is_found else None
