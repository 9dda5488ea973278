"""Each status rests on evidence that is stored, and that `verify` checks."""

import json

import cvxpy as cp
import h5py
import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from ncfista_cli import minimize, prox, solve_file
from tests.support import cli, read_arrays, read_log, write_problem

INF = np.inf


def verdict(path, run):
    return json.loads(cli("verify", path, run, "--json").out)


def overwrite(run, **arrays):
    with h5py.File(run / "solution.h5", "r+") as file:
        for name, array in arrays.items():
            file[name][...] = array


def regression(penalty, **keys):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((50, 8)) + 2
    y = X[:, 0] - X[:, 1] + rng.standard_normal(50)
    return {
        "type": "regression",
        "X": X,
        "y": y,
        "loss": "squares",
        "intercept": True,
        "penalty": penalty,
    } | keys


@pytest.mark.parametrize(
    ("penalty", "terms"),
    [
        ({"type": "l1", "weight": 0.1}, lambda z: (0.1 * cp.norm1(z), [])),
        ({"type": "l2_norm", "weight": 0.1}, lambda z: (0.1 * cp.norm2(z), [])),
        (
            {"type": "elastic_net", "weight": 0.2},
            lambda z: (0.1 * cp.norm1(z) + 0.05 * cp.sum_squares(z), []),
        ),
        ({"type": "simplex"}, lambda z: (0, [z >= 0, cp.sum(z) == 1])),
    ],
)
def test_the_duality_gap_bounds_the_distance_to_the_minimum(tmp_path, penalty, terms):
    keys, z, b = regression(penalty), cp.Variable(8), cp.Variable()
    value, constraints = terms(z)
    loss = cp.sum_squares(keys["X"] @ z + b - keys["y"]) / 100
    least = cp.Problem(cp.Minimize(loss + value), constraints).solve("CLARABEL")
    path = write_problem(tmp_path, keys)
    rough = solve_file(path, method="ra", abs_tol=3e-3)
    assert 1e-8 < rough.objective - least <= rough.duality_gap < 0.5 * least
    rougher = solve_file(path, method="ra", abs_tol=0.3)
    assert rougher.duality_gap is None or rougher.objective - least <= rougher.duality_gap
    solve_file(path, tmp_path / "run")
    assert read_log(tmp_path / "run")["duality_gap"] == verdict(path, tmp_path / "run")["duality_gap"] < 1e-6


def test_a_nonconvex_problem_has_no_duality_gap(tmp_path):
    result = solve_file(write_problem(tmp_path, regression({"type": "mcp", "weight": 0.1})))
    assert result.converged and result.duality_gap is None and result.newton_decrease < 1e-10


@pytest.mark.parametrize("method", ["auto", "rab"])
def test_a_solution_is_no_higher_than_a_feasible_start(tmp_path, method):
    # Nine entries gain by being mixed. The tenth is the best one alone, and mixes badly with them.
    Q = np.pad(2 * np.eye(9) - 2, (0, 1), constant_values=1)
    Q[9, 9] = -0.2
    path = write_problem(tmp_path, {"type": "quadratic", "Q": Q, "h": "simplex"}, start=[0.1] * 10)
    result = solve_file(path, tmp_path / "run", method=method)
    assert result.converged and result.objective == pytest.approx(-8 / 9)
    assert result.start_objective == pytest.approx(Q.sum() / 200)
    overwrite(tmp_path / "run", z=np.eye(10)[9])
    assert "above that of the start" in verdict(path, tmp_path / "run")["faults"][0]


# Whole numbers make Q exactly singular.
SINGULAR = np.array([[45.0, -54, 9], [-54, 81, -27], [9, -27, 18]])


