"""`minimize` and `solve_file`."""

import math

import numpy as np
import pytest

from ncfista_cli import InputError, Status, minimize, prox, solve_file
from tests.support import cli, read_arrays, read_log, sample


def distance_to(target):
    return (lambda x: np.sum((x - target) ** 2) / 2), (lambda x: x - target)


def rosenbrock(x):
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


def rosenbrock_gradient(x):
    return [-400 * x[0] * (x[1] - x[0] ** 2) - 2 * (1 - x[0]), 200 * (x[1] - x[0] ** 2)]


class UnitBox(prox.Regularizer):
    """The least that a user can write, and in place at that."""

    def value(self, z):
        return 0.0 if np.abs(z).max() <= 1 else math.inf

    def prox(self, w, step):
        return np.clip(w, -1, 1, out=w)


@pytest.mark.parametrize("method", ["auto", "nc", "ad", "ra", "adb", "rab"])
@pytest.mark.parametrize("shape", [(), (1,), (5,), (2, 3, 4)])
def test_a_variable_may_have_any_shape(shape, method):
    target = np.random.default_rng(0).standard_normal(shape)
    result = minimize(*distance_to(target), np.zeros(shape, dtype=int), prox.L1(0.1), method, M=1.1, m=0)
    assert result.status is Status.CONVERGED
    assert result.x.shape == shape
    np.testing.assert_allclose(result.x, np.sign(target) * np.maximum(abs(target) - 0.1, 0), atol=1e-6)


def test_functions_that_work_in_place_move_nothing():
    def gradient(x):
        x -= 2
        return x

    x0 = np.zeros(3)
    result = minimize(distance_to(2)[0], gradient, x0, callback=lambda iterate: iterate.x.fill(9))
    np.testing.assert_allclose(result.x, 2)
    assert not x0.any()


def test_the_callback_sees_every_iteration_and_may_stop_the_run():
    seen = []
    result = minimize(rosenbrock, rosenbrock_gradient, [-1.2, 1], callback=seen.append)
    np.testing.assert_allclose(result.x, 1, atol=1e-3)
    assert [iterate.k for iterate in seen] == list(range(1, result.iterations + 1))
    assert [rosenbrock(iterate.x) for iterate in seen] == result.history["objective"]
    stopped = minimize(rosenbrock, rosenbrock_gradient, [-1.2, 1], callback=lambda iterate: iterate.k == 3)
    assert (stopped.status, stopped.iterations) == ("interrupted", 3)


def test_an_h_without_a_residual_gets_the_guarded_bound():
    target = np.array([3.0, 0.5, -2.0])
    result = minimize(*distance_to(target), [5, 5, 5], UnitBox())
    assert (result.status, result.residual_kind) == ("converged", "guarded_v")
    assert "no closed-form residual" in result.warnings[0]
    assert prox.Box(-1, 1).residual(result.x, result.x - target) <= result.residual <= result.tolerance


def test_f_may_fail_at_a_trial_point():
    barrier = minimize(lambda x: np.sum(100 * x - np.log(x)), lambda x: 100 - 1 / x, [1.0, 2.0])
    np.testing.assert_allclose(barrier.x, 0.01, rtol=1e-5)
    steep = minimize(
        lambda x: 50 * x**2 + math.exp(x**2 - 400),
        lambda x: x * (100 + 2 * math.exp(x**2 - 400)),
        10,
        method="ra",
    )
    assert abs(steep.x) < 1e-5


def test_a_nan_on_the_way_ends_the_run_at_a_finite_point():
    f, gradient = distance_to(10.0)
    result = minimize(f, lambda x: np.where(x < 3, gradient(x), np.nan), [0.0])
    assert result.status in ("diverged", "stalled")
    assert "NaN" in result.message
    assert np.isfinite(result.x).all()


