"""`predict --observed`, and `clip: false`."""

import io

import numpy as np
import pandas as pd
import pytest

from ncfista_cli import solve_file
from tests.support import cli, write_problem

LOG_SUM = {"mu": 2, "beta": 20, "tau": 20}


def ratings():
    rng = np.random.default_rng(0)
    taste = 3 + 0.6 * rng.standard_normal((90, 2)) @ rng.standard_normal((2, 30))
    users, items = np.indices(taste.shape).reshape(2, -1)
    table = pd.DataFrame({"user": [f"u{k}" for k in users], "item": [f"m{k}" for k in items]})
    table["rating"] = taste.ravel() + 0.1 * rng.standard_normal(taste.size)
    return table.assign(is_seen=rng.random(taste.size) < 0.5, is_new=users >= 80)


def saved(path, table):
    table[["user", "item", "rating"]].to_csv(path, index=False)
    return path


def trained(folder, table, **keys):
    saved(folder / "train.csv", table)
    path = write_problem(
        folder, {"type": "matrix_completion", "observed": "train.csv"} | keys, solver={"tol": 1e-7}
    )
    assert cli("solve", path, "-o", folder / "out").code == 0
    return folder / "out"


def predicted(*arguments):
    done = cli("predict", *arguments)
    assert done.code == 0, done.err
    return pd.read_csv(io.StringIO(done.out)), done.err


@pytest.mark.parametrize(
    "keys",
    [
        LOG_SUM,
        LOG_SUM | {"center": "biases"},
        LOG_SUM | {"scale": "columns"},
        {"penalty": {"type": "mcp", "weight": 4}},
        {},
    ],
)
def test_a_new_user_with_the_ratings_of_an_old_one_gets_the_same_predictions(tmp_path, keys):
    table = ratings()
    out, twins = trained(tmp_path, table[table.is_seen], **keys), table.assign(user="twin of " + table.user)
    new = saved(tmp_path / "new.csv", twins[twins.is_seen].sample(frac=1, random_state=0))
    found, said = predicted(
        out, "--observed", new, "--pairs", saved(tmp_path / "p.csv", pd.concat([table, twins]))
    )
    old, fresh = found.prediction.to_numpy().reshape(2, -1)
    assert said == "" and found.known.all() and fresh == pytest.approx(old, abs=1e-3)


def test_top_for_new_users_needs_no_training_data(tmp_path):
    table = ratings()
    out = trained(tmp_path, table[table.is_seen & ~table.is_new], **LOG_SUM)
    (tmp_path / "train.csv").unlink()
    given = pd.concat([table[table.is_seen & table.is_new], table[-1:].assign(item="unheard of")])
    new, hidden = saved(tmp_path / "new.csv", given), table[~table.is_seen & table.is_new]
    scores = predicted(out, "--observed", new, "--pairs", saved(tmp_path / "p.csv", hidden))[0]
    assert np.std(scores.prediction - hidden.rating.to_numpy()) < 0.4 * hidden.rating.std()
    top, said = predicted(out, "--observed", new, "--top", 1)
    assert "'unheard of'" in said
    assert top.prediction.tolist() == pytest.approx(scores.groupby("row").prediction.max().tolist())
    assert predicted(out, "--observed", new, "--top", 2, "--rows", "u85")[0].row.tolist() == ["u85"] * 2
    assert "--observed has no row" in cli("predict", out, "--observed", new, "--top", 1, "--rows", "u1").err
    strange = saved(tmp_path / "strange.csv", given.assign(item="film " + given["item"]))
    assert "no entry in the columns of training" in cli("predict", out, "--observed", strange, "--top", 1).err


def test_what_new_rows_cannot_share_with_training_is_said(tmp_path):
    rng = np.random.default_rng(0)
    matrix, out = np.outer(rng.uniform(1, 2, 30), rng.uniform(1, 2, 8)), tmp_path / "out"
    keys = {
        "type": "matrix_completion",
        "observed": matrix,
        "mask": 1 * (rng.random((30, 8)) < 0.7),
        "radius": 20,
    }
    assert cli("solve", write_problem(tmp_path, keys | LOG_SUM), "-o", out).code == 0
    np.save(new := tmp_path / "new.npy", matrix[:2])
    said = predicted(out, "--observed", new, "--top", 1)[1]
    assert "no mask applies" in said and "problem.radius" in said and "training had" not in said
    np.save(new, matrix[:2, 2:])
    assert (
        "6 columns without names, but training had 8"
        in cli("predict", out, "--observed", new, "--top", 1).err
    )


@pytest.mark.parametrize("scale", ["none", "columns"])
def test_without_clipping_the_largest_entries_can_be_found(tmp_path, scale):
    rng = np.random.default_rng(0)
    matrix = np.outer(rng.uniform(1, 2, 30), rng.uniform(1, 2, 20))
    is_hidden = matrix > np.quantile(matrix, 0.95)
    keys = {"type": "matrix_completion", "observed": np.where(is_hidden, np.nan, matrix), "scale": scale}
    keys |= {
        "test": np.where(is_hidden, matrix, np.nan),
        "penalty": {"type": "mcp", "weight": 2},
        "center": "none",
    }
    clipped, free = (
        solve_file(write_problem(tmp_path, keys | {"clip": clip}), tol=1e-7) for clip in (True, False)
    )
    assert free.converged and free.metrics["test_rmse"] < 1e-3 < 0.1 < clipped.metrics["test_rmse"]
