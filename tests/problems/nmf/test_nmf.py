"""Missing entries, names and the loadings of new rows."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, sparse
from sklearn.decomposition import NMF

from benchmarks.matrices import word_counts
from ncfista_cli.problems.nmf.fitted import FittedNmf
from ncfista_cli.problems.nmf.incomplete import factorisation
from ncfista_cli.problems.nmf.nndsvd import leading_triplets, rotated
from ncfista_cli.problems.nmf.penalty import Penalty
from tests.support import cli, read_arrays, read_log, write_problem


def low_rank(rng, shape=(40, 25), rank=3):
    V, W = rng.random((shape[0], rank)) ** 3, rng.random((rank, shape[1])) ** 3
    return V @ W + 0.01 * rng.random(shape)


def with_gaps(rng, X, share):
    return np.where(rng.random(X.shape) < share, np.nan, X)


def solved(directory, X, **solver):
    path = write_problem(directory, {"type": "nmf", "X": X, "rank": 3}, solver=solver)
    assert cli("solve", path, "-o", directory / "out", "-q").code == 0
    return read_log(directory / "out"), read_arrays(directory / "out")


def table_of(finished):
    assert finished.code == 0, finished.err
    return pd.read_csv(io.StringIO(finished.out), index_col=0)


@pytest.mark.parametrize("method", ["auto", "anls", "rab"])
@pytest.mark.parametrize(("share", "form"), [(0.01, np.array), (0.4, np.array), (0.2, sparse.csr_array)])
def test_gaps_are_left_out(tmp_path, method, share, form):
    rng = np.random.default_rng(0)
    full = low_rank(rng)
    X = with_gaps(rng, full, share)
    log, arrays = solved(tmp_path, form(X), method=method, m0=0.1)
    V, W = arrays["V"], arrays["W"]
    misfit = np.nan_to_num(V @ W - X)
    slopes = [slope[(f > 0) | (slope < 0)] for f, slope in ((V, misfit @ W.T), (W, V.T @ misfit))]
    assert log["objective"] == pytest.approx(0.5 * np.sum(misfit**2), rel=1e-8)
    assert log["residual"] == pytest.approx(np.linalg.norm(np.concatenate(slopes)), rel=1e-5)
    assert np.sqrt(np.mean((V @ W - full)[np.isnan(X)] ** 2)) < 0.1 * full.std()


def test_gaps_in_any_units(tmp_path):
    rng = np.random.default_rng(1)
    X = with_gaps(rng, low_rank(rng), 0.4)
    found = [solved(tmp_path / str(unit), X * unit)[0]["objective"] / unit**2 for unit in (1e-8, 1, 1e8)]
    assert found == pytest.approx([found[1]] * 3, rel=1e-4)


@pytest.mark.parametrize("method", ["auto", "anls"])
def test_a_row_with_too_few_entries_is_named(tmp_path, method):
    X = low_rank(np.random.default_rng(2))
    X[7], X[9, 1:] = np.nan, np.nan
    log, arrays = solved(tmp_path, X, method=method)
    assert "2 row(s) have fewer known entries" in log["warnings"][0] and "'7', '9'" in log["warnings"][0]
    assert not arrays["V"][7].any()


def test_names_reach_the_tables_and_match_new_columns(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(3)
    frame = pd.DataFrame(low_rank(rng), [f"g{k}" for k in range(40)], [f"s{k}" for k in range(25)])
    frame.to_csv("x.csv")
    (tmp_path / "p.yaml").write_text(cli("init", "nmf", "x.csv").out)
    assert cli("solve", "p.yaml", "-o", "out", "-q", "--set", "problem.rank=3").code == 0
    V, W = (table_of(cli("export", "out", "--what", part)) for part in "VW")
    assert ((V @ W) - frame).abs().max(axis=None, skipna=False) < 0.02

    new = frame.iloc[:8].mask(rng.random((8, 25)) < 0.3)
    new.iloc[:, ::-1].to_csv("new.csv")
    expected = [optimize.nnls(W[row.dropna().index].T, row.dropna())[0] for _, row in new.iterrows()]
    loadings = table_of(cli("predict", "out", "--data", "new.csv"))
    assert list(loadings.index) == list(new.index)
    np.testing.assert_allclose(loadings, expected, atol=1e-7)
    np.testing.assert_allclose(table_of(cli("predict", "out", "--data", "x.csv")), V, atol=1e-3)

    for wrong, message in ((new.drop(columns="s4"), "'s4'"), (-new, "negative"), (frame.T, "transpose")):
        wrong.to_csv("wrong.csv")
        refused = cli("predict", "out", "--data", "wrong.csv")
        assert refused.code == 2 and message in refused.err


@pytest.mark.parametrize("unit", [1e-8, 1.0, 1e8])
def test_spare_components_never_reach_a_solution(tmp_path, unit):
    X = unit * word_counts(np.random.default_rng(0), 150, 200, topics=14)
    path = write_problem(tmp_path, {"type": "nmf", "X": X, "rank": 10})
    assert cli("solve", path, "-o", tmp_path / "whole", "-q").code == 0
    assert cli("solve", path, "-o", tmp_path / "out", "-q", "--max-iter", 4).code == 3
    early, log = read_arrays(tmp_path / "out"), read_log(tmp_path / "out")
    misfit = X.toarray() - early["V"] @ early["W"]
    assert len(early["W"]) == 10
    assert min(log["history"]["objective"]) == pytest.approx(0.5 * np.sum(misfit**2), rel=1e-4)
    assert cli("solve", path, "-o", tmp_path / "out", "-q", "--resume").code == 0
    assert np.array_equal(read_arrays(tmp_path / "out")["W"], read_arrays(tmp_path / "whole")["W"])
    peer = NMF(10, random_state=0, max_iter=2000).fit(X / unit).reconstruction_err_ ** 2 / 2
    assert read_log(tmp_path / "out")["objective"] / unit**2 < 1.005 * peer


def test_the_rotation_parts_topics_that_singular_vectors_mix():
    rng = np.random.default_rng(0)
    V, W = (np.eye(6)[:, np.arange(size) % 6] * rng.uniform(0.5, 1, size) for size in (120, 60))
    V, W = (factor / np.linalg.norm(factor, axis=1, keepdims=True) for factor in (V, W))
    Vt, found = rotated(leading_triplets(sparse.csr_array(V.T @ W), 6, rng))
    np.testing.assert_allclose(Vt.T @ found, V.T @ W, atol=1e-4)


@pytest.mark.parametrize("true_rank", [0, 1, 11])
def test_sparse_data_of_low_rank_is_fitted(tmp_path, true_rank):
    X = np.zeros((60, 45))
    X[: 3 * true_rank, : 2 * true_rank] = np.kron(np.diag(1.0 + np.arange(true_rank)), np.ones((3, 2)))
    path = write_problem(tmp_path, {"type": "nmf", "X": sparse.csr_array(X), "rank": 11})
    assert cli("solve", path, "-o", tmp_path / "out", "-q").code == 0
    arrays = read_arrays(tmp_path / "out")
    np.testing.assert_allclose(arrays["V"] @ arrays["W"], X, atol=1e-3)


def test_empty_margins_are_no_gaps_but_a_named_code_is(tmp_path):
    (tmp_path / "x.csv").write_text("1,2,99,\n4,99,7,\n,,,\n7,8,1,\n99,2,5,\n")
    (tmp_path / "p.yaml").write_text("problem: {type: nmf, X: x.csv, rank: 1}")
    checked = cli("check", tmp_path / "p.yaml")
    assert "4 × 3" in checked.out and "missing: 99" in checked.err
    (tmp_path / "x.csv").write_text("1,2,99\n2,99,6\n3,6,9\n99,8,12\n")
    (tmp_path / "p.yaml").write_text("problem: {type: nmf, X: {file: x.csv, missing: 99}, rank: 1}")
    assert cli("solve", tmp_path / "p.yaml", "-o", tmp_path / "out", "-q").code == 0
    arrays = read_arrays(tmp_path / "out")
    np.testing.assert_allclose(arrays["V"] @ arrays["W"], np.outer([1, 2, 3, 4], [1, 2, 3]), rtol=1e-3)


@pytest.mark.parametrize("share", [0.01, 0.3])
@pytest.mark.parametrize("stored", [np.asarray, sparse.csr_array])
def test_a_gap_that_is_filled_far_outside_its_column_is_told(share, stored):
    rng = np.random.default_rng(0)
    V, W = 1 + rng.random((40, 1)), 10.0 ** rng.integers(-3, 4, (1, 25))
    X = with_gaps(rng, V @ W, share)
    X[3, 7] = np.nan
    # The second component is nonzero in that gap alone, so the fit is exact at any size of it.
    V, W = np.column_stack([V, np.arange(40) == 3]), np.vstack([W, np.zeros(25)])
    for times, is_told in ((2, False), (50, True)):
        W[1, 7] = times * np.nanmax(X[:, 7])
        warnings = FittedNmf({"V": V, "W": W}).warnings(factorisation(stored(X), 2, Penalty()))
        assert any("times the largest known" in text and "'7'" in text for text in warnings) == is_told
