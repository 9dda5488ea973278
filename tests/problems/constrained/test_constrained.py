"""Linear constraints, against CVXPY, scipy's linear programs and the optimality conditions written out."""

import itertools
import os
import select
import signal
import subprocess
import sys

import cvxpy as cp
import h5py
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog

from ncfista_cli import InputError, minimize, prox, solve_file
from ncfista_cli.problems.constrained.auto import child, convex_program
from tests.runs.test_resume import assert_resumes
from tests.support import ROOT, cli, read_arrays, read_log, sample, write_problem

INF = np.inf


def listed(**arrays):
    return {name: np.asarray(array).tolist() for name, array in arrays.items()}


def program(directory, Q, c, A, low, high, least=-INF, most=INF):
    h = {"type": "box", **listed(lower=least, upper=most)}
    keys = {"type": "quadratic", "Q": Q, "c": c, "h": h, "constraints": listed(A=A, lower=low, upper=high)}
    return write_problem(directory, keys)


def degenerate(seed):
    """Small integers give redundant rows, fixed variables, ties, conflicts and endless rays."""
    rng = np.random.default_rng(seed)
    n, m = rng.integers(2, 9, 2)

    def integers(*shape):
        return rng.integers(-3, 4, shape) * (rng.random(shape) < 0.6) * 1.0

    B, A, z = integers(n, n), integers(m, n), integers(n)
    A[0] = A[1] + A[-1]
    Q, values = [0 * B, B[:1].T @ B[:1], B.T @ B, B + B.T][seed % 4], A @ z + integers(m) * (seed % 3 == 0)
    rows, bounds = rng.choice([0, 0, 1, INF], (2, m)), rng.choice([0, 2, INF if seed % 4 < 3 else 1], (2, n))
    return Q, integers(n), A, values - rows[0], values + rows[1], z - bounds[0], z + bounds[1]


def true_status(Q, c, A, low, high, least, most):
    G, g = np.vstack([A[high < INF], -A[low > -INF]]), np.append(high[high < INF], -low[low > -INF])
    if linprog(0 * c, G, g, bounds=np.column_stack([least, most])).status == 2:
        return "infeasible"
    open_sides = np.column_stack([-1.0 * np.isinf(least), np.isinf(most)])
    return "diverged" if linprog(c, G, 0 * g, Q, 0 * c, open_sides).fun < -1e-7 else "converged"


@pytest.mark.parametrize("seed", range(36))
def test_quadratic_programs_in_any_units(seed, tmp_path):
    Q, c, A, low, high, least, most = data = degenerate(seed)
    rng = np.random.default_rng(seed)
    d, e, w = (10 ** rng.uniform(-3, 3, size) for size in (len(c), len(A), 1))
    scaled = w * d[:, None] * Q * d, w * c * d, e[:, None] * A * d, e * low, e * high, least / d, most / d
    result = solve_file(program(tmp_path, *scaled))
    assert result.status == true_status(*data)
    if result.converged:
        z, y = result.x * d, result.solution["multipliers"] * e / w
        assert z == pytest.approx(np.clip(z - (Q @ z + c + A.T @ y), least, most), abs=1e-6)
        assert A @ z == pytest.approx(np.clip(A @ z + y, low, high), abs=1e-6)


def least_squares(n=12):
    rng = np.random.default_rng(0)
    X, b, A = rng.standard_normal((30, n)), rng.standard_normal(30), rng.standard_normal((4, n))
    middle = A @ np.full(n, 1 / n)
    return X, b, A, middle - [0, 0, 0.05, INF], middle + np.array([0, 0, 0.05, 0])


@pytest.mark.parametrize(
    ("h", "terms"),
    [
        (None, lambda z: (0, [])),
        (prox.L1(2.0), lambda z: (2 * cp.norm1(z), [])),
        (prox.Simplex(), lambda z: (0, [z >= 0, cp.sum(z) == 1])),
        (prox.L2Ball(0.4), lambda z: (0, [cp.norm2(z) <= 0.4])),
        (prox.TotalVariation(1.0), lambda z: (cp.tv(z), [])),
    ],
)
def test_minimize_with_any_h(h, terms):
    (X, b, A, low, high), z = least_squares(), cp.Variable(12)
    penalty, domain = terms(z)
    rows = [A[:3] @ z >= low[:3], A @ z <= high]
    best = cp.Problem(cp.Minimize(cp.sum_squares(X @ z - b) / 2 + penalty), rows + domain).solve("CLARABEL")
    given = [LinearConstraint(sparse.csr_array(A), low, high), LinearConstraint(1e6 * A[0], ub=1e6 * high[0])]
    result = minimize(
        lambda x: (np.sum((X @ x - b) ** 2) / 2, X.T @ (X @ x - b)), True, np.zeros(12), h, constraints=given
    )
    assert result.converged
    assert result.objective == pytest.approx(best, rel=1e-6)
    assert result.solution["multipliers"][2:4] == pytest.approx(
        rows[1].dual_value[2:] - [rows[0].dual_value[2], 0], abs=1e-3
    )


