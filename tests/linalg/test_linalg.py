import numpy as np
import pytest
from scipy import sparse

from ncfista_cli.linalg import parallel
from ncfista_cli.linalg.eigen import eigenpairs_above, spectrum_ends
from ncfista_cli.linalg.low_rank import SparsePlusLowRank
from ncfista_cli.linalg.pattern import Pattern
from ncfista_cli.linalg.refine import refined


def with_spectrum(values, rng):
    basis = np.linalg.qr(rng.standard_normal((len(values), len(values))))[0]
    return (basis * values) @ basis.T, basis


@pytest.mark.parametrize("top", [[5, 3], [5, 3, 1.0001], [2] * 9, [5, 5, 5, 1.5, 1.5]])
def test_no_eigenvalue_above_the_cutoff_is_missed_from_a_misleading_guess(top):
    rng = np.random.default_rng(0)
    matrix, basis = with_spectrum(np.concatenate([top, rng.uniform(-1, 0.9999, 200 - len(top))]), rng)
    values, vectors = eigenpairs_above(matrix, lambda _: 1.0, basis[:, :1].copy())
    np.testing.assert_allclose(values, top, atol=1e-11)
    np.testing.assert_allclose(matrix @ vectors, vectors * values, atol=1e-10)


@pytest.mark.parametrize("shape", [(90, 200), (200, 90)])
@pytest.mark.parametrize("count", [0, 3, 25])
def test_matrix_free_triplets_widen_past_the_level(shape, count):
    rng = np.random.default_rng(1)
    parts = (
        sparse.random_array(shape, density=0.1, rng=rng, format="csr"),
        *(rng.standard_normal((n, 2)) for n in shape),
    )
    expected = np.linalg.svd(parts[0].toarray() + parts[1] @ parts[2].T, compute_uv=False)
    level = expected[max(count - 1, 0) : count + 1].mean() * (1 if count else 1.1)
    found = SparsePlusLowRank(*parts).triplets_above(level, None, 90, 1e-13)
    np.testing.assert_allclose(found.values, expected[:count], rtol=1e-9)


def test_spectrum_ends_of_a_large_operator_enclose_the_spectrum():
    values = np.linspace(-3, 40, 3000)
    least, largest = spectrum_ends(lambda block: values[:, None] * block, len(values))
    assert -3.05 < least <= -3
    assert 40 <= largest < 40.2


@pytest.mark.parametrize("density", [0.002, 0.3])
def test_threaded_kernels_equal_the_dense_products_for_any_thread_count(density, monkeypatch):
    monkeypatch.setattr(parallel, "_SMALLEST_PIECE", 40)
    rng = np.random.default_rng(2)
    matrix = sparse.random_array((700, 900), density=density, rng=rng, format="csr")
    left, right = rng.standard_normal((700, 4)), rng.standard_normal((900, 4))
    rows, cols = matrix.nonzero()
    expected = matrix.toarray() @ right, matrix.toarray().T @ left, (left @ right.T)[rows, cols]
    results = []
    for threads in (1, 3):
        with parallel.kernel_threads(threads):
            sampled = Pattern(rows, cols, matrix.shape).sample(left, right)
            results.append((parallel.times(matrix, right), parallel.times(matrix.T, left), sampled))
    for one, three, dense in zip(*results, expected, strict=True):
        np.testing.assert_array_equal(one, three)
        np.testing.assert_allclose(one, dense, atol=1e-12)


@pytest.mark.parametrize("width", [1, 5, 40])
def test_blocks_on_a_matrix_of_medium_size_give_the_same_for_any_thread_count(width, monkeypatch):
    monkeypatch.setattr(parallel, "_SMALLEST_PIECE", 4000)
    rng = np.random.default_rng(2)
    matrix = sparse.random_array((100, 120), density=0.5, rng=rng, format="csr")
    rows, results = rng.standard_normal((width, 100)), []
    for threads in (1, 3):
        with parallel.kernel_threads(threads):
            results.append([parallel.rows_times(rows, matrix), parallel.times(matrix.T, rows.T).T])
    np.testing.assert_array_equal(*results)
    np.testing.assert_allclose(results[0], [rows @ matrix.toarray()] * 2, atol=1e-12)


@pytest.mark.parametrize("top", [[5, 3], [9, 1.01, 1.001], [2, 2, 2]])
def test_refinement_from_a_near_guess_needs_no_full_decomposition(top):
    rng = np.random.default_rng(3)
    matrix, basis = with_spectrum(np.concatenate([top, rng.uniform(-1, 0.95, 200 - len(top))]), rng)
    guess = basis[:, : len(top)] + 1e-4 * rng.standard_normal((200, len(top)))
    values, vectors, _ = refined(matrix, lambda _: 1.0, guess)
    np.testing.assert_allclose(values, top, atol=1e-12)
    np.testing.assert_allclose(matrix @ vectors, vectors * values, atol=1e-11)
    assert refined(matrix, lambda _: 1.0, guess[:, :-1]) is None


def test_threads_handle_overflow_as_their_caller_does():
    with parallel.kernel_threads(2), np.errstate(over="raise"), pytest.raises(FloatingPointError):
        parallel.in_parallel(np.exp, [np.array([1e4]), np.array([1e4])])
