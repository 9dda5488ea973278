"""Runs on tables, in the current folder. The expected fits are NumPy's least squares."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from tests.support import cli

SQUARES = {"type": "regression", "target": "y", "loss": "squares", "intercept": True, "standardize": True}


def run(keys, *flags, command="solve", output="out"):
    Path("p.yaml").write_text(yaml.safe_dump({"problem": keys}))
    return cli(command, "p.yaml", *(["-o", output] if command == "solve" else []), *flags)


def fit(table, *flags, **keys):
    return run(SQUARES | {"table": table} | keys, *flags)


def printed(*arguments):
    done = cli(*arguments)
    assert done.code == 0, done.err
    return pd.read_csv(io.StringIO(done.out), keep_default_na=False)


def predicted(data):
    return printed("predict", "out", "--data", data)


def coefficients():
    return printed("export", "out").set_index("feature").coefficient


def least_squares(y, *columns):
    """The fitted values, with an intercept."""
    design = np.column_stack([np.ones(len(y)), *columns]).astype(float)
    design = np.column_stack([design[:, 0], design[:, 1:] - design[:, 1:].mean(axis=0)])
    return design @ np.linalg.lstsq(design, y, rcond=None)[0]


def patients(rows=60, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"dose": rng.uniform(1, 9, rows).round(3), "age": rng.integers(20, 80, rows)})
    return frame.assign(y=(2 * frame.dose + 0.1 * frame.age + rng.standard_normal(rows)).round(3))
