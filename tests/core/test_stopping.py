"""Which test `converged` needs, that a right answer passes it, and what a run says when it does not."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime, rosen, rosen_der

from ncfista_cli import minimize, prox, solve_file
from ncfista_cli.core.checking import Checker
from ncfista_cli.core.status import stalled
from tests.support import cli, read_log, write_problem

RNG = np.random.default_rng(0)
X = RNG.standard_normal((80, 8))
EXACT, NOISE = X @ RNG.standard_normal(8), RNG.standard_normal(80)
TARGETS = {
    "an exact fit": EXACT,
    "a loose fit": EXACT + 5 * NOISE,
    "z = 0": NOISE - X @ np.linalg.lstsq(X, NOISE)[0],
}


def least_squares(X, y, weight=1.0):
    def f(z):
        misfit = X @ z.astype(X.dtype) - y
        return weight * (misfit @ misfit) / 2, weight * (X.T @ misfit)

    return f


@pytest.fixture
def tiny(tmp_path):
    """Its gradients are so small that the paper's test passes every point."""
    return write_problem(tmp_path, {"type": "quadratic", "Q": 1e-12 * X.T @ X, "c": -1e-12 * X.T @ EXACT})


def verdict(problem, run, *flags):
    done = cli("verify", problem, run, "--json", *flags)
    return done.code, json.loads(done.out), done.err


def test_the_rule_follows_what_the_user_gives(tiny, tmp_path):
    rules = {
        "abs_tol": ("--set", "solver.abs_tol=1e-7", "--method", "ra"),
        "paper": ("--tol", 1e-7, "--method", "ra"),
        "paper_and_relative": ("--tol", 1e-7),
    }
    for rule, flags in rules.items():
        assert cli("solve", tiny, "-o", tmp_path / rule, *flags).code == 0
        log, (code, found, _) = read_log(tmp_path / rule), verdict(tiny, tmp_path / rule)
        assert (log["stopping"], code) == (rule, 0)
        assert found["relative_residual"] == pytest.approx(log["relative_residual"])
        assert (log["relative_residual"] <= 1e-7) == (rule == "paper_and_relative")
        assert len(log["warnings"]) == len(found["warnings"]) == (rule == "paper")
    assert cli("solve", tiny, "-o", tmp_path / "default", "--method", "ra", "--max-iter", 5).code == 3
    code, found, _ = verdict(tiny, tmp_path / "default")
    assert (code, "relative residual" in found["faults"][0]) == (1, True)


def test_a_log_of_the_first_release_is_verified_by_the_papers_test(tiny, tmp_path):
    cli("solve", tiny, "-o", tmp_path / "run", "--method", "ra", "--tol", 1e-7)
    log = read_log(tmp_path / "run")
    del log["stopping"], log["relative_residual"]
    log["method"] = log["settings"]["solver"]["method"] = "auto"
    (tmp_path / "run/run.json").write_text(json.dumps(log))
    code, _, err = verdict(tiny, tmp_path / "run")
    assert (code, "relative residual" in err) == (0, True)


def test_a_run_within_the_papers_tolerance_still_saves_checkpoints(tiny, tmp_path, monkeypatch):
    saved = []
    monkeypatch.setattr(
        "ncfista_cli.store.checkpoint._Encoder.encode", lambda self, item: saved.append(item.k)
    )
    cli("solve", tiny, "-o", tmp_path / "run", "--method", "ra", "--max-iter", 5, "--checkpoint-every", 1e-9)
    assert saved[:5] == [1, 2, 3, 4, 5]


@pytest.mark.parametrize("name", TARGETS)
@pytest.mark.parametrize("method", ["auto", "rab"])
@pytest.mark.parametrize("weight", [1.0, 1e8])
def test_a_right_answer_does_not_stall(name, method, weight):
    best = np.linalg.lstsq(X, TARGETS[name])[0]
    for start in (np.ones(8), best):
        result = minimize(least_squares(X, TARGETS[name], weight), True, start, method=method)
        assert result.converged, result.message
        assert result.residual <= result.tolerance
        assert_allclose(result.x, best, atol=1e-6)


@pytest.mark.parametrize("name", [*TARGETS, "y = 0"])
@pytest.mark.parametrize("start", ["default", [1] * 8])
def test_nor_does_that_of_a_regression(name, start, tmp_path):
    y = 1e8 * TARGETS.get(name, np.zeros(80))
    path = write_problem(tmp_path, {"type": "regression", "X": X, "y": y, "loss": "squares"}, start=start)
    result = solve_file(path)
    assert result.converged, result.message
    assert_allclose(result.x, np.linalg.lstsq(X, y)[0], atol=1e-7 * np.abs(y).max())


