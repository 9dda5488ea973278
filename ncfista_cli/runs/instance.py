"""A problem file with its data loaded."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import default_rng

from ncfista_cli.core.method import MethodFactory
from ncfista_cli.core.problem import Solution
from ncfista_cli.core.result import Result
from ncfista_cli.core.settings import AUTO, Settings
from ncfista_cli.core.vectors import Vector
from ncfista_cli.data.align import align
from ncfista_cli.data.diagnostics import DataError
from ncfista_cli.data.files.record import fingerprint_of
from ncfista_cli.data.inputs import Inputs
from ncfista_cli.data.schema import Schema, to_json
from ncfista_cli.errors import InputError
from ncfista_cli.linalg.spread import Workers
from ncfista_cli.methods import named_method
from ncfista_cli.problems.base import ArrayProblem, PosedProblem
from ncfista_cli.problems.constrained.problem import Constrained, unconstrained
from ncfista_cli.problems.constrained.spec import constrained, constrained_method
from ncfista_cli.runs.earlier import SCHEMA_DATASET, earlier_run
from ncfista_cli.runs.problem_file import NAMED_STARTS, ProblemFileSpec, load_problem_file
from ncfista_cli.specs.tuning import TuningSpec
from ncfista_cli.store.checkpoint import is_portable
from ncfista_cli.store.solution import read_solution, solution_path
from ncfista_cli.store.versioned import is_format
from ncfista_cli.strategies.saddles import leaving_saddles

# A resumed run may differ from its checkpoint in these.
_LIMITS = ("max_iter", "time_limit")


@dataclass(frozen=True)
class Instance:
    path: Path
    spec: ProblemFileSpec
    problem: PosedProblem[Any]
    inputs: Inputs
    # The arrays of a start that the user gave.
    given_start: Solution | None
    load_seconds: float
    # Building the problem from loaded arrays, which counts as solving.
    setup_seconds: float
    workers: Workers | None = None
    # Whether it goes on with a run of a release whose fingerprints did not cover the schema.
    is_migrated: bool = False

    @property
    def settings(self) -> Settings:
        return self.spec.solver.settings()

    def start(self) -> Vector:
        rng = default_rng(self.spec.solver.seed)
        try:
            if self.given_start is not None:
                start: Vector = self.problem.restore(self.given_start)
            elif self.spec.start == "random":
                start = self.problem.random_start(rng)
            elif self.spec.start == "paper":
                start = self.problem.start(True, rng)
            else:
                start = self.spec.problem.default_start(unconstrained(self.problem), rng)
        except InputError as error:
            raise InputError(f"{self.path}: start: {error}") from None
        return start

    def method_factory(self) -> MethodFactory:
        method = self.spec.solver.method
        if isinstance(self.problem, Constrained):
            return constrained_method(method)
        return leaving_saddles(self.spec.problem.auto_method) if method == AUTO else named_method(method)

    def assessed(self, result: Result) -> Result:
        """The driver's result, with the warnings about the data, and this type's metrics and warnings."""
        fitted = self.spec.problem.fitted_class(result.solution)
        result = fitted.assessed(result, unconstrained(self.problem))
        if self.problem.sense < 0.0:
            history = result.history | {"objective": [-value for value in result.history["objective"]]}
            start = result.start_objective and -result.start_objective
            result = replace(result, objective=-result.objective, start_objective=start, history=history)
            if result.search:
                found = result.search["improvements"]
                found["objective"] = [-value for value in found["objective"]]
        schemas = {SCHEMA_DATASET: np.array([to_json(self.inputs.schemas)])} if self.inputs.schemas else {}
        return replace(
            result, solution=result.solution | schemas, warnings=[*self.inputs.warnings, *result.warnings]
        )

    def portable_fingerprint(self) -> dict[str, Any] | None:
        """The fingerprint of a spread run of this problem, if there can be one. It passes over local data."""
        return self.fingerprint(is_portable=True) if self.spec.problem.spread_keys else None

    def fingerprint(self, is_portable: bool = False) -> dict[str, Any]:
        """What decides the iterates, by dotted key. Data count by content, so files may move."""
        unseen = {"version", "data", "cluster"}
        settings = self.spec.model_dump(mode="json", exclude=unseen, exclude_defaults=True)
        flat = dict(_flattened(settings, ""))
        for limit in _LIMITS:
            flat.pop(f"solver.{limit}", None)
        for key in self.inputs.digests:
            flat = {name: value for name, value in flat.items() if not f"{name}.".startswith(f"{key}.")}
        hashes = fingerprint_of(self.inputs, is_portable or self.workers is not None)
        flat |= {
            key: value for key, value in hashes.items() if not (self.is_migrated and key.endswith(".schema"))
        }
        flat.pop("problem.mask", None)  # It is part of what `observed` hashes.
        if isinstance(self.problem, Constrained):
            flat.pop("problem.constraints", None)  # It holds nothing but arrays.
        return flat

    def differences(self, earlier: dict[str, Any]) -> list[str]:
        """The keys of the problem in which the run of this fingerprint differed."""
        ours = self.fingerprint(is_portable(earlier))
        if not is_portable(earlier):
            # Workers cannot compute the hashes of a local run.
            ours |= {key: earlier.get(key) for key, value in ours.items() if is_portable({key: value})}
        # A column that divides the folds is no feature, so it is part of the problem.
        keys = (
            key for key in earlier | ours if key.startswith(("problem.", "tuning.groups", "tuning.order"))
        )
        return sorted(key for key in keys if earlier.get(key) != ours.get(key))


def _flattened(mapping: dict[str, Any], prefix: str) -> list[tuple[str, Any]]:
    return [
        pair
        for key, value in mapping.items()
        for pair in (
            _flattened(value, f"{prefix}{key}.") if isinstance(value, dict) else [(prefix + key, value)]
        )
    ]


def _given_start(start: Any, inputs: Inputs, problem: PosedProblem[Any]) -> Solution | None:
    if start in NAMED_STARTS:
        return None
    plain = unconstrained(problem)
    names = plain.entry_names() if isinstance(plain, ArrayProblem) else None
    if isinstance(start, str) and is_format(path := solution_path(inputs.base / start), "solution"):
        arrays = read_solution(path).arrays
        numeric = {name for name, array in arrays.items() if array.dtype.kind == "f" and array.size}
        for name in sorted(numeric):
            ref = {"file": str(path.absolute()), "dataset": f"/{name}"}
            arrays[name] = inputs.dense(ref, f"start.{name}")
        theirs = arrays.pop("feature_names", arrays.pop("variable_names", None))
    else:
        given = inputs.labelled_dense(start, "start")
        is_one_row = given.values.shape[:1] == (1,) and given.col_names is not None
        given = given.transposed() if is_one_row else given
        arrays, theirs = {"z": given.values}, given.row_names
    if names is not None and "z" in arrays:
        order = align(names, theirs, "variable", inputs.about("start"))
        arrays["z"] = arrays["z"] if order is None else arrays["z"][order]
    return arrays


def load_instance(
    path: Path, overrides: Mapping[str, Any] | None = None, earlier: Path | None = None
) -> Instance:
    return instance_of(path, load_problem_file(path, overrides), earlier=earlier)


def instance_of(
    path: Path, spec: ProblemFileSpec, workers: Workers | None = None, earlier: Path | None = None
) -> Instance:
    """`earlier` is a run to resume or verify. Its schemas apply if the problem and the data are the same."""
    run = earlier and earlier_run(earlier)
    if not run:
        return _loaded(path, spec, workers, {})
    try:
        instance = _loaded(path, spec, workers, run.schemas)
    except InputError:
        if not any(schema.columns for schema in run.schemas.values()):
            raise
        return _loaded(path, spec, workers, {})
    if run.fingerprint is None:
        return instance
    # An earlier release left the features out of its fingerprint, so they are compared here.
    has_same_features = all(
        run.schemas[key].digest() == schema.digest()
        for key, schema in instance.inputs.schemas.items()
        if key in run.schemas and run.schemas[key].columns
    )
    is_migrated = has_same_features and not any(key.endswith(".schema") for key in run.fingerprint)
    if not (instance := replace(instance, is_migrated=is_migrated)).differences(run.fingerprint):
        return instance
    return _loaded(path, spec, workers, {}) if instance.inputs.schemas else instance


def _loaded(
    path: Path, spec: ProblemFileSpec, workers: Workers | None, stored: dict[str, Schema]
) -> Instance:
    began = time.perf_counter()
    inputs = Inputs(path.parent, spec.data, stored, workers, spec.problem.spread_keys)
    try:
        building = time.perf_counter()
        problem = constrained(
            spec.problem.build_for(inputs, spec.tuning or TuningSpec.model_construct()),
            spec.problem.constraint_rows(inputs),
        )
        if isinstance(problem, Constrained) and spec.problem.is_tuned:
            raise InputError("a penalty cannot be chosen under `constraints`; give its weight as a number")
        setup_seconds = time.perf_counter() - building - inputs.seconds
        start = _given_start(spec.start, inputs, problem)
    except InputError as error:
        # A model file is its own problem file, and its reader has named it.
        if isinstance(error, DataError) and error.diagnostic.file == str(path):
            raise error.changed(key="") from None
        raise InputError(f"{path}: {error}") from None
    load_seconds = time.perf_counter() - began - setup_seconds
    return Instance(path, spec, problem, inputs, start, load_seconds, setup_seconds, workers)
