"""What every h in the registry must satisfy."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose

from ncfista_cli.specs.regularizers import REGULARIZERS
from tests.prox.cases import CASES, ONE_ENTRY, points


def over(cases):
    return pytest.mark.parametrize("case", cases, ids=lambda case: case.keys["type"])


def test_every_built_in_type_has_cases():
    built_in = {name for name in REGULARIZERS if REGULARIZERS[name].__module__.startswith("ncfista_cli.")}
    assert built_in == {case.keys["type"] for case in CASES} == set(ONE_ENTRY)


@over(CASES)
def test_prox_and_value_agree_with_cvxpy(case):
    z, target, step = cp.Variable(case.shape), cp.Parameter(case.shape), 0.8
    penalty, constraints = case.model(z)
    problem = cp.Problem(cp.Minimize(penalty + cp.sum_squares(z - target) / (2 * step)), constraints)
    for w in points(case.shape, repeats=2):
        target.value = w
        problem.solve(solver=cp.CLARABEL)
        y, value = case.h.prox_with_value(w, step)
        assert_allclose(y, z.value, atol=2e-3)
        assert value + norm(y - w) ** 2 / (2 * step) == pytest.approx(problem.value, rel=1e-6, abs=1e-6)
        assert value == pytest.approx(case.h.value(y))
        z.value = y
        assert all(np.max(constraint.violation()) < 1e-12 for constraint in constraints)


@over(CASES)
def test_arguments_are_neither_changed_nor_shared(case):
    for w in points(case.shape):
        w.flags.writeable = False
        y = case.h.prox(w, 1.0)
        assert y.shape == w.shape and not np.shares_memory(y, w)
        y.flags.writeable = False
        case.h.value(y), case.h.residual(y, w), case.h.violation(w)
        assert_allclose(case.h.prox(np.asfortranarray(w), 1.0), y, atol=1e-14)


@over(CASES)
@pytest.mark.parametrize("size", [1e-12, 1e-6, 1, 1e6, 1e12])
def test_a_prox_output_is_feasible_and_stationary(case, size):
    h = case.h
    for w in points(case.shape, repeats=8):
        w = size * w
        for step in (0.3, 1.0, size):
            y = h.prox(w, step)
            assert h.violation(y) < 1e-14
            assert h.residual(y, (y - w) / step) <= 1e-12 * (norm(w) + norm(y)) / step


@over([case for case in CASES if case.scaled(2.0)])
@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_units_do_not_matter(case, scale):
    h = case.scaled(scale)
    for w, gradient in zip(points(case.shape), points(case.shape, seed=1), strict=True):
        y, expected = h.prox(scale * w, 0.77), case.h.prox(w, 0.77)
        assert_allclose(y / scale, expected, atol=1e-11)
        if np.unique(w).size == w.size:
            residual = h.residual(y, scale * gradient) / scale
            assert residual == pytest.approx(case.h.residual(expected, gradient), abs=1e-9)


@over(CASES)
def test_residual_is_the_limit_of_the_gradient_mapping(case):
    rng, h, step = np.random.default_rng(2), case.h, 1e-7
    for w in points(case.shape, repeats=8):
        y = h.prox(w, 0.77)
        for gradient in (rng.standard_normal(w.shape), y - w + 0.1 * rng.standard_normal(w.shape)):
            limit = (y - h.prox(y - step * gradient, step)) / step
            assert h.residual(y, gradient) == pytest.approx(norm(limit), rel=1e-4, abs=1e-6)
            if (least := h.least_norm(y, gradient)) is not None:
                assert_allclose(least, limit, rtol=1e-4, atol=1e-5)


@over(CASES)
def test_a_point_near_a_kink_or_boundary_is_not_certified(case):
    """Moving 1e-10 towards a generic point of dom h leaves only the normals that the two share."""
    rng, h = np.random.default_rng(3), case.h
    generic = np.mean([h.prox(3 * rng.standard_normal(case.shape), 1e-3) for _ in range(50)], axis=0)
    for w in points(case.shape):
        y = h.prox(w, 0.77)
        gradient = (y - w) / 0.77
        near, far = (h.residual(y + share * (generic - y), gradient) for share in (1e-10, 1e-5))
        assert near == pytest.approx(far, rel=1e-2, abs=1e-3)


@over(CASES)
def test_violation_tells_inside_from_outside(case):
    z = cp.Variable(case.shape)
    constraints = case.model(z)[1]
    for w in points(case.shape):
        z.value = w
        outside = any(np.max(constraint.violation()) > 1e-9 for constraint in constraints)
        assert (case.h.violation(w) > 1e-9) == outside


@over(CASES)
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_non_finite_input_does_not_raise(case, bad):
    h, w = case.h, next(points(case.shape))
    y = h.prox(w, 1.0)
    w.flat[0] = bad
    with np.errstate(all="ignore"):
        for broken in (w, np.full(case.shape, bad)):
            outputs = [h.prox(broken, 1.0), h.prox_with_value(broken, 1.0)[0], h.residual(y, broken)]
            h.value(broken), h.violation(broken), h.residual(broken, broken)
            assert outputs[0].shape == case.shape
            assert not np.isnan(bad) or all(np.isnan(output).any() for output in outputs)


@pytest.mark.parametrize("name", ONE_ENTRY)
def test_one_entry(name):
    h, *expected = ONE_ENTRY[name]
    h.check_shape((1,))
    for w, target in zip(np.array([[-3.0], [3.0]]), expected, strict=True):
        y = h.prox(w, 1.0)
        assert_allclose(y, [target], rtol=1e-15)
        assert h.residual(y, y - w) < 1e-14
