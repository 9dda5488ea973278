"""Store what this release writes, for every later one to open.

    python -m tests.stored.make_archive methods tests/stored/RELEASE.tar.xz
    python -m tests.stored.make_archive features tests/stored/features/RELEASE.tar.xz

Add an archive when a format version is added, or a class that a checkpoint needs. Never replace one.
"""

import json
import shutil
import signal
import socket
import sys
import tarfile
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

from ncfista_cli.core.driver import Driver
from ncfista_cli.problems.completion.tuner import CompletionTuner
from ncfista_cli.problems.regression.path.tuner import RegressionTuner
from ncfista_cli.specs.solver import METHODS
from tests.cases import CASES, box, completion
from tests.support import ROOT, cli, write_problem

# What `predict` is asked, by problem.
QUERIES = {
    "table": ("--data", "patients.csv"),
    "multinomial": ("--data", "patients.csv"),
    "nmf-gaps": ("--data", "amounts.csv"),
    "scaled": ("--pairs", "pairs.csv"),
}


def run(*arguments, codes=(0,)):
    done = cli(*arguments, "--quiet")
    if done.code not in codes:
        raise RuntimeError(f"{arguments} gave the exit code {done.code}: {done.err}")


def write_problems(folder):
    rng = np.random.default_rng(0)
    for name, make in CASES.items():
        yield make(rng).write(folder / name)
    X, penalty = rng.standard_normal((12, 8)), {"type": "mcp", "weight": 0.1, "gamma": 3}
    regression = {"type": "regression", "X": X, "y": X[:, 0] + rng.random(12), "intercept": True}
    yield write_problem(folder / "regression", regression | {"loss": "huber", "penalty": penalty})
    wide = {"X": rng.standard_normal((12, 250)), "loss": "huber", "penalty": {"type": "l1_ball", "radius": 1}}
    yield write_problem(folder / "wide", regression | wide)
    sparse_pca = {"type": "sparse_pca", "covariance": X.T @ X / 12, "rank": 1}
    yield write_problem(folder / "sparse_pca", sparse_pca | {"penalty": penalty})


def write_methods(root):
    for path in write_problems(root / "problems"):
        run("solve", path, "-o", root / "finished" / path.parent.name)
        for method in ["auto"] if path.parent.name == "wide" else METHODS:
            output = root / "unfinished" / path.parent.name / method
            # The active-set methods are done after one iteration.
            limit = 0 if method == "auto" and path.parent.name in ("simplex", "box") else 2
            run("solve", path, "-o", output, "--method", method, "--max-iter", limit, codes=(0, 2, 3))
    run("compare", root / "problems/simplex/problem.yaml", "--methods", "ra,rab", "-o", root / "comparison")
    sweep = {"version": 1, "problem": "problems/completion/problem.yaml", "grid": {"problem.mu": [1, 2]}}
    (root / "sweep.yaml").write_text(json.dumps(sweep))
    run("sweep", root / "sweep.yaml", "-o", root / "sweep")


def write_table(path, values):
    rows = [["id", *(f"c{j}" for j in range(values.shape[1]))]]
    rows += [[f"r{i}", *("" if np.isnan(x) else f"{x:.2f}" for x in row)] for i, row in enumerate(values)]
    path.write_text("".join(",".join(row) + "\n" for row in rows))


def feature_problems(rng):
    """A name, the problem's keys, and the other keys of its file."""
    rows = {"A": rng.integers(-3, 4, (2, 6)).tolist(), "lower": [0.5, -1], "upper": [0.5, 1]}
    X, l1 = rng.integers(-9, 10, (30, 6)) / 4, {"type": "l1", "weight": 0.05}
    y = X[:, 0] - X[:, 1] + rng.integers(-4, 5, 30) / 4
    regression = {"type": "regression", "X": X, "y": y, "loss": "squares", "intercept": True, "penalty": l1}
    program = {"type": "quadratic", "Q": X.T @ X, "c": -y @ X, "constraints": rows}
    yield "constrained", program, {}
    yield "constrained-named", program, {"solver": {"method": "rab"}}
    yield "constrained-regression", regression | {"constraints": rows}, {}
    yield "tuned-regression", regression | {"penalty": l1 | {"weight": "auto"}}, {"tuning": {"count": 6}}
    ratings = {"type": "matrix_completion", "observed": completion(rng).keys["observed"].round(1)}
    yield "tuned-completion", ratings, {"tuning": {"count": 30, "least": 0.02, "folds": 2}}
    yield "search", box(rng, 8).keys, {"solver": {"search": 5, "method": "rab"}}
    table = {"type": "regression", "table": "patients.csv", "exclude": ["visit"], "impute": True}
    table |= {"loss": "logistic", "intercept": True, "standardize": True, "penalty": l1}
    yield "table", table | {"target": "smoker"}, {}
    yield "multinomial", table | {"target": "site", "loss": "multinomial"}, {}
    yield "nmf-gaps", {"type": "nmf", "X": "amounts.csv", "rank": 2}, {}
    scaled = {"observed": "amounts.csv", "scale": "columns", "mu": 1, "beta": 1, "tau": 1}
    yield "scaled", ratings | scaled, {}
    yield "converted", table | {"table": "converted.h5", "target": "c0", "loss": "squares", "exclude": []}, {}


