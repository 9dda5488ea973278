"""A completed matrix: its error on held-out entries, and predictions under the user's own ids."""

import contextlib
import json
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ncfista_cli.arrays import Array, Indices
from ncfista_cli.core.problem import Solution
from ncfista_cli.data import load
from ncfista_cli.data.arrays.ids import Ids, locate
from ncfista_cli.data.arrays.observations import Observations
from ncfista_cli.data.diagnostics import listed
from ncfista_cli.data.files.record import has_read
from ncfista_cli.data.inputs import Inputs
from ncfista_cli.drawing import Heat, Panel, spectrum
from ncfista_cli.errors import InputError
from ncfista_cli.linalg.spread import totals
from ncfista_cli.problems.completion.model import CompletedMatrix
from ncfista_cli.problems.completion.problem import Completion
from ncfista_cli.problems.completion.scaling import unlike_columns
from ncfista_cli.problems.fitted import Fitted, Query, Table, Training, component_names, rows_of
from ncfista_cli.problems.tuner import CHOSEN
from ncfista_cli.prox.concave import ConcavePenalty, LogSum
from ncfista_cli.specs.penalties import CONCAVE_PENALTIES
from ncfista_cli.specs.references import as_observed

_OBSERVED = "problem.observed"
# The scores of this many entries are held at once.
BLOCK_ENTRIES = 2**21
_MOST_DRAWN_COLUMNS = 100


class FittedCompletion(Fitted):
    predicts = ("pairs", "top")
    predict_options = ("observed",)

    def metrics(self, problem: Completion) -> dict[str, Any]:
        metrics: dict[str, Any] = {"rank": len(self.solution["s"])}
        if problem.test is not None:
            rows, cols, values = problem.test.rows, problem.test.cols, problem.test.values
            squares, _ = totals(CompletedMatrix.of(self.solution).error_sums, rows, cols, values, False)
            metrics["test_rmse"] = math.sqrt(squares / len(values))
            metrics["test_count"] = len(values)
            metrics["test_unseen"] = totals(_unseen, rows, cols)
        return metrics

    def warnings(self, problem: Completion) -> list[str]:
        if equal := _equal_values(self.solution):
            return equal
        warnings, seen = [], problem.observed
        if len(self.solution["s"]) == 0:
            warnings.append("the fit has rank zero: the penalty outweighs every pattern in the data")
        if not problem.scales and (pair := unlike_columns(seen.cols, seen.values, problem.shape[1])):
            narrow, wide = (str(problem.ids[1][col]) for col in pair)
            warnings.append(
                f"the column {wide!r} varies far more than {narrow!r}, and so dominates the fit; "
                "if they are in different units, set `scale: columns`"
            )
        return warnings

    def predict(self, query: Query, training: Training) -> Table:
        solution, like = self.solution, training.inputs.stored.get(_OBSERVED)
        new = None if query.observed is None else _new_rows(solution, query, training)
        if query.top is None:
            return _for_pairs(solution, new, *query.inputs.pairs(query.pairs, "--pairs", like))
        model, seen = new or (CompletedMatrix.of(solution), _observed_entries(training, "--top leaves out"))
        if query.rows and (places := locate(np.array(query.rows), seen.row_ids)).min() < 0:
            raise InputError(
                f"--rows: {'--observed has' if new else 'training saw'} no row with the id "
                f"'{query.rows[int(places.argmin())]}'; its ids run from {seen.row_ids[0]} "
                f"to {seen.row_ids[-1]}{'' if new else ', and a new row needs its entries in --observed'}"
            )
        table = top_columns(model, seen, query.top, places if query.rows else np.arange(seen.shape[0]))
        return replace(table, notes=[*_equal_values(solution), *table.notes])

    def parts(self) -> list[str]:
        return ["filled", "rows", "columns"]

    def export(self, part: str, training: Training) -> Table:
        solution = self.solution
        if part == "filled":
            return _filled(solution, training)
        factor, ids = (solution["U"], "row_ids") if part == "rows" else (solution["Vt"].T, "col_ids")
        names = component_names(factor.shape[1])
        return Table.of_matrix(factor * np.sqrt(solution["s"]), solution[ids], names, corner=part[:-1])

    def picture(self) -> list[Panel]:
        values, Vt, ids = self.solution["s"], self.solution["Vt"], self.solution["col_ids"]
        panels: list[Panel] = [spectrum(values, "singular values")]
        if len(values) and len(ids) <= _MOST_DRAWN_COLUMNS:
            panels.append(Heat(Vt, "Vt", ("component", "column"), col_names=ids))
        return panels