def test_f_is_never_evaluated_outside_its_bounds():
    def entropy(z):
        assert z.min() >= 1e-9
        return z @ np.log(z), np.log(z) + 1

    faces = np.arange(1, 7)
    moments = LinearConstraint([np.ones(6), faces], [1, 4.5], [1, 4.5])
    result = minimize(entropy, True, np.full(6, 5.0), prox.Box(1e-9), constraints=moments)
    assert result.converged
    # The distribution of most entropy with a given mean is geometric.
    assert np.ptp(np.diff(np.log(result.x))) < 1e-6
    assert result.x @ faces == pytest.approx(4.5, rel=1e-8)


@pytest.mark.parametrize(
    ("f", "rows", "h", "status", "objective"),
    [
        (lambda z: (z[0] * z[1], z[::-1]), ([[1, 1], [1, -1]], [0, -2], [0, 2]), None, "converged", -1),
        (lambda z: (-np.sum(z**4) - z.sum(), -4 * z**3 - 1), (np.eye(2), -2, 2), None, "converged", -36),
        (lambda z: (z @ z / 2 + z.sum(), z + 1), ([1, 1], 0, 0), None, "converged", 0),
        (lambda z: (0.0, 0 * z), ([1, 3], 6, 6), prox.L1(1.0), "converged", 2),
        (lambda z: (-z.sum(), -np.ones(2)), ([1, -1], 1, 1), prox.NonNegative(), "diverged", None),
        (lambda z: (-z.sum(), -np.ones(2)), ([[1, -1], [-1, 1]], 1, INF), None, "infeasible", None),
        (lambda z: (z @ z, 2 * z), ([1, 1], 1.5, INF), prox.L2Ball(1.0), "infeasible", None),
        (lambda z: (z @ z, 2 * z), ([1, 1], 2, 1), None, "infeasible", None),
    ],
    ids=["saddle", "steep", "at zero", "flat", "ray", "ray but no point", "beyond a ball", "crossed"],
)
def test_how_a_users_problem_ends(f, rows, h, status, objective):
    result = minimize(f, True, np.zeros(2), h, constraints=LinearConstraint(*rows))
    assert result.status == status
    assert objective is None or result.objective == pytest.approx(objective, abs=1e-6)


@pytest.mark.parametrize("standardize", [False, True])
def test_regression_is_constrained_in_the_users_units(standardize, tmp_path):
    rng = np.random.default_rng(1)
    X = (rng.standard_normal((40, 5)) + 20) * [1e-3, 1, 1, 30, 1e4]
    y, a = rng.standard_normal(40), np.array([1e-3, 2, -1, 5, 1e4])
    keys = {"type": "regression", "X": X, "y": y, "loss": "squares", "intercept": True}
    path = write_problem(tmp_path, keys | {"standardize": standardize, "constraints": listed(A=a, equals=3)})
    assert cli("solve", path, "-o", tmp_path / "run").code == cli("verify", path, tmp_path / "run").code == 0
    centred = X - X.mean(axis=0)
    system = np.block([[centred.T @ centred / 40, a[:, None]], [a, 0]])
    *z, multiplier = np.linalg.solve(system, np.append(centred.T @ y / 40, 3))
    assert read_arrays(tmp_path / "run")["z"] == pytest.approx(z, rel=1e-6)
    exported = cli("export", tmp_path / "run", "--what", "multipliers").out.splitlines()[1].split(",")
    assert float(exported[1]) == pytest.approx(multiplier, rel=1e-6)
    assert assert_resumes(path, tmp_path, [1, 2, 50]).code == 0
    open_weight = cli("check", path, "--set", "problem.penalty={type: l1, weight: auto}")
    assert (open_weight.code, "give its weight" in open_weight.err) == (2, True)


def test_a_plugin_has_the_key_and_resumes_exactly(tmp_path):
    flags = (
        "--plugin",
        ROOT / "examples/phase_retrieval.py",
        "--set",
        "problem.constraints={A: [1, 1, 1], equals: 1}",
    )
    assert assert_resumes(ROOT / "examples/phase_retrieval.yaml", tmp_path, [3, 11, 500], *flags).code == 0
    assert read_arrays(tmp_path / "whole")["z"].sum() == pytest.approx(1, abs=1e-8)


