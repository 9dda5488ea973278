"""A problem file: read, overridden from the command line, and validated."""

import copy
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, field_validator

from ncfista_cli.data.readers.models import is_model_file
from ncfista_cli.errors import InputError
from ncfista_cli.problems import PROBLEMS
from ncfista_cli.problems.spec import ProblemSpec
from ncfista_cli.runs.yaml_file import load_yaml, parse_value
from ncfista_cli.specs.base import Count, Spec
from ncfista_cli.specs.cluster import ClusterSpec
from ncfista_cli.specs.references import ArrayRef, Reference
from ncfista_cli.specs.solver import SolverSpec
from ncfista_cli.specs.tuning import TuningSpec
from ncfista_cli.specs.typed import ByType
from ncfista_cli.specs.validation import Keys, validate

PROBLEM_VERSION = 1
NAMED_STARTS = ("default", "paper", "random")


class ProblemFileSpec(Spec):
    """An ncfista problem file."""

    version: Count = Field(PROBLEM_VERSION, description="the format version of this file")
    data: str | None = Field(None, description="the file that references such as /A point into")
    problem: Annotated[ProblemSpec, ByType(PROBLEMS)] = Field(description="the type of problem, and its keys")
    start: ArrayRef = Field(
        "default", description="default, paper, random, an array reference, or an earlier solution.h5"
    )
    solver: SolverSpec = Field(
        default_factory=SolverSpec.model_construct, description="the method, tolerance and limits"
    )
    tuning: TuningSpec | None = Field(None, description="how a penalty that is left open is chosen")
    cluster: ClusterSpec | None = Field(None, description="batch jobs over whose workers the data are spread")

    @field_validator("version")
    @classmethod
    def _is_known(cls, version: int) -> int:
        if version > PROBLEM_VERSION:
            raise ValueError(f"this release reads version {PROBLEM_VERSION}, not {version}; upgrade ncfista")
        return version

    @field_validator("start", "solver", mode="before")
    @classmethod
    def _blank_is_default(cls, value: Any, info: Any) -> Any:
        if value is None:
            return "default" if info.field_name == "start" else {}
        return value.lower() if isinstance(value, str) and value.lower() in NAMED_STARTS else value


def parse_overrides(assignments: Sequence[str]) -> dict[str, Any]:
    """The values of `--set KEY=VALUE`, by dotted key."""
    overrides = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals or not all(key.strip().split(".")):
            raise InputError(f"--set {assignment}: expected KEY=VALUE, as in --set solver.M0=10")
        overrides[key.strip()] = parse_value(value)
    return overrides


def overridden(data: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    data = copy.copy(data)
    for dotted, value in overrides.items():
        keys: list[Any] = dotted.split(".")
        node: Any = data
        for depth in range(1, len(keys)):
            key, inner = keys[depth - 1], keys[depth]
            child = (node[key] if isinstance(node, list) else node.get(key)) or {}
            if isinstance(child, list) and inner in map(str, range(len(child))):
                keys[depth] = int(inner)
            elif not isinstance(child, dict):
                items = (
                    f", but a list with the items 0 to {len(child) - 1}" if isinstance(child, list) else ""
                )
                raise InputError(
                    f"cannot set {dotted}: {'.'.join(map(str, keys[:depth]))} is not a mapping{items}"
                )
            # A copy, because YAML aliases may share this value with another key.
            node[key] = node = copy.copy(child)
        node[keys[-1]] = value
    if "solver.tol" in overrides and "solver.abs_tol" not in overrides:
        # Otherwise the file's absolute tolerance would silently win over the one just asked for.
        data["solver"].pop("abs_tol", None)
    return data


def load_problem_file(path: Path, overrides: Mapping[str, Any] | None = None) -> ProblemFileSpec:
    if is_model_file(path):
        keys = {"problem": {"type": "quadratic", "model": path.name}}
        return validate(ProblemFileSpec, overridden(keys, overrides or {}), lambda _: str(path))
    document, overrides = load_yaml(path), overrides or {}

    def where(keys: Keys) -> str:
        dotted = ".".join(map(str, keys)) + "."
        if keys and any(dotted.startswith(f"{key}.") for key in overrides):
            return f"{path}, as overridden"
        line = document.line_of(keys)
        return f"{path}, line {line}" if line else str(path)

    return validate(ProblemFileSpec, overridden(document.data, overrides), where)


class _Option(Spec):
    file: ArrayRef


def parse_reference(option: str, text: str) -> Reference:
    """An option's value as an array reference: a file, FILE:/dataset, an inline list or {file: ...}."""
    is_yaml = text.lstrip().startswith(("{", "[")) and not os.path.exists(text)
    return validate(_Option, {"file": parse_value(text) if is_yaml else text}, lambda _: option).file
