"""How an earlier run read its tables, for the commands that must read them in the same way."""

import contextlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ncfista_cli.core.problem import Solution
from ncfista_cli.data.schema import Schema, from_json
from ncfista_cli.data.schema.migration import migrated
from ncfista_cli.errors import InputError
from ncfista_cli.store.checkpoint import CHECKPOINT_NAME, read_identity
from ncfista_cli.store.run_log import RUN_LOG_NAME, read_run_log
from ncfista_cli.store.solution import read_solution, solution_path

SCHEMA_DATASET = "schema"


@dataclass(frozen=True)
class EarlierRun:
    schemas: dict[str, Schema]
    # None if only the solution is at hand.
    fingerprint: dict[str, Any] | None


def schemas_in(solution: Solution, log: dict[str, Any]) -> dict[str, Schema]:
    return (
        from_json(str(solution[SCHEMA_DATASET][0])) if SCHEMA_DATASET in solution else migrated(solution, log)
    )


def earlier_run(place: Path) -> EarlierRun | None:
    """`place` is its directory or its solution. A damaged file is left for those who need it to report."""
    path, solution, log, identity = solution_path(place), None, {}, None
    with contextlib.suppress(InputError):
        identity = read_identity(place / CHECKPOINT_NAME) if (place / CHECKPOINT_NAME).is_file() else None
    with contextlib.suppress(InputError):
        solution = read_solution(path, only=(SCHEMA_DATASET, "encoding", "fills")) if path.is_file() else None
        log = read_run_log(path.with_name(RUN_LOG_NAME))
    if solution is not None and (identity is None or identity.run_id == solution.run_id):
        log = log if log.get("run_id") == solution.run_id else {}
        return EarlierRun(
            schemas_in(solution.arrays, log), identity.fingerprint if identity else log.get("fingerprint")
        )
    if identity is None:
        return None
    return EarlierRun(
        migrated({}, {}) if identity.schemas is None else from_json(identity.schemas), identity.fingerprint
    )
