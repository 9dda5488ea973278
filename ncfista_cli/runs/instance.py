"""A problem file with its data loaded."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from numpy.random import default_rng

from ncfista_cli.core.method import MethodFactory
from ncfista_cli.core.problem import Solution
from ncfista_cli.core.result import Result
from ncfista_cli.core.settings import AUTO, Settings
from ncfista_cli.core.vectors import Vector
from ncfista_cli.data.inputs import Inputs
from ncfista_cli.errors import InputError
from ncfista_cli.linalg.spread import Workers
from ncfista_cli.methods import named_method
from ncfista_cli.problems.base import PosedProblem
from ncfista_cli.problems.constrained.problem import Constrained, unconstrained
from ncfista_cli.problems.constrained.spec import constrained, constrained_method
from ncfista_cli.runs.problem_file import NAMED_STARTS, ProblemFileSpec, load_problem_file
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
            result = replace(result, objective=-result.objective, history=history)
            if result.search:
                found = result.search["improvements"]
                found["objective"] = [-value for value in found["objective"]]
        return replace(result, warnings=[*self.inputs.warnings, *result.warnings])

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
        for record in self.inputs.records:
            key = record["key"]
            flat = {name: value for name, value in flat.items() if not f"{name}.".startswith(f"{key}.")}
            flat[key] = self.inputs.digest(record, is_portable or self.workers is not None)
        flat.pop("problem.mask", None)  # It is part of what `observed` hashes.
        if isinstance(self.problem, Constrained):
            flat.pop("problem.constraints", None)  # It holds nothing but arrays.
        return flat


def _flattened(mapping: dict[str, Any], prefix: str) -> list[tuple[str, Any]]:
    return [
        pair
        for key, value in mapping.items()
        for pair in (
            _flattened(value, f"{prefix}{key}.") if isinstance(value, dict) else [(prefix + key, value)]
        )
    ]


def _given_start(start: Any, inputs: Inputs) -> Solution | None:
    if start in NAMED_STARTS:
        return None
    if isinstance(start, str) and is_format(path := solution_path(inputs.base / start), "solution"):
        names = read_solution(path).arrays
        numeric = {name for name, array in names.items() if array.dtype.kind == "f" and array.size}
        for name in sorted(numeric):
            names[name] = inputs.dense({"file": str(path.absolute()), "dataset": f"/{name}"}, f"start.{name}")
        return names
    z, row_names = inputs.dense(start, "start"), inputs.aside().labelled_array(start, "start").row_names
    return {"z": z} if row_names is None else {"z": z, "feature_names": row_names.astype(str)}


def load_instance(path: Path, overrides: Mapping[str, Any] | None = None) -> Instance:
    return instance_of(path, load_problem_file(path, overrides))


def instance_of(path: Path, spec: ProblemFileSpec, workers: Workers | None = None) -> Instance:
    began, inputs = time.perf_counter(), Inputs(path.parent, spec.data)
    if workers is not None:
        from ncfista_cli.data.spread.inputs import SpreadInputs

        inputs = SpreadInputs(path.parent, spec.data, workers, spec.problem.spread_keys)
    try:
        building = time.perf_counter()
        problem = constrained(spec.problem.build(inputs), spec.problem.constraint_rows(inputs))
        if isinstance(problem, Constrained) and spec.problem.is_tuned:
            raise InputError("a penalty cannot be chosen under `constraints`; give its weight as a number")
        setup_seconds = time.perf_counter() - building - inputs.seconds
        start = _given_start(spec.start, inputs)
        inputs.settle()
    except InputError as error:
        # A model file is its own problem file, and its reader has named it.
        cause = str(error).removeprefix(f"problem.model: {path}: ")
        raise InputError(f"{path}: {cause}") from None
    load_seconds = time.perf_counter() - began - setup_seconds
    return Instance(path, spec, problem, inputs, start, load_seconds, setup_seconds, workers)
