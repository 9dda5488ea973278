"""solution.h5: the point that a run returns."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from ncfista_cli.core.problem import Solution
from ncfista_cli.store.versioned import reading, writing

SOLUTION_NAME = "solution.h5"
SOLUTION_VERSION = 1


@dataclass(frozen=True)
class StoredSolution:
    arrays: Solution
    problem_type: str
    status: str
    run_id: str


def solution_path(place: Path) -> Path:
    """Users name either a run's directory or the file in it."""
    return place / SOLUTION_NAME if place.is_dir() else place


def write_solution(path: Path, stored: StoredSolution) -> None:
    attributes = {"problem_type": stored.problem_type, "status": stored.status, "run_id": stored.run_id}
    with writing(path, "solution", SOLUTION_VERSION, **attributes) as file:
        for name, array in stored.arrays.items():
            if array.dtype.kind == "U":
                file.create_dataset(name, data=array.astype(object), dtype=h5py.string_dtype())
            else:
                file[name] = array


def read_solution(path: Path, only: Collection[str] | None = None) -> StoredSolution:
    with reading(path, "solution", SOLUTION_VERSION) as file:
        arrays = {
            name: node.asstr()[()].astype(str) if node.dtype.kind == "O" else np.asarray(node[()])
            for name, node in file.items()
            if isinstance(node, h5py.Dataset) and (only is None or name in only)
        }
        return StoredSolution(arrays, file.attrs["problem_type"], file.attrs["status"], file.attrs["run_id"])
