"""Helpers that many tests share."""

import contextlib
import io
import json
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np
import yaml
from scipy import sparse

from ncfista_cli.commands.app import main

ROOT = Path(__file__).parent.parent
SAMPLES = sorted((ROOT / "sample_problems").glob("*.yaml"))
COMMAND = [sys.executable, "-m", "ncfista_cli"]


class Finished(NamedTuple):
    code: int
    out: str
    err: str


def sample(name):
    return ROOT / "sample_problems" / f"{name}.yaml"


def cli(*arguments):
    """Run the command in this process, which is far quicker than starting one."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as end:
            return Finished(end.code or 0, out.getvalue(), err.getvalue())
    raise AssertionError("the command returned without an exit code")


def spawn(*arguments, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    return subprocess.Popen([*COMMAND, *map(str, arguments)], **options)


def read_log(directory):
    def refuse(name):
        raise AssertionError(f"run.json holds {name}, which is not strict JSON")

    return json.loads((Path(directory) / "run.json").read_text(), parse_constant=refuse)


def read_arrays(directory):
    with h5py.File(Path(directory) / "solution.h5") as file:
        return {name: file[name][()] for name in file}


def write_problem(directory, problem, **top_level):
    """A problem file in `directory`, with the arrays among `problem`'s values stored in data.h5."""

    def stored(value, name):
        if isinstance(value, dict):
            return {key: stored(part, f"{name}/{key}") for key, part in value.items()}
        if sparse.issparse(value):
            matrix = sparse.csr_array(value)
            for part in ("data", "indices", "indptr"):
                file[f"{name}/{part}"] = getattr(matrix, part)
            file[name].attrs["shape"] = matrix.shape
        elif isinstance(value, np.ndarray):
            file[name] = value
        else:
            return value.item() if isinstance(value, np.generic) else value
        return name

    directory.mkdir(parents=True, exist_ok=True)
    with h5py.File(directory / "data.h5", "w") as file:
        keys = stored(problem, "")
    path = directory / "problem.yaml"
    path.write_text(yaml.safe_dump({"data": "data.h5", "problem": keys, **top_level}, sort_keys=False))
    return path