@pytest.mark.parametrize("h", [None, {"type": "l1", "weight": 0.01}])
@pytest.mark.parametrize("rows", [None, {"A": [-6, 6, 0], "upper": -1}])
def test_an_unbounded_problem_comes_with_its_ray(tmp_path, h, rows):
    keys, run = (
        {"type": "quadratic", "Q": SINGULAR, "c": [0, 2, -3], "h": h, "constraints": rows},
        tmp_path / "run",
    )
    path = write_problem(tmp_path, keys)
    assert solve_file(path, run).status == "diverged"
    origin, direction = read_arrays(run)["ray_origin"], read_arrays(run)["ray_direction"]
    assert direction / direction.max() == pytest.approx([1, 1, 1])
    assert rows is None or origin @ rows["A"] <= -1 + 1e-9
    assert verdict(path, run)["proof_holds"] and cli("verify", path, run).code == 1
    # So far out, the slope passes for rounding error.
    overwrite(run, ray_direction=[1, 1, 0.999], z=[1e21] * 3)
    found = verdict(path, run)
    assert found["proof_holds"] is False and "ray" in found["faults"][0]


def test_a_deep_minimum_is_not_taken_for_an_unbounded_problem():
    def bell(x):
        value = -np.exp(100 - (x[0] - 10) ** 2)
        return value, -2 * (x - 10) * value

    result = minimize(bell, True, [0.0])
    assert result.converged and result.x == pytest.approx(10)


@pytest.mark.parametrize(
    ("f", "is_unbounded"),
    [
        (lambda x: (-np.log(x), -1 / x), True),
        (lambda x: (-np.exp(x), -np.exp(x)), True),
        (lambda x: (1 / np.log(x), -1 / (x * np.log(x) ** 2)), False),
    ],
    ids=["slowly", "to overflow", "towards a limit"],
)
def test_a_users_function_must_fall_without_slowing(f, is_unbounded):
    result = minimize(f, True, [3.0], prox.Box(2), max_iter=200)
    assert ("unbounded below:" in result.message) == ("ray_direction" in result.solution) == is_unbounded


@pytest.mark.parametrize(
    ("h", "least"),
    [
        ({"type": "box", "lower": 0, "upper": 1}, lambda v: np.minimum(v, 0).sum()),
        ({"type": "l2_ball", "radius": 1}, lambda v: -np.linalg.norm(v)),
        ({"type": "l1_ball", "radius": 1}, lambda v: -np.abs(v).max()),
    ],
)
def test_an_infeasible_problem_comes_with_its_farkas_vector(tmp_path, h, least):
    A, lower = np.array([[1.0, 2, 0], [0, -1, 1], [1, 0, 0]]), np.array([3, 0.5, -9])
    keys = {"type": "quadratic", "Q": np.eye(3), "h": h, "constraints": {"A": A, "lower": lower}}
    path, run = write_problem(tmp_path, keys), tmp_path / "run"
    assert solve_file(path, run).status == "infeasible"
    y = read_arrays(run)["farkas"]
    assert (y <= 0).all() and least(A.T @ y) > y @ lower
    assert verdict(path, run)["proof_holds"]
    overwrite(run, farkas=[0, 0, -1])
    assert verdict(path, run)["proof_holds"] is False


@pytest.mark.parametrize(
    "h", [prox.AffineSet([[1, 1]], 0), prox.HalfSpace([1, 1], 0), prox.CappedSimplex(0.5)]
)
def test_a_conflict_with_a_polyhedral_h_is_proved(h):
    result = minimize(lambda z: (z @ z, 2 * z), True, [1, 2], h, constraints=LinearConstraint([3, 3], lb=2))
    assert result.status == "infeasible"


def test_rows_that_only_a_distant_point_meets_are_not_infeasible():
    rows = LinearConstraint([[1, 1e-7], [1, 0]], [1, -INF], [INF, 0])
    result = minimize(lambda z: (z @ z / 2, z), True, [0, 0], prox.L1(0.1), constraints=rows, max_iter=1000)
    assert result.status not in ("infeasible", "diverged")
    assert not result.converged or result.x == pytest.approx([0, 1e7], abs=1)