def _unseen(rows: Indices, cols: Indices) -> int:
    return int(np.count_nonzero((rows < 0) | (cols < 0)))


def _equal_values(solution: Solution) -> list[str]:
    low, high = solution["value_range"]
    if low < high:
        return []
    return [
        f"all observed values are equal ({low:g}), so every prediction is {low:g} and nothing can be ranked. "
        "If the entries only record what was chosen, add others with the value 0, or use `nmf`"
    ]


def _concave(solution: Solution, training: Training) -> ConcavePenalty:
    keys = training.keys | (json.loads(solution[CHOSEN][0]) if CHOSEN in solution else {})
    if (penalty := keys.get("penalty")) is None:
        return LogSum(keys["mu"] * keys["beta"], keys["tau"])
    return CONCAVE_PENALTIES[penalty["type"]].model_validate(penalty).penalty()


def _new_rows(solution: Solution, query: Query, training: Training) -> tuple[CompletedMatrix, Observations]:
    """The model of the rows in --observed, and their entries in the columns of training."""
    about, like = query.inputs.about("--observed"), training.inputs.stored.get(_OBSERVED)
    given = query.inputs.observations(
        query.observed, "--observed", duplicates=training.keys["duplicates"], like=like
    )
    places, schema = locate(given.col_ids, solution["col_ids"]), query.inputs.schemas.get("--observed")
    is_matrix, width = schema is None or schema.layout != "ratings", len(solution["col_ids"])
    is_unnamed = is_matrix and np.array_equal(given.col_ids, np.arange(given.shape[1]))
    if is_unnamed and given.shape[1] != width:
        raise about.fault(f"has {given.shape[1]:,} columns without names, but training had {width:,}")
    if is_matrix and training.keys["mask"] is not None and len(given.values) == math.prod(given.shape):
        about.warn(
            "every entry counts as observed, since no mask applies here; leave the others empty or NaN"
        )
    if np.linalg.norm(solution["s"]) >= (1.0 - 1e-9) * (training.keys["radius"] or math.inf):
        about.warn(
            "the fit lies on the ball of problem.radius, which does not hold new rows back as it did old ones"
        )
    if not (is_known := places[given.cols] >= 0).any():
        raise about.fault(
            f"has no entry in the columns of training, such as {listed(solution['col_ids'][:3].tolist())}"
        )
    if not is_known.all():
        unknown = listed(given.col_ids[np.unique(given.cols[~is_known])].tolist())
        about.warn(f"left out the entries of columns that training never saw: {unknown}")
    if not is_unnamed and len(old := given.row_ids[locate(given.row_ids, solution["row_ids"]) >= 0]):
        about.warn(f"training had the row(s) {listed(old.tolist())} too; here only this file's entries count")
    entries = given.rows[is_known], places[given.cols[is_known]], given.values[is_known]
    seen, values = Observations(*entries, given.row_ids, solution["col_ids"]), solution["s"]
    ridges = _concave(solution, training).derivative(values) / values
    return CompletedMatrix.of(solution).for_new_rows(seen, ridges), seen


def _for_pairs(
    solution: Solution, new: tuple[CompletedMatrix, Observations] | None, row_ids: Ids, col_ids: Ids
) -> Table:
    rows, cols = locate(row_ids, solution["row_ids"]), locate(col_ids, solution["col_ids"])
    values = CompletedMatrix.of(solution).predict(rows, cols)
    if new is not None:
        is_new = (new_rows := locate(row_ids, new[1].row_ids)) >= 0
        values[is_new], rows = new[0].predict(new_rows[is_new], cols[is_new]), np.maximum(rows, new_rows)
    known, notes = (rows >= 0) & (cols >= 0), []
    if not known.all():
        at = int(known.argmin())
        notes.append(
            f"{np.count_nonzero(~known):,} of {len(known):,} pairs, such as ({row_ids[at]}, {col_ids[at]}), "
            "have an id that training never saw; they get the baseline alone"
        )
    return Table.of({"row": row_ids, "column": col_ids, "prediction": values, "known": known}, notes)