def box_with(**methods):
    return type("Faulty", (UnitBox,), methods)()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"f": lambda x: math.nan}, "f is NaN or infinite at the start"),
        ({"grad": lambda x: x * math.nan}, "the gradient is NaN or infinite at the start"),
        ({"f": lambda x: x}, "f must return one number"),
        ({"f": lambda x: None}, "not NoneType"),
        ({"grad": lambda x: x[:, None]}, "grad returned shape 2 × 1, but the variable has shape 2"),
        ({"grad": lambda x: 1 / 0}, r"grad raised ZeroDivisionError.*test_api.py, line \d+"),
        ({"grad": None}, "grad must be a function"),
        ({"x0": [1j, 2]}, "not complex numbers"),
        ({"x0": []}, "at least one number"),
        ({"h": prox.Simplex}, "must be an instance"),
        ({"h": box_with(prox=lambda self, w, step: w[:1])}, "h.prox returned shape 1"),
        ({"h": box_with(prox=lambda self, w, step: w * math.nan)}, "h.prox returned NaN"),
        ({"h": box_with(value=lambda self, z: z.nope)}, "h.value raised AttributeError"),
        ({"method": "nc"}, "needs bounds on the curvature"),
        ({"maxiter": 5}, "did you mean 'max_iter'"),
    ],
)
def test_a_fault_is_reported_by_name(arguments, words):
    f, gradient = distance_to(1.0)
    with pytest.raises(InputError, match=words):
        minimize(**{"f": f, "grad": gradient, "x0": [0.5, 0.0]} | arguments)


def test_solve_file_gives_what_the_command_gives(tmp_path):
    assert cli("solve", sample("lasso"), "-o", tmp_path, "--method", "ra").code == 0
    log = read_log(tmp_path)
    fresh = solve_file(sample("lasso"), method="ra")
    stored = solve_file(sample("lasso"), tmp_path, resume=True, method="ra")
    for result in (fresh, stored):
        np.testing.assert_array_equal(result.x, read_arrays(tmp_path)["z"])
        for key in ("status", "objective", "residual", "iterations", "counts", "metrics"):
            assert getattr(result, key) == log[key]


def test_minimize_follows_the_same_iterates_as_a_problem_file():
    Q, c = np.array([[4, 1, 0], [1, 3, 1], [0, 1, -2]]), np.array([-1, 0.5, 0.25])
    from_file = solve_file(sample("quadratic"), overrides={"start": [0, 0, 0]}, method="ad", tol=1e-7)
    result = minimize(
        lambda z: z @ Q @ z / 2 + c @ z, lambda z: Q @ z + c, [0, 0, 0], prox.Box(-1, 1), "ad", 1e-7
    )
    np.testing.assert_allclose(result.history["objective"], from_file.history["objective"], rtol=1e-9)


class PositiveL1(prox.L1):
    def prox(self, w, step):
        return np.maximum(super().prox(w, step), 0.0)


class SmallNuclearNorm(prox.NuclearNorm):
    """The nuclear norm of a matrix whose singular values are at most 1."""

    def prox(self, w, step):
        left, values, right = np.linalg.svd(super().prox(w, step))
        return left * np.minimum(values, 1.0) @ right


@pytest.mark.parametrize(
    ("h", "target", "expected"),
    [
        (PositiveL1(0.5), np.array([3.0, -2.0]), [2.5, 0.0]),
        (SmallNuclearNorm(0.5), np.diag([3.0, 0.75]), np.diag([1.0, 0.25])),
    ],
)
def test_a_subclass_with_another_prox_inherits_nothing_that_the_old_one_implies(h, target, expected):
    result = minimize(*distance_to(target), np.zeros_like(target), h)
    assert result.converged
    np.testing.assert_allclose(result.x, expected, atol=1e-6)


def test_a_users_set_within_a_product_holds_from_the_start():
    h = prox.Product([(1, UnitBox()), (1, prox.Zero())])
    assert minimize(*distance_to(5.0), [5, 5], h, max_iter=0).x.tolist() == [1, 5]


def test_a_fault_is_placed_in_the_users_code_and_not_in_ours():
    with pytest.raises(InputError, match=r"f raised AttributeError.*test_api\.py, line"):
        minimize(lambda z: prox.Simplex().prox("z", 1.0), np.ones_like, [1.0])
