"""`--search`."""

import itertools
import os
import signal

import numpy as np
import pytest

from ncfista_cli import minimize, prox, solve_file
from ncfista_cli.core.progress import Progress
from tests.support import SAMPLES, cli, read_arrays, read_log, write_problem


def concave_box(directory, size=12):
    """A concave f is least at a vertex, so trying them all gives the optimum."""
    rng = np.random.default_rng(3)
    root, c = rng.standard_normal((size, size)), rng.standard_normal(size)
    Q, vertices = -root @ root.T, np.array(list(itertools.product([-1, 1], repeat=size)))
    path = write_problem(
        directory, {"type": "quadratic", "Q": Q, "c": c, "h": {"type": "box", "lower": -1, "upper": 1}}
    )
    return path, (np.sum(vertices @ Q * vertices, axis=1) / 2 + vertices @ c).min()


@pytest.mark.parametrize("method", ["auto", "rab"])
def test_it_finds_the_best_vertex_and_the_result_verifies(method, tmp_path):
    path, least = concave_box(tmp_path)
    assert cli("solve", path, "-o", tmp_path / "run", "--search", 150, "--method", method).code == 0
    log = read_log(tmp_path / "run")
    found = log["search"]["improvements"]["objective"]
    assert log["objective"] == found[-1] == pytest.approx(least)
    assert len(found) > 1 and found == sorted(found, reverse=True)
    assert found[0] == pytest.approx(solve_file(path, method=method).objective)
    assert log["search"]["solves"] == 150
    assert cli("verify", path, tmp_path / "run").code == 0
    assert cli("plot", tmp_path / "run", "-o", tmp_path / "run.png").code == 0


def test_it_finds_a_planted_clique(tmp_path):
    rng = np.random.default_rng(0)
    edges = np.triu(rng.random((50, 50)) < 0.3, 1)
    edges[:9, :9] = np.triu(np.ones((9, 9)), 1)
    keys = {"type": "quadratic", "Q": -2.0 * (edges + edges.T) - np.eye(50), "h": {"type": "simplex"}}
    result = solve_file(write_problem(tmp_path, keys), search=100)
    assert result.x.nonzero()[0].tolist() == list(range(9))


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_a_users_function_in_any_units(unit):
    def rastrigin(z):
        x = z / unit - 2
        return np.sum(x**2 + 3 * (1 - np.cos(2 * np.pi * x))), (
            2 * x + 6 * np.pi * np.sin(2 * np.pi * x)
        ) / unit

    start = unit * np.array([5.1, -0.9])
    assert minimize(rastrigin, True, start).objective > 1
    np.testing.assert_allclose(minimize(rastrigin, True, start, search=150).x / unit, 2, rtol=1e-6)


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.stem)
def test_every_sample_can_be_searched(path):
    once, searched = (solve_file(path, method="auto", search=count) for count in (0, 2))
    assert searched.converged
    assert searched.objective <= once.objective + 1e-12 * abs(once.objective)
    assert (once.search, searched.search["solves"]) == (None, 2)


def test_the_time_limit_ends_it_as_converged(tmp_path):
    result = solve_file(concave_box(tmp_path)[0], search=10**9, time_limit=0.5)
    assert result.converged
    assert "limit of 0.5 seconds" in result.message


@pytest.mark.parametrize("method", ["auto", "ra"])
def test_a_stopped_search_resumes_exactly(method, tmp_path, monkeypatch):
    path, record, calls = concave_box(tmp_path)[0], Progress.record, itertools.count()
    command = ("solve", path, "--search", 60, "--method", method, "-o")
    cli(*command, tmp_path / "whole")

    def interrupting(progress, step):
        record(progress, step)
        if progress.search and next(calls) % 23 == 22:
            os.kill(os.getpid(), signal.SIGUSR1)

    monkeypatch.setattr(Progress, "record", interrupting)
    stops = next(count for count in range(200) if cli(*command, tmp_path / "cut", "--resume").code == 0)
    whole, cut = read_log(tmp_path / "whole"), read_log(tmp_path / "cut")
    assert stops > 1
    assert cut["search"]["iterations"] == whole["search"]["iterations"]
    assert cut["search"]["improvements"]["solve"] == whole["search"]["improvements"]["solve"]
    np.testing.assert_array_equal(read_arrays(tmp_path / "cut")["z"], read_arrays(tmp_path / "whole")["z"])


def test_it_says_when_a_solve_finds_the_problem_unbounded():
    result = minimize(lambda x: x**3 - 3 * x, lambda x: 3 * x**2 - 3, 2.0, prox.Zero(), search=100)
    assert (result.x, "unbounded" in result.warnings[0]) == (pytest.approx(1), True)
