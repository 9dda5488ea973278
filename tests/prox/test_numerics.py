"""Fast paths, large sizes and awkward data."""

import numpy as np
import pytest
import scipy.sparse
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq, minimize_scalar

from ncfista_cli import prox
from ncfista_cli.linalg import dense
from ncfista_cli.prox.simplex import project_simplex, simplex_shift


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("size", [2, 50, 20_000])
@pytest.mark.parametrize("spread", [0, 1e-7, 1e-3, 1])
def test_simplex_projection_matches_root_finding(rng, size, spread):
    w = spread * rng.standard_normal(size)
    threshold = brentq(lambda t: np.maximum(w - t, 0).sum() - 1, w.max() - 2, w.max(), xtol=1e-18)
    assert_allclose(project_simplex(w), np.maximum(w - threshold, 0), atol=1e-14)
    assert project_simplex(w + 1e12).sum() == pytest.approx(1, abs=1e-13)


def test_simplex_shift_minimises_its_objective(rng):
    for support in (0, 1, 3, 10):
        on, off = rng.standard_normal(support), rng.standard_normal(20)

        def objective(t, on=on, off=off):
            return norm(on + t) ** 2 + norm(np.minimum(off + t, 0)) ** 2

        best = minimize_scalar(objective, bounds=(-9, 9), method="bounded").fun
        assert objective(simplex_shift(on, off)) <= best + 1e-12


def test_caps_that_fill_the_total_are_met_exactly(rng):
    for _ in range(50):
        y = prox.CappedSimplex(0.3, 0.1).prox(rng.permutation(8) + 0.1 * rng.random(8), 1.0)
        assert sorted(y) == [0.0] * 5 + [0.1] * 3


@pytest.mark.parametrize(
    "h",
    [
        prox.Box(-0.5, 1),
        prox.L1(0.5),
        prox.Simplex(900),
        prox.CappedSimplex(900.5),
        prox.L1Ball(900),
        prox.L2Ball(),
        prox.LinfNorm(900),
        prox.SortedL1(np.linspace(2, 0, 10_000)),
        prox.TotalVariation(2),
        prox.GroupL1(4, 2),
        prox.SecondOrderCone(),
        prox.NuclearNorm(10),
        prox.NuclearBall(50),
        prox.PSDCone(),
        prox.Spectraplex(5),
        prox.Spectraplex(200),
        prox.Fantope(7),
        prox.HalfSpace(np.ones(10_000), -1e3),
    ],
    ids=lambda h: type(h).__name__,
)
def test_residual_at_ten_thousand_entries(rng, h):
    w, gradient = rng.standard_normal((2, 10_000))
    y = h.prox(w, 1.0)
    assert h.violation(y) < 1e-13
    assert h.residual(y, y - w) < 1e-12 * norm(w)
    limit = norm(y - h.prox(y - 1e-8 * gradient, 1e-8)) / 1e-8
    assert h.residual(y, gradient) == pytest.approx(limit, rel=1e-3)


@pytest.mark.parametrize("rank", [1, 2, 5])
def test_a_low_rank_spectraplex_solution_is_certified_without_eigenvalues(rng, monkeypatch, rank):
    basis = np.linalg.qr(rng.standard_normal((120, 120)))[0]
    z = (basis[:, :rank] * rng.dirichlet(np.ones(rank))) @ basis[:, :rank].T
    skew = np.triu(rng.standard_normal(z.shape))
    gradient = (basis[:, rank:] * rng.uniform(0.1, 5, 120 - rank)) @ basis[:, rank:].T
    monkeypatch.delattr(np.linalg, "eigh")
    monkeypatch.delattr(np.linalg, "eigvalsh")
    assert prox.Spectraplex().residual(z, gradient - 7 * np.eye(120) + skew - skew.T) < 1e-11
    assert prox.Spectraplex().violation(z) < 1e-14


def test_a_thin_factor_does_not_hide_what_lies_off_the_diagonal():
    z = np.zeros((20, 20))
    z[0, 0], z[3, 4], z[4, 3] = 1, 1e-6, 1e-6
    assert prox.Spectraplex().violation(z) == pytest.approx(1e-6)


@pytest.mark.parametrize("weight", [1e-9, 0.1, 3, 1e9])
def test_total_variation_meets_its_optimality_conditions(rng, weight):
    for w in (rng.standard_normal(500).cumsum(), rng.integers(0, 3, 500).astype(float)):
        y = prox.TotalVariation(weight).prox(w, 1.0)
        dual, jumps = (y - w).cumsum(), np.diff(y)
        assert abs(dual[-1]) < 1e-10 and np.abs(dual).max() <= weight + 1e-10
        assert_allclose(dual[:-1][jumps != 0], weight * np.sign(jumps[jumps != 0]), atol=1e-10)


@pytest.mark.parametrize("offset", [0.0, 1.0])
def test_a_far_point_on_the_normal_lands_on_the_boundary(offset):
    normal = np.array([1.0, 1.0, 3.0])
    h, w = prox.HalfSpace(normal, offset), 1e12 * normal
    y = h.prox(w, 1.0)
    assert normal @ y == pytest.approx(offset, abs=1e-15)
    assert h.residual(y, y - w) < 1e-15 * norm(w)


def test_equations_may_be_sparse_and_badly_scaled():
    h = prox.AffineSet(scipy.sparse.csr_array([[1e-20, 0, 0], [0, 1e5, 0], [0, 0, 0]]), [2e-20, 3e5, 0])
    assert_allclose(h.prox(np.ones(3), 1.0), [2, 3, 1])


@pytest.mark.parametrize(
    "kind", [prox.L1, prox.SortedL1, prox.L2Norm, prox.LinfNorm, prox.TotalVariation, prox.NuclearNorm]
)
def test_a_zero_weight_is_no_penalty(rng, kind):
    w = rng.standard_normal(9)
    assert_allclose(kind(0).prox(w, 1.0), w)
    for z in (np.zeros(9), np.ones(9)):
        assert kind(0).residual(z, w) == pytest.approx(norm(w))


def test_a_product_has_no_residual_if_a_block_has_none():
    class Halving(prox.Regularizer):
        def value(self, z):
            return norm(z) ** 2 / 2

        def prox(self, w, step):
            return w / (1 + step)

    h = prox.Product([(1, prox.NonNegative()), (2, Halving())])
    assert_array_equal(h.prox(np.array([-1.0, 2, 4]), 1.0), [0, 1, 2])
    assert h.residual(np.ones(3), np.ones(3)) is None


def test_svd_survives_a_failure_of_divide_and_conquer(rng, monkeypatch):
    def fail(*args, **kwargs):
        raise np.linalg.LinAlgError("SVD did not converge")

    matrix = rng.standard_normal((5, 3))
    expected = np.linalg.svd(matrix, compute_uv=False)
    monkeypatch.setattr(np.linalg, "svd", fail)
    left, values, right = dense.svd(matrix)
    assert_allclose((left * values) @ right, matrix)
    assert_allclose(dense.singular_values(matrix), expected)
