"""Sweep files: the runs that they make, and the mistakes that they can hold."""

import re
import shutil

import pytest

from ncfista_cli.sweeps.plan import load_sweep
from tests.support import ROOT, cli, sample
from tests.sweeps.helpers import write_sweep

CLUSTER = "cluster: {cores: 1, memory: 1GB, %s}"


def names(file, *flags):
    code, out, err = cli("sweep", file, "-o", file.parent / "out", "--dry-run", *flags)
    assert code == 0, err
    return [line.split()[0] for line in out.splitlines()]


def test_files_times_grid_times_seeds(tmp_path):
    for name in ("a", "b", "=c d;$(e)"):
        shutil.copy(sample("quadratic"), tmp_path / f"{name}.yaml")
    file = write_sweep(tmp_path, ["a.yaml", "*.yaml"], grid={"solver.method": ["ad", "ra"]}, seeds=4)
    found = names(file)
    assert len(set(found)) == len(found) == 3 * 2 * 4
    assert all(re.fullmatch(r"\w[\w.=+-]*", name) for name in found)
    assert sorted(name for k in range(5) for name in names(file, "--shard", f"{k}/5")) == sorted(found)
    assert not (tmp_path / "out").exists()


def test_a_name_outlasts_changes_to_the_grid(tmp_path):
    shutil.copy(sample("quadratic"), tmp_path / "q.yaml")
    (before,) = names(write_sweep(tmp_path, "q.yaml", grid={"solver.M0": [10], "solver.method": ["ra"]}))
    grid = {"solver.method": ["ad", "ra"], "solver.M0": [3, 10.0]}
    assert before.startswith("q+M0=10+method=ra+")
    assert before in names(write_sweep(tmp_path, "q.yaml", grid=grid))


EXAMPLES = [*sorted((ROOT / "examples/sweeps").glob("*.yaml")), ROOT / "examples/cluster/jobqueue.yaml"]


@pytest.mark.parametrize("file", EXAMPLES, ids=lambda path: path.name)
def test_examples_are_valid(file):
    assert len(names(file)) > 1


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        ("gird: {}", [], "did you mean 'grid'"),
        ("grid: {solver.methd: [ad]}", [], "line 2"),
        ("grid: {solver.method: ad}", [], "a list"),
        ("grid: {solver.method: []}", [], "empty"),
        ("grid: {solver.tol: [1e-3, -1]}", [], "solver.tol"),
        ("grid: {solver.M0: [1, 1.0]}", [], "twice"),
        ("grid: {solver.seed: [1]}\nseeds: 2", [], "also given"),
        ("grid: {solver.M0: [1, 2]}\nseeds: 100000", [], "200,000 runs"),
        ("version: 2", [], "upgrade"),
        ("", ["--shard", "4/4"], "I from 0"),
        ("", ["--best", "objective:most"], "--best"),
        ("", ["--scheduler", "tcp://127.0.0.1:1", "--jobs", 2], "leave out --jobs"),
        (CLUSTER % "queue: 'a; touch b'", [], "job script"),
        (CLUSTER % "interface: 'lo$IFS--preload'", [], "job script"),
        (CLUSTER % "local_directory: '$(touch b)'", [], "job script"),
        (CLUSTER % "type: sge, job_cpu: 2", [], "not sge"),
        (CLUSTER % "job_script_prologue: [touch b]", [], "--allow-commands"),
        (CLUSTER % "worker_extra_args: [--preload, b.py]", [], "--allow-commands"),
        (CLUSTER % "python: ./b", [], "--allow-commands"),
    ],
)
def test_mistake_is_named_before_anything_runs(text, flags, cause, tmp_path):
    (tmp_path / "sweep.yaml").write_text(f"problem: {sample('quadratic')}\n{text}\n")
    code, _, err = cli("sweep", tmp_path / "sweep.yaml", "-o", tmp_path / "out", *flags)
    assert (code, len(err.splitlines()), (tmp_path / "out").exists()) == (2, 1, False)
    assert cause in err


def test_wrong_file(tmp_path):
    assert "this is a problem file" in cli("sweep", sample("nmf"), "-o", tmp_path).err
    assert "no problem file matches" in cli("sweep", write_sweep(tmp_path, "absent*.yaml")).err


@pytest.mark.parametrize(("weight", "is_one_problem"), [(0.1, True), ("auto", False)])
def test_seeds_that_choose_the_penalty_are_not_ranked(tmp_path, weight, is_one_problem):
    keys = f"type: regression, X: X.csv, y: y.csv, loss: squares, penalty: {{type: l1, weight: {weight}}}"
    (tmp_path / "p.yaml").write_text(f"problem: {{{keys}}}")
    (tmp_path / "sweep.yaml").write_text("problem: p.yaml\nseeds: 2")
    assert load_sweep(tmp_path / "sweep.yaml", {}).solves_one_problem == is_one_problem