def test_a_search_finds_the_lowest_vertex_of_a_concave_program(tmp_path):
    rng = np.random.default_rng(3)
    B, c, A = rng.standard_normal((4, 4)), rng.standard_normal(4), rng.standard_normal((5, 4))
    G, Q = np.vstack([A, np.eye(4), -np.eye(4)]), -B.T @ B
    corners = [G[list(rows)] for rows in itertools.combinations(range(13), 4)]
    points = [np.linalg.solve(rows, np.ones(4)) for rows in corners if abs(np.linalg.det(rows)) > 1e-9]
    lowest = min(z @ (Q @ z / 2 + c) for z in points if (G @ z).max() <= 1 + 1e-9)
    assert solve_file(program(tmp_path, Q, c, A, -INF, 1, -1, 1), search=40).objective == pytest.approx(
        lowest
    )


def test_a_corner_without_a_gradient_is_left(tmp_path):
    path = program(tmp_path, np.array([[1.0, -3], [-3, 1]]), np.zeros(2), [1, 1], -INF, 2, 0)
    assert solve_file(path, overrides={"start": [0, 0]}).x == pytest.approx([1, 1])


def test_a_conflict_names_only_its_rows(tmp_path):
    A = [[1, 0, 0], [1, 1, 0], [0, 0, 1], [0, 1, 0], [1, 1, 1]]
    path = program(tmp_path, np.eye(3), np.ones(3), A, [-INF, 3, 0, -INF, 0], [1, INF, 1, 1, 9])
    assert cli("solve", path, "-o", tmp_path / "run").code == 4
    assert read_log(tmp_path / "run")["status"] == "infeasible"
    assert "rows 0, 1, 3 " in read_log(tmp_path / "run")["message"]
    assert cli("verify", path, tmp_path / "run").code == 1


@pytest.mark.parametrize("seed", range(8))
def test_a_conflict_is_irreducible(seed, tmp_path):
    rng = np.random.default_rng(seed)
    A, high = rng.standard_normal((25, 6)), rng.uniform(-2, 0.5, 25)
    result = solve_file(program(tmp_path, np.zeros((6, 6)), np.ones(6), A, -INF, high, -1, 1))
    rows = np.flatnonzero(result.solution["farkas"])
    assert result.status == "infeasible" and (len(rows) == 1 or "irreducible" in result.message)
    statuses = [
        linprog(np.zeros(6), A[kept], high[kept], bounds=(-1, 1)).status
        for kept in (rows, *(rows[rows != row] for row in rows))
    ]
    assert statuses == [2] + [0] * len(rows)


def test_a_conflict_in_the_tenth_digit_is_proved(tmp_path):
    """z₁ ≥ 10⁶, z₂ ≥ z₁ + 10⁻⁴ and z₂ ≤ 10⁶ add up to 0 ≥ 10⁻⁴."""
    A, low = np.array([[1.0, 0], [-1, 1], [0, -1]]), np.array([1e6, 1e-4, -1e6])
    path = program(tmp_path, np.zeros((2, 2)), np.ones(2), A, low, INF)
    result = solve_file(path)
    assert result.status == "infeasible"
    assert result.solution["farkas"] / result.solution["farkas"][0] == pytest.approx(np.ones(3))


def test_an_item_of_the_constraints_can_be_overridden(tmp_path):
    rows = [{"A": [1, 0], "lower": 1}, {"A": [0, 1], "lower": 1}]
    path = write_problem(tmp_path, {"type": "quadratic", "Q": np.eye(2), "constraints": rows})
    assert solve_file(path, overrides={"problem.constraints.1.lower": 3}).x == pytest.approx([1, 3])
    assert "items 0 to 1" in cli("solve", path, "--set", "problem.constraints.2.lower=3").err


def test_a_linear_program_goes_to_highs(tmp_path):
    rng = np.random.default_rng(0)
    A, c = rng.random((8, 15)), -rng.random(15)
    result = solve_file(program(tmp_path, np.zeros((15, 15)), c, A, -INF, 1, 0))
    z = cp.Variable(15, nonneg=True)
    assert result.converged and result.iterations == 1 and "HiGHS" in result.inputs["strategy"]
    assert result.objective == pytest.approx(cp.Problem(cp.Minimize(c @ z), [A @ z <= 1]).solve("CLARABEL"))


