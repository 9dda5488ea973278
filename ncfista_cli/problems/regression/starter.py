"""A regression that suits the data: its target, its loss, and what becomes of each column."""

import itertools
import re
from typing import Any

import numpy as np

from ncfista_cli.data.convert.contents import ArrayInfo, Arrays
from ncfista_cli.data.diagnostics import listed
from ncfista_cli.data.inputs import Inputs
from ncfista_cli.data.schema import MISSING_LEVEL, Column
from ncfista_cli.errors import InputError
from ncfista_cli.problems.regression.classes import ordered, shown
from ncfista_cli.problems.spec import Evidence, Starter, main_matrix, named

_KEY = "DATA"
_TARGET_NAME = re.compile(r"(?i)y|target|outcome|response|label|class")
_CLASS_NAME = re.compile(r"(?i)(.*[\W_])?(class|label|type|category|group|species|cluster|digit)(e?s)?")
_AMOUNT_NAME = re.compile(r"(?i)(.*[\W_])?(rating|score|stars|quality|age|years?|days)([\W_].*)?")
_COUNT_NAME = re.compile(r"(?i)(.*[\W_])?(counts?|cnt|n|num|number|visits|claims|events)([\W_].*)?")
_MOST_CODES = 20
# `convert` reads no larger matrix again, merely to look for the name of a target.
_LARGEST_SEARCHED = 10**6
_MOST_NAMES, _MOST_SUGGESTED = 40, 4
_FOLD_ADVICE = {
    "groups": "The ids in {!r} repeat. To predict for new ones, keep the rows of each in one fold:",
    "order": "The column {!r} holds times. To predict later rows from earlier ones, validate that way:",
}


def starter(arrays: Arrays) -> Starter | None:
    tables = [array for array in arrays.values() if len(array.shape) == 2]
    X = main_matrix(arrays)
    if X is not None and (y := _vector_beside(X, arrays)) is not None:
        return _of_arrays(X, y, arrays.inputs)
    if not arrays.is_asked:
        # A table beside a matrix describes its rows or columns, as in AnnData.
        is_small = len(arrays) == 1 and tables and np.prod(tables[0].shape) <= _LARGEST_SEARCHED
        tables = [t for t in tables if (X is None and t.kind == "table") or (is_small and t.kind == "dense")]
    faults = []
    for array in tables:
        try:
            return _of_table(array, arrays)
        except InputError as error:
            faults.append(error)
    if faults:
        raise faults[0]
    return None


def _vector_beside(X: ArrayInfo, arrays: Arrays) -> ArrayInfo | None:
    shapes = ((X.shape[0],), (X.shape[0], 1), (1, X.shape[0]))
    if arrays.target is not None:
        candidates = list(named(arrays, arrays.target.strip("/")).values())
    else:
        others = (array for array in arrays.values() if array.kind not in ("ids", "table"))
        candidates = [*named(arrays, "y").values(), *others]
    return next((y for y in candidates if y.shape in shapes), None)


def _guessed_target(table: Any, array: ArrayInfo, arrays: Arrays) -> str:
    names = [table.names[k] for k in table.selected(table.used)]
    found = list(filter(_TARGET_NAME.fullmatch, names))
    if not arrays.is_asked and array.kind == "table":
        found = found[:1] or [column.name for column in table.source.found.converted.having("feature")[-1:]]
    if len(found) != 1:
        raise table.source.fault(f"say with --target which column to predict: {listed(names, 30)}")
    return str(found[0])


def _loss_for(y: Any, name: str) -> tuple[str, str]:
    """The loss for these targets, and the reason."""
    values, counts = np.unique(y, return_counts=True)
    if len(values) < 2:
        raise InputError(
            f"the target {name!r} has {len(values)} different value(s), so there is nothing to fit"
        )
    if len(values) == 2:
        return "logistic", f"two classes; the positive one is {listed(shown(ordered(values, None))[1:])}"
    classes = f"{len(values):,} classes: {listed(shown(values), 5)}"
    if y.dtype.kind == "U":
        if 2 * len(values) > max(len(y), _MOST_CODES):
            raise InputError(
                f"the target {name!r} holds texts that seldom repeat, such as {listed(values.tolist(), 3)}"
            )
        return "multinomial", classes
    is_whole = not (values % 1).any()
    if is_whole and not _AMOUNT_NAME.fullmatch(name):
        is_named_count = bool(_COUNT_NAME.fullmatch(name))
        # Counts thin out towards their largest values, and the codes of classes do not.
        are_even = (
            values[0] in (0, 1) and np.ptp(values) == len(values) - 1 and 5 * counts.min() >= counts.max()
        )
        are_few = len(values) <= min(_MOST_CODES, len(y) / 5)
        if are_few and not is_named_count and (are_even or _CLASS_NAME.fullmatch(name)):
            return "multinomial", f"{classes}; if they are amounts, write squares"
        is_skewed = np.mean((y - y.mean()) ** 3) > 0.5 * y.std() ** 3
        if values[0] >= 0 and (is_named_count or (values[0] == 0 and is_skewed)):
            return "poisson", "the target looks like counts; if not, write squares"
    return "squares", "against outliers, write {type: huber, delta: the size of the noise}"


