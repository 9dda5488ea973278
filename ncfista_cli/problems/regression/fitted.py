"""A regression's solution: how well it fits, and its predictions for new samples."""

import contextlib
import dataclasses
import math
from typing import Any

import numpy as np

from ncfista_cli.arrays import Array, Matrix
from ncfista_cli.core.vectors import Dense
from ncfista_cli.data.files.record import has_read
from ncfista_cli.data.inputs import Inputs
from ncfista_cli.data.samples.new_rows import Features, new_samples
from ncfista_cli.data.schema import OFFSET_ROLES
from ncfista_cli.drawing import Heat, Panel, entries
from ncfista_cli.errors import InputError
from ncfista_cli.problems.fitted import Fitted, Query, Table, Training
from ncfista_cli.problems.regression.classes import decided, shown
from ncfista_cli.problems.regression.losses import Loss, Multinomial, Tukey
from ncfista_cli.problems.regression.problem import Regression
from ncfista_cli.problems.regression.samples import offset_of
from ncfista_cli.problems.regression.separation import separation

INTERCEPT = "(intercept)"
_MOST_DRAWN_FEATURES = 15


def _mean_loss(loss: Loss, scores: Array, labels: Any, classes: Any) -> float:
    """It tells models apart where accuracy cannot, as for a rare class. Unknown classes are left out."""
    if classes is None:
        return float(loss.values(scores, labels).mean())
    members = 1.0 * (labels[:, None] == classes)
    targets = members if scores.ndim == 2 else members[:, 1] - members[:, 0]
    return float(loss.values(scores, targets)[members.any(axis=1)].mean())


class FittedRegression(Fitted):
    predicts = ("data",)
    predict_options = OFFSET_ROLES

    def _scores(self, X: Matrix) -> Array:
        scores: Array = X @ self.solution["z"] + self.solution["intercept"]
        return scores

    def metrics(self, problem: Regression) -> dict[str, Any]:
        train, classes = problem.model.samples, self.solution.get("classes")
        parts = [("train", train, problem.design.forward(problem.unpack(self.solution)))]
        if (test := problem.model.test) is not None:
            parts.append(("test", test, self._scores(test.X)))
        metrics = super().metrics(problem)
        for name, samples, linear_part in parts:
            scores = samples.with_offset(linear_part)
            if classes is None:
                squares = np.square(problem.loss.expected(scores) - samples.y)
                metrics[f"{name}_rmse"] = math.sqrt(samples.mean(squares))
            else:
                labels = decided(samples.y, classes) if samples is train else samples.y
                metrics[f"{name}_accuracy"] = samples.mean(decided(scores, classes) == labels)
            if samples is test and (classes is not None or problem.loss.has_log_link):
                metrics["test_loss"] = _mean_loss(problem.loss, scores, samples.y, classes)
        is_binary = classes is not None and self.solution["z"].ndim == 1
        if classes is not None and is_binary and (classes.dtype.kind == "U" or classes[0] > classes[1]):
            metrics["positive_class"] = str(shown(classes)[1])
        return metrics

    def warnings(self, problem: Regression) -> list[str]:
        if isinstance(problem.loss, Tukey):
            errors = problem.predictions(Dense(problem.unpack(self.solution))) - problem.y
            ignored = problem.model.samples.mean(np.abs(errors) >= problem.loss.delta)
            if ignored > 0.5:
                return [f"the loss ignores {ignored:.0%} of the samples as outliers; raise loss.delta"]
        return separation(problem, problem.unpack(self.solution)) if problem.loss.has_asymptote else []

    def _features(self, training: Training) -> Features:
        features = Features(len(self.solution["z"]), self.solution.get("feature_names"))
        if "target" not in training.keys and "problem.X" in training.records:
            # The first release stored no names, but its training data may still be at hand.
            inputs = Inputs(training.inputs.base, training.inputs.default_file)
            with contextlib.suppress(InputError):
                names = inputs.labelled_matrix(training.keys["X"], "problem.X").col_names
                if names is not None and has_read(inputs, training.records["problem.X"]):
                    features = dataclasses.replace(features, names=np.asarray(names, dtype=str))
        stored = training.inputs.stored
        return dataclasses.replace(features, schema=stored.get("problem.table") or stored.get("problem.X"))

    def predict(self, query: Query, training: Training) -> Table:
        offsets = {}
        for role in OFFSET_ROLES:
            if training.keys.get(role) is not None:
                offsets[role] = getattr(query, role), f"--{role}"
            elif getattr(query, role) is not None:
                raise InputError(f"--{role}: the model was trained without an {role}; leave it out")
        rows = new_samples(query.inputs, query.data, "--data", self._features(training), offsets)
        X, offset, loss = rows.X, offset_of(rows.vectors), training.keys["loss"]["type"]
        scores = self._scores(X.values) + (0.0 if offset is None else offset)
        columns = {
            "row": np.arange(len(scores)) if X.row_names is None else X.row_names,
            "prediction": scores,
        }
        if loss == "poisson":
            with np.errstate(over="ignore"):
                columns |= {"prediction": np.exp(scores), "score": scores}
        elif "classes" in self.solution:
            classes = shown(self.solution["classes"])
            columns["prediction"] = decided(scores, classes)
            if scores.ndim == 2:
                shares = Multinomial().expected(scores).T
                columns |= {f"probability_{name}": share for name, share in zip(classes, shares, strict=True)}
            else:
                columns["score"] = scores
                if loss == "logistic":
                    columns["probability"] = np.exp(-np.logaddexp(0.0, -scores))
        return Table.of(columns)

    def parts(self) -> list[str]:
        return ["coefficients", *(part for part in ("standardized", "multipliers") if part in self.solution)]

    def export(self, part: str, training: Training) -> Table:
        if part == "multipliers":
            return super().export(part, training)
        z, names = self.solution["z"], self._features(training).names
        features = list(map(str, range(len(z)) if names is None else names))
        if part == "standardized":
            z = self.solution["standardized"][: len(z)]
        elif training.keys.get("intercept"):
            features, z = [INTERCEPT, *features], np.concatenate([self.solution["intercept"][None], z])
        if z.ndim == 1:
            return Table.of({"feature": features, "coefficient": z})
        classes = shown(self.solution["classes"])
        long_form = np.repeat(features, len(classes)), np.tile(classes, len(features)), z.ravel()
        return Table.of(dict(zip(("feature", "class", "coefficient"), long_form, strict=True)))

    def picture(self) -> list[Panel]:
        z, names, title = self.solution["z"], self.solution.get("feature_names"), "coefficients"
        if "standardized" in self.solution:
            z, title = self.solution["standardized"][: len(z)], "coefficients per standard deviation"
        if z.ndim == 1:
            return [entries(z, title, names)]
        if len(z) > _MOST_DRAWN_FEATURES and names is not None:
            rows = np.sort(np.argsort(-np.abs(z).max(axis=1))[:_MOST_DRAWN_FEATURES])
            z, names, title = z[rows], names[rows], f"the largest {title}"
        return [Heat(z, title, ("feature", "class"), names, shown(self.solution["classes"]))]
