"""From a sweep file to its runs, each of them validated."""

import glob
import itertools
import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ncfista_cli.errors import InputError
from ncfista_cli.runs.problem_file import ProblemFileSpec, overridden
from ncfista_cli.runs.yaml_file import YamlDocument, load_yaml
from ncfista_cli.specs.validation import Keys, validate
from ncfista_cli.sweeps.names import as_text, digest, run_name
from ncfista_cli.sweeps.spec import MAX_RUNS, SweepFileSpec

SEED_KEY = "solver.seed"


@dataclass(frozen=True)
class Run:
    name: str
    # As the sweep file names it, and as a worker finds it.
    problem: str
    path: Path
    overrides: dict[str, Any]
    # A hash of the settings that result, with the folder that their relative paths start at.
    request: str
    starts_at_random: bool
    is_tuned: bool


@dataclass(frozen=True)
class Sweep:
    spec: SweepFileSpec
    runs: list[Run]

    @property
    def solves_one_problem(self) -> bool:
        """Whether the runs' objectives can be compared."""
        varied = [key for key, values in self.spec.grid.items() if len(values) > 1]
        # The seed draws the folds, and so decides a penalty that is left open.
        has_seeds = SEED_KEY in varied or len(self.spec.seeds or ()) > 1
        if has_seeds and any(run.is_tuned for run in self.runs):
            return False
        is_one_file = len({run.path for run in self.runs}) == 1
        return is_one_file and all(key.split(".")[0] in ("solver", "start") for key in varied)


def _place(document: YamlDocument, keys: Keys) -> str:
    line = document.line_of(keys)
    return f"{document.path}, line {line}" if line else str(document.path)


class _Planner:
    def __init__(self, path: Path, assignments: dict[str, Any]) -> None:
        self.document = document = load_yaml(path)
        if isinstance(document.data.get("problem"), dict):
            raise InputError(
                f"{path}: this is a problem file; a sweep file names one, as in `problem: {path.name}`"
            )
        self.spec = spec = validate(SweepFileSpec, document.data, lambda keys: _place(document, keys))
        self.fixed, self.axes = spec.fixed | assignments, dict(spec.grid)
        # Where each dotted key was given, for messages.
        self.origins = {key: _place(document, ("set", key)) for key in spec.fixed}
        self.origins |= dict.fromkeys(assignments, "--set")
        for key, values in spec.grid.items():
            self._admit_axis(key, values, ("grid", key))
        if spec.seeds:
            self._admit_axis(SEED_KEY, spec.seeds, ("seeds",))
            self.axes[SEED_KEY] = spec.seeds
        for key, origin in self.origins.items():
            if not all(key.split(".")):
                raise InputError(f"{origin}: '{key}' is not a dotted key such as solver.tol")

    def _admit_axis(self, key: str, values: list[Any], keys: Keys) -> None:
        place = _place(self.document, keys)
        if key in self.origins:
            raise InputError(f"{place}: {key} is also given in {self.origins[key]}; remove one")
        seen = set()
        for text in map(as_text, values):
            if text in seen:
                raise InputError(f"{place}: {key} lists {text[:60]} twice; remove one")
            seen.add(text)
        self.origins[key] = place

    def _problem_files(self) -> dict[str, Path]:
        base, found = self.document.path.parent, dict[Path, str]()
        for position, written in enumerate(self.spec.problem):
            pattern = os.path.expanduser(written.replace("\0", ""))
            is_file = os.path.isfile(base / pattern)
            matches = [pattern] if is_file else sorted(glob.glob(pattern, root_dir=base, recursive=True))
            # A glob such as *.yaml matches the sweep file too.
            matches = [
                m for m in matches if (base / m).is_file() and not (base / m).samefile(self.document.path)
            ]
            if not matches:
                raise InputError(
                    f"{_place(self.document, ('problem', position))}: problem: no problem file matches "
                    f"'{written}'; relative paths start at the sweep file's folder"
                )
            for match in matches:
                found.setdefault((base / match).parent.resolve() / Path(match).name, match)
        return {Path(match).as_posix(): path for path, match in found.items()}

    def _run(self, problem: str, path: Path, document: YamlDocument, point: dict[str, Any]) -> Run:
        # In sorted order a mapping is set before the keys inside it.
        overrides = dict(sorted((self.fixed | point).items()))
        at = ", ".join(f"{key}={as_text(value)[:40]}" for key, value in point.items())

        def where(keys: Keys) -> str:
            dotted = ".".join(map(str, keys)) + "."
            blamed = [key for key in overrides if dotted.startswith(f"{key}.")]
            if len(keys) == 1 and keys[0] not in document.data:
                blamed += [key for key in overrides if key.startswith(dotted)]
            if blamed:
                return f"{self.origins[blamed[-1]]}, applied to {problem}"
            return _place(document, keys) + (f", with {at}" if at else "")

        try:
            data = overridden(document.data, overrides)
        except InputError as error:
            raise InputError(f"{self.document.path}, applied to {problem}: {error}") from None
        spec = validate(ProblemFileSpec, data, where)
        request = digest([str(path), spec.model_dump(mode="json")])
        return Run(
            run_name(problem, point),
            problem,
            path,
            overrides,
            request,
            spec.start == "random",
            spec.problem.is_tuned,
        )

    def runs(self) -> list[Run]:
        files = self._problem_files()
        count = len(files) * math.prod(map(len, self.axes.values()))
        if count > MAX_RUNS:
            raise InputError(
                f"{self.document.path}: makes {count:,} runs and the limit is {MAX_RUNS:,}; split the sweep"
            )
        points = [
            dict(zip(self.axes, values, strict=True)) for values in itertools.product(*self.axes.values())
        ]
        runs = []
        for problem, path in files.items():
            document = load_yaml(self.document.path.parent / problem)
            runs += [self._run(problem, path, document, point) for point in points]
        return runs


def load_sweep(path: Path, assignments: dict[str, Any]) -> Sweep:
    planner = _Planner(path, assignments)
    return Sweep(planner.spec, planner.runs())