def _model(y: Any, name: str) -> tuple[dict[str, Any], dict[str, str]]:
    loss, reason = _loss_for(y, name)
    penalty = {"type": "l1", "weight": "auto"}
    keys = {"loss": loss, "intercept": True, "standardize": True, "penalty": penalty}
    return keys, {
        "loss": reason,
        "standardize": "the penalty treats all columns alike; coefficients come back in their units",
        "penalty": "cross-validation chooses the weight; a larger one keeps fewer features",
    }


def _of_arrays(X: ArrayInfo, y: ArrayInfo, inputs: Inputs) -> Starter:
    keys, comments = _model(inputs.labelled_vector(y.ref, _KEY, allow_text=True).values, y.name)
    if X.kind != "dense":
        # Scaling would make much of the rarest features of counts or texts.
        del keys["standardize"]
    return Starter(
        {"X": X, "y": y, **keys, **({"impute": True} if X.has_missing else {})}, Evidence.SHAPES, comments
    )


def _of_table(array: ArrayInfo, arrays: Arrays) -> Starter:
    from ncfista_cli.data.encode.rows import data_rows
    from ncfista_cli.data.infer.suggestion import fold_columns, suggested

    table = arrays.table(array)
    target = arrays.target or _guessed_target(table, array, arrays)
    schema, y, incomplete = suggested(table, target)
    arrays.inputs.diagnostics += (diagnostic.under(_KEY) for diagnostic in table.source.diagnostics)
    target = schema.having("target")[0].name
    model, comments = _model(y, target)
    features, others = schema.having("feature"), [c for c in schema.columns if c.role != "target"]
    if not features:
        raise table.source.fault(f"no column is left to be a feature, besides {target!r}")
    read = set(table.selected(table.used))
    # Each guess is written as a key of the problem file, where the user can see and change it.
    kept = {"feature", "weights"}
    # Row names go into `exclude` only if they are numbers, and the file does not declare them as its index.
    if table.index_columns or all(column.type != "number" for column in schema.having("row names")):
        kept.add("row names")
    lists = {
        "exclude": [c.name for c in others if c.role not in kept and c.position in read],
        "categories": [c.name for c in features if c.levels and all(level.isdecimal() for level in c.levels)],
        "numbers": [c.name for c in schema.having("feature", "target") if c.units],
    }
    keys: dict[str, Any] = {"table": array, "target": target}
    keys |= {column.role: column.name for column in schema.having("weights")}
    keys |= {key: names for key, names in lists.items() if names} | ({"impute": True} if incomplete else {})
    comments |= {"impute": f"the mean fills the missing values of {listed(incomplete, 5)}"}
    comments |= {"target": "a guess; name the column to predict"} if arrays.target is None else {}
    treatments: dict[str, list[str]] = {}
    for column in others:
        treatments.setdefault(_treatment(column), []).append(column.name)
    notes = [f"{len(y):,} rows with a target. The other columns:"]
    notes += [f"  {listed(names, _MOST_NAMES)}: {fate}" for fate, names in treatments.items()]
    found = itertools.islice(fold_columns(data_rows(table, schema), schema), _MOST_SUGGESTED)
    tuning = [(key, name, _FOLD_ADVICE[key].format(name)) for key, name in found]
    return Starter(keys | model, Evidence.NAMES if table.header else Evidence.SHAPES, comments, notes, tuning)


def _treatment(column: Column) -> str:
    if column.role != "feature":
        treatments = {"row names": "names of the rows", "weights": "weights of the rows"}
        return treatments.get(column.role, f"left out, since {column.reason}")
    if column.type == "category":
        first, *others = (level for level in column.levels if level != MISSING_LEVEL)
        missing = " and a missing value" if MISSING_LEVEL in column.levels else ""
        return f"categories, against {first!r}: {listed(others, 5)}{missing}"
    treatments = {"boolean": "true or false, as 1 or 0", "date": "dates, as days from 1970"}
    return treatments.get(column.type, f"numbers, in {column.units[0]!r}" if column.units else "numbers")
