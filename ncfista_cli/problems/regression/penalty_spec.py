"""The `penalty` of a regression: any h or concave penalty, with the keys that refer to its features."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from ncfista_cli.arrays import Array, Indices
from ncfista_cli.data.arrays.by_name import ByName
from ncfista_cli.data.diagnostics import Reporter
from ncfista_cli.data.files.locate import is_reference
from ncfista_cli.data.samples.new_rows import Features
from ncfista_cli.errors import InputError, suggestion
from ncfista_cli.problems.regression.penalty import Family, Penalty
from ncfista_cli.prox import L1, L1Box, Zero
from ncfista_cli.prox.entrywise import Entrywise
from ncfista_cli.prox.groups import groupwise_form
from ncfista_cli.prox.separable import entrywise_form
from ncfista_cli.specs.auto_weight import AUTO, OrAutoWeight, Remembered, weights_of
from ncfista_cli.specs.base import ArrayReader
from ncfista_cli.specs.factors import with_factors
from ncfista_cli.specs.penalties import CONCAVE_PENALTIES, ConcaveSpec
from ncfista_cli.specs.registry import Registry
from ncfista_cli.specs.regularizers import REGULARIZERS, RegularizerSpec

if TYPE_CHECKING:
    from ncfista_cli.data.inputs import Inputs

_PENALTY, _FACTORS = "problem.penalty", "problem.penalty.factors"
_HAVE_FACTORS = ("l1", "elastic_net", "l1_box", "group_l1", *CONCAVE_PENALTIES)
# Warn of a group with this many times the features of another: noise alone may bring it into the model first.
_FAR_LARGER = 10


class _Penalties(Registry[Any]):
    """The concave penalties and every h, those of plugins included."""

    def __iter__(self) -> Iterator[str]:
        return iter([*CONCAVE_PENALTIES, *REGULARIZERS])

    def __contains__(self, name: str) -> bool:
        return name in CONCAVE_PENALTIES or name in REGULARIZERS

    def __getitem__(self, name: str) -> type[Any]:
        name = self.name_of(name)
        model = (CONCAVE_PENALTIES if name in CONCAVE_PENALTIES else REGULARIZERS)[name]
        return with_factors(model) if name in _HAVE_FACTORS else model


AnyPenalty = Annotated[ConcaveSpec | RegularizerSpec, OrAutoWeight(_Penalties("penalty", {}, pluggable=True))]


def read_penalty(
    spec: Any, inputs: "Inputs", features: Features, shape: tuple[int, ...]
) -> tuple[Penalty, Family | None]:
    """With `weight: auto`, the penalty at the weight 1, and the function that gives it at any other."""
    if spec is None:
        return Penalty(Zero(), Entrywise(np.zeros(shape).ravel())), None
    arrays, classes = ByName(inputs, features.names, "feature"), math.prod(shape[1:])
    factors = _factors(spec.factors, arrays, features) if spec.type in _HAVE_FACTORS else None
    is_by_columns = spec.type == "group_l1" and spec.groups == "columns"
    if is_by_columns and not is_reference(spec.groups, inputs.base, inputs.default_file):
        labels = _groups_of_columns(features, factors, inputs.about(_PENALTY))
        spec = spec.model_copy(update={"groups": np.repeat(labels, classes).tolist()})

    def built(own: Any, reader: ArrayReader) -> Penalty:
        penalty = _built(own, reader, shape)
        return penalty if factors is None else penalty.with_factors(np.repeat(factors, classes), shape)

    if getattr(spec, "weight", None) != AUTO:
        return built(spec, arrays), None
    if factors is not None and not factors.any():
        raise InputError(f"{_FACTORS}: all are zero, which leaves no weight to choose")
    remembered = Remembered(arrays)

    def family(weight: float) -> Penalty:
        return built(spec.model_copy(update={"weight": weights_of(spec, weight, shape)}), remembered)

    return family(1.0), family


def _built(spec: ConcaveSpec | RegularizerSpec, arrays: ArrayReader, shape: tuple[int, ...]) -> Penalty:
    size = math.prod(shape)
    if isinstance(spec, ConcaveSpec):
        concave = spec.penalty()
        return Penalty(L1(concave.slope), Entrywise(np.full(size, concave.slope), concave=concave))
    try:
        h = spec.build(arrays, _PENALTY, shape)
    except InputError as error:
        # A weight or a bound for each feature holds in every class.
        form = entrywise_form(spec.build(arrays, _PENALTY, shape[:1]), shape[0]) if shape[1:] else None
        if form is None:
            raise error from None
        weight, *bounds = (np.repeat(part, shape[1]) for part in (form.weight, *(form.bounds or ())))
        h = L1Box(weight, *bounds) if bounds else L1(weight)
    return Penalty(h, entrywise_form(h, size) or groupwise_form(h, size))


def _groups_of_columns(features: Features, factors: Array | None, about: Reporter) -> Indices:
    """For each feature, the number of the column that it comes from."""
    columns = features.as_schema().feature_columns
    labels = np.unique([column.position for column in columns], return_inverse=True)[1]
    sizes = np.bincount(labels)[labels]
    at = int((sizes if factors is None else sizes * (factors == 1.0)).argmax())
    if sizes[at] >= _FAR_LARGER * sizes.min() and (factors is None or factors[at] == 1.0):
        about.warn(
            f"the column {columns[at].name!r} has {sizes[at]:,} features, so it enters the model far more "
            f"easily than the others; in `factors`, the square root {math.sqrt(sizes[at]):.3g} evens that out"
        )
    return labels


def _factors(given: Any, arrays: ByName, features: Features) -> Array | None:
    """A factor for each feature, or None if the penalty has no `factors`."""
    if given is None:
        return None
    factors = _named(given, features) if isinstance(given, dict) else arrays.dense(given, _FACTORS).ravel()
    if len(factors) != features.count:
        raise InputError(
            f"{_FACTORS} has {len(factors):,} entries, but there are {features.count:,} features"
        )
    if factors[at := factors.argmin()] < 0.0:
        name = at + 1 if features.names is None else repr(str(features.names[at]))
        raise InputError(f"{_FACTORS}: the factor {factors[at]:g} of the feature {name} is negative")
    return factors


def _named(given: dict[str, float], features: Features) -> Array:
    """A column's factor applies to all its levels, unless a level such as site=west has its own."""
    if features.names is None:
        raise InputError(f"{_FACTORS}: the features have no names, so give an array with a factor for each")
    names, columns = features.names.tolist(), [c.name for c in features.as_schema().feature_columns]
    known = dict.fromkeys([*columns, *names])
    for name in (name for name in given if name not in known):
        raise InputError(f"{_FACTORS}: no feature is named {name!r}; {suggestion(name, list(known)[:200])}")
    pairs = zip(names, columns, strict=True)
    return np.array([given.get(name, given.get(column, 1.0)) for name, column in pairs])