def _observed_entries(training: Training, reason: str) -> Observations:
    """The entries that the run was trained on, read again."""
    keys, inputs = training.keys, training.inputs
    try:
        seen = inputs.observations(
            keys["observed"], _OBSERVED, mask=keys["mask"], duplicates=keys["duplicates"]
        )
    except InputError as error:
        raise InputError(
            f"{reason} the entries that were observed, so it needs them: {error} "
            "(if the problem file and its data have moved, add --problem)"
        ) from None
    if not has_read(inputs, training.records[_OBSERVED]):
        raise InputError(
            f"{inputs.sources[_OBSERVED].path} no longer holds the entries that {training.directory} "
            "was trained on; restore it, or solve again"
        )
    return seen


def _layout(training: Training, seen: Observations) -> list[tuple[Indices, Ids]]:
    """For the rows and for the columns: their order in the user's matrix, and their names there."""
    sides: list[tuple[Indices, Ids]] = [(np.arange(len(ids)), ids) for ids in (seen.row_ids, seen.col_ids)]
    # Ratings, one a line, are no matrix; they keep the order of their ids.
    with contextlib.suppress(InputError):
        known, ref = training.inputs, training.keys["observed"]
        schema = known.schemas.get(_OBSERVED)
        if (isinstance(ref, dict) and "values" in ref) or (schema and schema.layout == "ratings"):
            return sides
        inputs = Inputs(known.base, known.default_file, known.schemas)
        table = inputs.load([as_observed(ref)], _OBSERVED, "masked", load.floats)
        for side, names in enumerate((table.row_names, table.col_names)):
            if names is not None and table.values.shape == seen.shape:
                order, ids = sides[side]
                found = locate(names, ids) if table.names_are_ids and training.keys["mask"] is None else order
                sides[side] = (found, names) if np.array_equal(np.sort(found), order) else sides[side]
    return sides


def _filled(solution: Solution, training: Training) -> Table:
    seen, model = _observed_entries(training, "the filled matrix keeps"), CompletedMatrix.of(solution)
    (rows, row_names), (cols, col_names) = _layout(training, seen)

    def lines() -> Iterator[tuple[Any, ...]]:
        for name, (_, values, own) in zip(row_names.tolist(), _scored(model, seen, rows), strict=True):
            values = model.clipped(np.arange(len(values)), values)
            values[seen.cols[own]] = seen.values[own]
            yield (name, *values[cols].tolist())

    header = ["row", *map(str, col_names.tolist())]
    return Table(header, lines(), n_rows=len(rows), is_matrix=True)


def _scored(model: CompletedMatrix, seen: Observations, rows: Indices) -> Iterator[tuple[int, Array, slice]]:
    """Each row, its predictions before clipping, and its part of the observed entries."""
    starts = np.searchsorted(seen.rows, np.arange(seen.shape[0] + 1))
    height = max(1, BLOCK_ENTRIES // seen.shape[1])
    for first in range(0, len(rows), height):
        block = rows[first : first + height]
        for row, scores in zip(block.tolist(), model.unclipped_rows(block), strict=True):
            yield row, scores, slice(starts[row], starts[row + 1])


def _largest(scores: Array, count: int) -> Indices:
    """The positions of the largest finite scores, in order. Of equal ones the first wins."""
    cut = max(len(scores) - count, 0)
    rivals = np.flatnonzero(scores >= max(np.partition(scores, cut)[cut], np.finfo(float).min))
    return rivals[np.argsort(-scores[rivals], kind="stable")[:count]]


def _top_rows(
    model: CompletedMatrix, seen: Observations, rows: Indices, count: int
) -> Iterator[tuple[Any, ...]]:
    # Ranked before clipping, which would tie all the favourites at the highest rating.
    for row, scores, own in _scored(model, seen, rows):
        scores[seen.cols[own]] = -np.inf
        cols = _largest(scores, count)
        row_ids, ranks = np.full(len(cols), seen.row_ids[row]), np.arange(1, len(cols) + 1)
        yield from rows_of(row_ids, seen.col_ids[cols], model.clipped(cols, scores[cols]), ranks)


def top_columns(model: CompletedMatrix, seen: Observations, count: int, rows: Indices) -> Table:
    """The `count` best unobserved columns of each of these rows."""
    found, notes = _top_rows(model, seen, rows, count), []
    if full := np.count_nonzero(np.bincount(seen.rows, minlength=seen.shape[0])[rows] == seen.shape[1]):
        notes.append(
            f"{full:,} row(s) have a value in every column, which leaves nothing to recommend; "
            "if a code such as 0 or 99 marks a missing value, name it as `missing` in problem.observed"
        )
    return Table(("row", "column", "prediction", "rank"), found, notes)