def write_inputs(folder, rng):
    folder.mkdir(parents=True)
    shutil.copy(ROOT / "sample_problems/data/patients.csv", folder)
    amounts = rng.random((12, 2)) @ rng.random((2, 5)) * [1, 2, 5, 10, 50] + 0.2 * rng.random((12, 5))
    write_table(folder / "whole.csv", amounts)
    write_table(folder / "amounts.csv", np.where(rng.random(amounts.shape) < 0.15, np.nan, amounts))
    (folder / "pairs.csv").write_text("row,column\nr3,c1\nr0,c4\n")
    run("convert", folder / "whole.csv", "-o", folder / "converted.h5")


def terminated(owner, name, is_time):
    """Within this context, SIGTERM comes in the first call of a method for whose arguments `is_time`."""
    method = getattr(owner, name)

    def signalling(*arguments):
        if is_time(*arguments):
            signal.raise_signal(signal.SIGTERM)
        return method(*arguments)

    return mock.patch.object(owner, name, signalling)


def write_features(root):
    """Constraints, tuning, search, and the data that have names, classes, gaps or scales."""
    rng = np.random.default_rng(0)
    write_inputs(root / "problems", rng)

    def in_mid_path(tuner, state):
        return tuner.standing(state).done >= 2

    def in_mid_search(driver, step):
        return driver.progress.search and driver.progress.search.solves == 2 and driver.progress.k == 1

    stops = {
        "tuned-regression": terminated(RegressionTuner, "advance", in_mid_path),
        "tuned-completion": terminated(CompletionTuner, "advance", in_mid_path),
        "search": terminated(Driver, "_record", in_mid_search),
    }
    for name, keys, others in feature_problems(rng):
        for key in keys.keys() & {"table", "X", "observed"}:
            keys[key] = f"../{keys[key]}" if isinstance(keys[key], str) else keys[key]
        path, finished = write_problem(root / "problems" / name, keys, **others), root / "finished" / name
        run("solve", path, "-o", finished)
        for command, options in answers(name, root):
            cli(command, finished, *options, "-o", finished / f"{command}.csv")
        unfinished = "-o", root / "unfinished" / name / "stopped"
        if name in stops:
            with stops[name]:
                run("solve", path, *unfinished, codes=(128 + signal.SIGTERM,))
        elif name not in ("table", "converted"):
            run("solve", path, *unfinished, "--max-iter", int(name != "constrained"), codes=(3,))
    last_fit = "-o", root / "unfinished/tuned-regression/last-fit", "--max-iter", 0
    run("solve", root / "problems/tuned-regression/problem.yaml", *last_fit, codes=(3,))


def answers(name, root):
    """The commands that make a table of a finished run, with their options."""
    yield "export", ()
    if name in QUERIES:
        yield "predict", (QUERIES[name][0], root / "problems" / QUERIES[name][1])


def write_archive(archive, write_runs):
    with tempfile.TemporaryDirectory() as folder, tarfile.open(archive, "x:xz") as tar:
        root = Path(folder).resolve()
        write_runs(root)
        for path in sorted(path for path in root.rglob("*") if path.is_file()):
            if path.suffix in (".json", ".csv"):
                text = path.read_text(encoding="utf-8").replace(str(root), "/stored")
                path.write_text(text.replace(f'"{socket.gethostname()}"', '"host"'), encoding="utf-8")
            member = tarfile.TarInfo(str(path.relative_to(root)))
            member.size = path.stat().st_size
            with path.open("rb") as stream:
                tar.addfile(member, stream)


if __name__ == "__main__":
    write_archive(sys.argv[2], {"methods": write_methods, "features": write_features}[sys.argv[1]])
