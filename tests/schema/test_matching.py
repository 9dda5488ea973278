"""Arrays that name their entries are matched by name, and every export keeps the names."""

import numpy as np
import pandas as pd
import pytest
import yaml

from tests.schema.helpers import coefficients, fit, patients, printed, run
from tests.support import cli, read_arrays

ASSETS = ["stocks", "bonds", "gold"]
COVARIANCE = pd.DataFrame([[4.0, 1, 0], [1, 3, 0.5], [0, 0.5, 2]], ASSETS, ASSETS)


def series(name, values):
    pd.Series(values, name="value").to_csv(f"{name}.csv")
    return f"{name}.csv"


@pytest.mark.parametrize(
    ("names", "code", "message"),
    [
        (["Age", "Dose"], 2, "differ only in case"),
        (["age", "dosis"], 2, "lacks"),
        (["a", "b"], 0, "order decides"),
    ],
)
def test_weights_with_other_names_are_refused_or_told(names, code, message):
    patients().to_csv("t.csv", index=False)
    done = fit("t.csv", penalty={"type": "l1", "weight": series("w", dict.fromkeys(names, 0.1))})
    assert done.code == code and message in done.err


def test_a_block_of_a_penalty_is_matched_with_its_own_features():
    patients().assign(size=np.arange(60) % 7).to_csv("t.csv", index=False)
    fixed = series("fixed", {"size": 5.0, "age": -1.0})
    blocks = [{"size": 1, "h": "zero"}, {"size": 2, "h": {"type": "box", "lower": fixed, "upper": fixed}}]
    assert fit("t.csv", standardize=False, penalty={"type": "product", "blocks": blocks}).code == 0
    assert coefficients()[["age", "size"]].tolist() == [-1, 5]


def test_a_portfolio_is_exported_with_its_assets():
    COVARIANCE.loc[ASSETS[::-1]].to_csv("Q.csv")
    assert run({"type": "quadratic", "Q": "Q.csv", "h": "simplex"}).code == 0
    expected = np.linalg.solve(COVARIANCE, np.ones(3))
    found = printed("export", "out")
    assert found.variable.tolist() == ASSETS
    np.testing.assert_allclose(found.z, expected / expected.sum(), atol=1e-6)


def test_a_start_and_the_sides_of_an_affine_set_go_by_name(tmp_path):
    COVARIANCE.to_csv("Q.csv")
    pd.DataFrame([[1, 0, 0], [0, 0, 1]], ["first", "second"], ["gold", "bonds", "stocks"]).to_csv("A.csv")
    h = {"type": "affine_set", "A": "A.csv", "b": series("b", {"second": 7.0, "first": 3.0})}
    start = series("start", {"gold": 3.0, "stocks": 7.0, "bonds": 9.0})
    keys = {"problem": {"type": "quadratic", "Q": "Q.csv", "h": h}, "start": start}
    (tmp_path / "p.yaml").write_text(yaml.safe_dump(keys))
    cli("solve", "p.yaml", "-o", "out", "--max-iter", 0, "--method", "rab")
    np.testing.assert_allclose(read_arrays("out")["z"], [7, 9, 3])


def test_the_arrays_of_a_simplex_qp_go_by_name():
    A = pd.DataFrame(np.eye(3), list("xyz"), ASSETS)
    A.to_csv("A.csv")
    A[ASSETS[::-1]].to_csv("B.csv")
    b, D = series("b", {"z": 0.5, "x": 0.2, "y": 0.3}), series("D", {"y": 0.0, "z": 0.0, "x": 0.5})
    assert (
        run({"type": "qp_simplex", "A": "A.csv", "B": "B.csv", "b": b, "D": D, "alpha1": 1, "alpha2": 1}).code
        == 0
    )
    # Stationarity: (z − b) − (0.25 z₀, 0, 0) is the same in each entry, and z sums to 1.
    system = np.block([[np.diag([0.75, 1, 1]), -np.ones((3, 1))], [np.ones((1, 3)), np.zeros((1, 1))]])
    found = printed("export", "out").set_index("variable").z
    np.testing.assert_allclose(found[ASSETS], np.linalg.solve(system, [0.2, 0.3, 0.5, 1])[:3], atol=1e-6)


def test_the_rows_of_a_covariance_follow_its_columns():
    keys = {"type": "sparse_pca", "rank": 1, "penalty": {"type": "l1", "weight": 1e-9}}
    COVARIANCE.loc[ASSETS[::-1]].to_csv("c.csv")
    assert run(keys | {"covariance": "c.csv"}).code == 0
    found = printed("export", "out").set_index("feature").component_0[ASSETS]
    np.testing.assert_allclose(found.abs(), np.abs(np.linalg.eigh(COVARIANCE)[1][:, -1]), atol=1e-4)


def test_rows_that_are_numbered_in_the_file_are_names_like_any_other():
    frame = patients().set_axis(range(1, 61))
    frame[["dose", "age"]].to_csv("X.csv")
    frame.y[::-1].rename({60: 99}).to_csv("y.csv")
    done = run({"type": "regression", "loss": "squares", "X": "X.csv", "y": "y.csv"})
    assert done.code == 2 and "lacks the row(s) '60'" in done.err


def test_a_named_vector_beside_an_unnamed_matrix_is_told():
    c = series("c", dict.fromkeys(ASSETS, 1.0))
    assert "order decides" in run({"type": "quadratic", "Q": COVARIANCE.to_numpy().tolist(), "c": c}).err
