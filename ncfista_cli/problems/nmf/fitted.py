"""The factors of an NMF: their tables and pictures, and the loadings of new rows."""

from dataclasses import replace
from typing import Any

import numpy as np

from ncfista_cli.core.problem import Solution
from ncfista_cli.data.diagnostics import listed
from ncfista_cli.data.samples.new_rows import Features, new_rows
from ncfista_cli.drawing import Gallery, Heat, Panel
from ncfista_cli.errors import InputError
from ncfista_cli.linalg.low_rank import product_values
from ncfista_cli.linalg.parallel import rows_times
from ncfista_cli.problems.fitted import Fitted, Images, Query, Table, Training, component_names
from ncfista_cli.problems.nmf.incomplete import IncompleteNmf, factorisation
from ncfista_cli.problems.nmf.penalty import Penalty
from ncfista_cli.problems.nmf.problem import Nmf
from ncfista_cli.specs.penalties import NmfPenaltySpec

_MOST_IMAGES = 100
# A true value seldom exceeds all the known ones of its column by this factor, even with heavy tails.
_FAR_OUTSIDE = 10.0


class FittedNmf(Fitted):
    predicts = ("data",)
    image_key = "X"

    def metrics(self, problem: Nmf) -> dict[str, Any]:
        return {"rank": _product_rank(self.solution)}

    def warnings(self, problem: Nmf) -> list[str]:
        rows, cols = self.solution.get("row_ids"), self.solution.get("col_ids")
        thin = _thin_lines(problem, 0, rows) + _thin_lines(problem, 1, cols)
        return self._rank_warnings(problem) + thin + self._fill_warnings(problem)

    def _fill_warnings(self, problem: Nmf) -> list[str]:
        """Nothing in the objective holds a missing entry back, so a spare component may grow there."""
        if not isinstance(problem, IncompleteNmf):
            return []
        known, filled = problem.column_maxima(self.solution["V"].T, self.solution["W"])
        excess = np.divide(filled, known, out=np.zeros_like(known), where=known > 0.0)
        if not len(columns := np.flatnonzero(excess > _FAR_OUTSIDE)):
            return []
        names = self.solution["col_ids"][columns] if "col_ids" in self.solution else columns
        return [
            f"missing entries are filled with up to {excess.max():,.0f} times the largest known value of "
            f"their column, in {listed(names.tolist())}; too few are known for this rank, so lower it"
        ]

    def _rank_warnings(self, problem: Nmf) -> list[str]:
        rank = _product_rank(self.solution)
        if problem.terms and not self.solution["W"].any(axis=1).all():
            return [
                f"the fit has rank {rank}, below the {problem.rank} asked for; a smaller weight keeps more"
            ]
        if rank == 1 < problem.rank:
            return [
                f"the fit has rank one, although rank {problem.rank} was asked for. A start with equal "
                "components, as `start: paper` has, keeps them equal; `start: default` does not"
            ]
        return [f"the fit has rank {rank}, below the {problem.rank} asked for"] if rank < problem.rank else []

    def predict(self, query: Query, training: Training) -> Table:
        W = self.solution["W"]
        features = Features(W.shape[1], self.solution.get("col_ids"), training.inputs.stored.get("problem.X"))
        new = new_rows(query.inputs, query.data, "--data", features, allow_missing=True)
        if (new.values < 0.0).sum():
            raise InputError("--data: has negative entries, but the factorisation is of nonnegative data")
        keys = training.keys.get("penalty")
        terms = Penalty(*NmfPenaltySpec(**keys).weights()) if keys else Penalty()
        problem = factorisation(new.values, len(W), terms)
        image = rows_times(W, problem.X.T)
        table = Table.of_matrix(
            problem.best_factor(0, W, image, np.zeros_like(image)).T, new.row_names, component_names(len(W))
        )
        return replace(table, notes=_thin_lines(problem, 0, new.row_names))

    def parts(self) -> list[str]:
        return ["V", "W"]

    def export(self, part: str, training: Training) -> Table:
        solution, components = self.solution, component_names(len(self.solution["W"]))
        if part == "V":
            return Table.of_matrix(solution["V"], solution.get("row_ids"), components)
        return Table.of_matrix(solution["W"], components, solution.get("col_ids"), corner="component")

    def picture(self) -> list[Panel]:
        solution = self.solution
        return [
            Heat(solution["V"], "V", ("row", "component"), row_names=solution.get("row_ids")),
            Heat(solution["W"], "W", ("component", "column"), col_names=solution.get("col_ids")),
        ]

    def gallery(self, images: Images) -> list[Panel]:
        V, W, shape = self.solution["V"], self.solution["W"], (images.height, images.width)
        pixels = images.height * images.width
        if pixels not in (len(V), W.shape[1]):
            raise InputError(
                f"--image-shape {images.height}x{images.width} makes {pixels:,} pixels, but X is "
                f"{len(V):,} × {W.shape[1]:,}; its rows or its columns must be as many as the pixels"
            )
        components = V.T if len(V) == pixels else W
        order = np.argsort(-np.linalg.norm(V, axis=0) * np.linalg.norm(W, axis=1), kind="stable")
        shown = {
            str(index): components[index].reshape(shape, order="F" if images.column_major else "C")
            for index in order[:_MOST_IMAGES]
        }
        return [Gallery(shown, f"{len(shown)} of {len(W)} components, the largest first")]


def _thin_lines(problem: Nmf, side: int, names: Any) -> list[str]:
    if not isinstance(problem, IncompleteNmf):
        return []
    thin = np.flatnonzero(problem.known_counts(side) < problem.rank)
    if not len(thin):
        return []
    return [
        f"{len(thin):,} {('row', 'column')[side]}(s) have fewer known entries than the {problem.rank} "
        f"components, which leaves their part of {'VW'[side]} undetermined: "
        + listed((thin if names is None else names[thin]).tolist())
    ]


def _product_rank(solution: Solution) -> int:
    """The numerical rank of VW, from the Gram matrices of its factors."""
    V, W = solution["V"], solution["W"]
    squares = product_values(V.T @ V, W @ W.T) ** 2
    return int(np.count_nonzero(squares > 1e-13 * squares[-1]))