def test_a_simplex_as_bounds_and_a_row_gets_the_same_search(tmp_path):
    edges = np.triu(np.random.default_rng(0).random((60, 60)) < 0.5, 1)
    keys = {"type": "quadratic", "Q": -2.0 * (edges + edges.T) - np.eye(60)}
    as_set = solve_file(write_problem(tmp_path, keys | {"h": "simplex"}), search=20)
    box, row = {"type": "box", "lower": 0, "upper": 1}, {"A": [4] * 60, "equals": 4}
    path = write_problem(tmp_path, keys | {"h": box, "constraints": row}, solver={"search": 20})
    assert assert_resumes(path, tmp_path, [1, 100]).code == cli("verify", path, tmp_path / "whole").code == 0
    found = read_arrays(tmp_path / "whole")
    assert found["z"] == pytest.approx(as_set.x)
    # On the support, Qz + 4y = 0. So zᵀQz = −4y.
    assert found["multipliers"] == pytest.approx([-as_set.objective / 2])


@pytest.mark.parametrize(
    ("z", "y", "code"),
    [
        ([0.5, 0.5, 0], [-0.5, 0, 0], 0),
        ([0.4, 0.4, 0], [-0.4, 0, 0], 1),  # Stationary, but infeasible.
        ([0.5, 0.5, 0], [0.5, 0, 0], 1),  # The wrong sign.
        ([0.6, 0.4, 0], [-0.4, 0, -0.2], 1),  # Stationary only with a multiplier on a slack row.
        ([0.6, 0.4, 0], [-1e15, 1e15, 0], 1),  # Multipliers that cancel.
        ([0.4, 0.4, 1e18], [0, 0, 0], 1),  # An entry so large that it might excuse the others.
    ],
)
def test_verify_recomputes_every_condition(z, y, code, tmp_path):
    A, Q = [[1, 1, 0], [1, 1, 0], [1, 0, 0]], np.diag([1.0, 1, 0])
    path = program(tmp_path, Q, np.zeros(3), A, [1, 1, 0], [1, 1, INF])
    solve_file(path, tmp_path / "run")
    (tmp_path / "run/run.json").unlink()
    with h5py.File(tmp_path / "run/solution.h5", "r+") as file:
        file["z"][:], file["multipliers"][:] = z, y
    assert cli("verify", path, tmp_path / "run").code == code


def test_a_child_process_obeys_the_limits_and_gives_the_same_point(tmp_path, monkeypatch):
    direct = solve_file(sample("portfolio"))
    monkeypatch.setattr(convex_program.ConvexProgram, "is_quick", False)
    monkeypatch.setattr(child, "_SHORTEST_WAIT", 1e-3)
    assert solve_file(sample("portfolio"), tmp_path, max_iter=1).status == "max_iter"
    resumed = solve_file(sample("portfolio"), tmp_path, resume=True)
    assert "PIQP" in read_log(tmp_path)["strategy"]
    np.testing.assert_equal(resumed.solution, direct.solution)


def test_a_signal_to_the_whole_job_is_no_failure_of_the_child(tmp_path, monkeypatch):
    monkeypatch.setattr(convex_program.ConvexProgram, "is_quick", False)
    result = child.Child.result

    def signalled(self):
        self.process.send_signal(signal.SIGTERM)
        signal.raise_signal(signal.SIGTERM)
        return result(self)

    with monkeypatch.context() as patch:
        patch.setattr(child.Child, "result", signalled)
        assert solve_file(sample("portfolio"), tmp_path).status == "interrupted"
    assert "Lagrangian" not in read_log(tmp_path)["strategy"]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux ends a process with its parent")
def test_a_child_does_not_outlive_a_killed_run(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    work = f"pipe = open({str(pipe)!r}, 'w'); import time; time.sleep(60)"
    code = f"from {child.__name__} import Child; child = Child(exec, {work!r}, {{}}); input()"
    with subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE) as run, pipe.open() as held:
        run.kill()
        # The pipe ends when the child does.
        assert select.select([held], [], [], 30)[0]


@pytest.mark.parametrize(
    ("constraints", "cause"),
    [
        (LinearConstraint(np.ones(3), 0, 1), "each of the 2 entries"),
        (LinearConstraint([1, np.nan], 0, 1), "NaN"),
        (LinearConstraint([1, 1], np.nan, 1), "NaN"),
        (Bounds(0, 1), "bounds go in h"),
    ],
)
def test_bad_constraints_are_refused(constraints, cause):
    with pytest.raises(InputError, match=cause):
        minimize(lambda z: (z @ z, 2 * z), True, np.ones(2), constraints=constraints)
