"""An f that is undefined beyond some rows, or whose slope is infinite on the boundary of dom h."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, brentq
from scipy.special import softmax, xlogy

from ncfista_cli import InputError, minimize, prox


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("start", [0.0, 7.0])
def test_f_is_called_only_within_the_kept_rows(start, seed):
    rng = np.random.default_rng(seed)
    A, b, target = rng.standard_normal((12, 5)), rng.uniform(1, 2, 12), 5 * rng.standard_normal(5)

    def f(z):
        assert (A @ z <= b).all() and abs(z.sum()) < 1e-8
        return np.sum(np.cosh((z - target) / 3)), np.sinh((z - target) / 3) / 3

    rows = [
        LinearConstraint(A, ub=b, keep_feasible=True),
        LinearConstraint(np.ones(5), 0, 0, keep_feasible=True),
    ]
    result = minimize(f, True, np.full(5, start), constraints=rows, search=2)
    z, y = result.x, result.solution["multipliers"]
    assert result.converged and y[:12].any()
    assert f(z)[1] + y[:12] @ A + y[12] == pytest.approx(0, abs=1e-6)
    assert np.minimum(y[:12], b - A @ z) == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "ra"}, "use auto"),
        ({"h": prox.L2Ball(1.0)}, "needs an h that is"),
        ({"h": prox.Box(2, 3)}, "no point that meets the rows"),
    ],
)
def test_where_rows_cannot_be_kept(options, cause):
    row = LinearConstraint([1, 1], 0, 1, keep_feasible=True)
    with pytest.raises(InputError, match=cause):
        minimize(lambda z: (z @ z, 2 * z), True, np.zeros(2), constraints=row, **options)


@pytest.mark.parametrize(("sides", "mean"), [(6, 5.9), (40, 4.0)])
@pytest.mark.parametrize("form", ["a row", "two rows", "a tilt", "a tilt and rab"])
def test_the_most_entropy_for_a_given_mean(sides, mean, form):
    faces = np.arange(1.0, sides + 1)
    tilt = brentq(lambda t: softmax(t * faces) @ faces - mean, -5, 5)
    h, rows, c = prox.Simplex(), LinearConstraint(faces, mean, mean), 0 * faces
    if form == "two rows":
        h, rows = prox.NonNegative(), [rows, LinearConstraint(np.ones(sides), 1, 1)]
    elif "tilt" in form:
        rows, c = None, tilt * faces
    f, start = lambda p: (xlogy(p, p).sum() - c @ p, np.log(p) + 1 - c), np.full(sides, 1 / sides)
    result = minimize(f, True, start, h, "rab" if "rab" in form else "auto", constraints=rows)
    assert result.converged
    assert result.x == pytest.approx(softmax(tilt * faces), abs=1e-6)
