"""Sparse components: the variance that they explain, their table and picture, and the scores of new rows."""

from typing import Any

import numpy as np

from ncfista_cli.arrays import inner, is_sparse, norm
from ncfista_cli.data.samples.new_rows import Features, new_rows
from ncfista_cli.drawing import Heat, Panel
from ncfista_cli.errors import InputError
from ncfista_cli.problems.fitted import Fitted, Query, Table, Training, component_names
from ncfista_cli.problems.sparse_pca.problem import SparsePca


class FittedSparsePca(Fitted):
    predicts = ("data",)

    def metrics(self, problem: SparsePca) -> dict[str, Any]:
        components = self.solution["components"]
        explained, total = (
            inner(components @ problem.covariance, components),
            float(problem.covariance.trace()),
        )
        return {
            "support_size": int(np.count_nonzero(components.any(axis=0))),
            "explained_variance": explained,
            "explained_variance_ratio": explained / total if total > 0.0 else None,
        }

    def warnings(self, problem: SparsePca) -> list[str]:
        # The squared norm reaches the trace only at a projection.
        if norm(self.solution["z"]) ** 2 < problem.rank - 0.1:
            return [
                f"Z is far from rank {problem.rank}, so /components only approximates it; try a lower weight"
            ]
        return []

    def predict(self, query: Query, training: Training) -> Table:
        if "mean" not in self.solution:
            raise InputError("scores need the mean of the samples; solve with `X` in place of `covariance`")
        mean, names = self.solution["mean"], self.solution.get("feature_names")
        new = new_rows(
            query.inputs,
            query.data,
            "--data",
            Features(len(mean), names, training.inputs.stored.get("problem.X")),
        )
        X, axes = new.values, (self.solution["components"] / self.solution.get("scale", 1.0)).T
        scores = X @ axes - mean @ axes if is_sparse(X) else (X - mean) @ axes
        return Table.of_matrix(scores, new.row_names, component_names(axes.shape[1]))

    def parts(self) -> list[str]:
        return ["components", "z"]

    def export(self, part: str, training: Training) -> Table:
        matrix, names = self.solution[part], self.solution.get("feature_names")
        columns = names if part == "z" else component_names(len(matrix))
        return Table.of_matrix(matrix.T, names, columns, corner="feature")

    def picture(self) -> list[Panel]:
        names = self.solution.get("feature_names")
        components = Heat(self.solution["components"], "components", ("component", "variable"), None, names)
        return [components, Heat(self.solution["z"], "Z", row_names=names, col_names=names)]