@pytest.mark.parametrize("name", TARGETS)
def test_a_gradient_in_single_precision(name):
    best, single = np.linalg.lstsq(X, TARGETS[name])[0], least_squares(*map(np.float32, (X, TARGETS[name])))

    def mixed(z):
        value, gradient = single(z)
        return float(value) + 1e-9 * z @ z, gradient + 2e-9 * z

    for f in (single, mixed):
        for start in (np.ones(8), best):
            result = minimize(f, True, start)
            assert result.converged, result.message
            assert_allclose(result.x, best, atol=1e-5)


def test_a_gradient_from_forward_differences():
    result = minimize(rosen, lambda x: approx_fprime(x, rosen), [-1.2, 1])
    assert result.converged
    assert_allclose(result.x, 1, atol=1e-4)


@pytest.mark.parametrize(("power", "start", "method"), [(2, 5, "auto"), (4, 1000, "auto"), (6, 100, "rab")])
def test_a_minimum_at_zero(power, start, method):
    result = minimize(
        lambda x: np.sum(x**power), lambda x: power * x ** (power - 1), [start, -1], method=method
    )
    assert result.converged
    assert not result.x.any()


def test_zero_is_not_taken_for_a_minimum_from_far_away():
    result = minimize(lambda x: x**4 - x**2, lambda x: 4 * x**3 - 2 * x, 1e12)
    assert abs(result.x) == pytest.approx(0.5**0.5)


def test_one_entry_at_zero_in_a_flat_valley():
    result = minimize(lambda x: x[0] ** 4 + (x[1] - 1) ** 2, lambda x: [4 * x[0] ** 3, 2 * x[1] - 2], [3, 3])
    assert result.converged
    assert_allclose(result.x, [0, 1], atol=1e-5)


@pytest.mark.parametrize("method", ["auto", "ad", "rab"])
@pytest.mark.parametrize(
    ("gradient", "words"),
    [
        (lambda x: -rosen_der(x), "has the wrong sign"),
        (lambda x: rosen_der(x) * [1, -1], "differences of f give"),
        (lambda x: rosen_der(x) + np.array([0, 3]), "is not that of f"),
    ],
)
def test_a_wrong_gradient_is_named_early(gradient, words, method):
    result = minimize(rosen, gradient, [-1.2, 1], method=method)
    assert (result.status, words in result.message) == ("stalled", True)
    assert result.iterations <= 128


def test_a_slope_that_rounding_hides_is_not_converged():
    def f(x):
        across = x[0] - 1.3 * x[1]
        return across**2 + x[0], [2 * across + 1, -2.6 * across]

    # No ray of floating-point numbers stays in that valley, so nothing proves it unbounded.
    result = minimize(f, True, [1, 2])
    assert (result.status, "may be unbounded" in result.message) == ("stalled", True)


def test_a_kink_is_not_blamed_on_rounding():
    result = minimize(
        lambda x: np.abs(x - np.pi).sum() + 0.1 * x.sum(),
        lambda x: np.where(x < np.pi, -0.9, 1.1),
        [1.0],
        prox.Zero(),
    )
    assert (result.status, "kink" in result.message) == ("stalled", True)


def test_separable_classes_under_a_bounded_penalty(tmp_path):
    keys = {"type": "regression", "X": X, "y": 1.0 * (X[:, 0] > 0), "loss": "logistic", "intercept": True}
    for name, is_warned in (("mcp", True), ("scad", True), ("l1", False)):
        result = solve_file(write_problem(tmp_path, keys | {"penalty": {"type": name, "weight": 0.02}}))
        assert any("separable" in warning for warning in result.warnings) == is_warned


def test_a_triangular_q_is_warned_of_and_can_be_mirrored(tmp_path):
    Q, c = X.T @ X, np.ones(8)
    keys = {"type": "quadratic", "Q": np.triu(Q), "c": c}
    assert "triangular: true" in solve_file(write_problem(tmp_path, keys)).warnings[0]
    mirrored = solve_file(write_problem(tmp_path, keys | {"triangular": True}))
    assert_allclose(mirrored.x, np.linalg.solve(Q, -c), rtol=1e-5)
    assert not mirrored.warnings
    assert cli("check", write_problem(tmp_path, keys | {"Q": Q, "triangular": True})).code == 2


def test_a_stall_is_checked_once_at_its_best_point(monkeypatch):
    checks, check = [], Checker.check

    def counted(self, point, *, thorough):
        checks.append(point)
        return check(self, point, thorough=thorough)

    def stuck(self, state):
        raise stalled("no step")

    monkeypatch.setattr(Checker, "check", counted)
    monkeypatch.setattr("ncfista_cli.methods.adaptive.Adaptive.step", stuck)
    result = minimize(np.sum, np.ones_like, [1.0], method="ad")
    assert (result.status, result.objective) == ("stalled", 1.0)
    assert len(checks) == 1
