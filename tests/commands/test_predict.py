"""Predictions, against the dense matrix and against scikit-learn."""

import csv
import io
import shutil
import subprocess
import tracemalloc

import numpy as np
import pytest
from sklearn.linear_model import Lasso, LogisticRegression

from ncfista_cli.data.arrays.observations import Observations
from ncfista_cli.problems.completion import fitted as completion
from tests.support import cli, read_arrays, read_log, sample, spawn, write_problem

USERS = ["007", "7", "=cmd", "Zoë", "a,b", *(f"user{k}" for k in range(15))]
FILMS = [10 * k + 3 for k in range(12)]


def table(*arguments):
    code, out, err = cli("predict", *arguments)
    assert code == 0, err
    return list(csv.DictReader(io.StringIO(out)))


def column(rows, name):
    return np.array([float(row[name]) for row in rows])


def write_table(path, rows):
    with open(path, "w", encoding="utf-8", newline="") as stream:
        csv.writer(stream).writerows(rows)
    return path


@pytest.fixture(scope="module")
def ratings(tmp_path_factory):
    """A solved problem's folder, its training ratings, and the unclipped score of every pair."""
    folder, rng = tmp_path_factory.mktemp("ratings"), np.random.default_rng(0)
    truth = np.clip(3 + rng.standard_normal((20, 2)) @ rng.standard_normal((2, 12)), 1, 5)
    entries = [(user, film, truth[i, j]) for i, user in enumerate(USERS) for j, film in enumerate(FILMS)]
    is_seen = rng.random(len(entries)) < 0.7
    parts = {"train": np.flatnonzero(is_seen), "test": rng.permutation(np.flatnonzero(~is_seen))}
    for name, positions in parts.items():
        write_table(folder / f"{name}.csv", [("user", "movie", "rating"), *(entries[k] for k in positions)])
    keys = {"observed": "other.csv", "test": "test.csv", "center": "biases", "mu": 1, "beta": 2, "tau": 3}
    problem = write_problem(folder, {"type": "matrix_completion", **keys})
    assert cli("solve", problem, "-o", folder / "out", "--set", "problem.observed=train.csv").code == 0
    a = read_arrays(folder / "out")
    dense = a["U"] @ np.diag(a["s"]) @ a["Vt"] + a["mean"] + a["row_bias"][:, None] + a["col_bias"]
    scores = {
        (user.decode(), int(film)): dense[i, j]
        for i, user in enumerate(a["row_ids"])
        for j, film in enumerate(a["col_ids"])
    }
    return folder, *([entries[k] for k in positions] for positions in parts.values()), scores


def test_pairs_keep_their_order_and_ids(ratings):
    folder, _, held, scores = ratings
    rows = table(folder / "out", "--pairs", folder / "test.csv")
    assert [(row["row"], int(row["column"])) for row in rows] == [
        (user.replace("=", "'="), film) for user, film, _ in held
    ]
    predicted = column(rows, "prediction")
    assert predicted == pytest.approx(np.clip([scores[user, film] for user, film, _ in held], 1, 5))
    rmse = np.sqrt(np.mean((predicted - [value for *_, value in held]) ** 2))
    assert rmse == pytest.approx(read_log(folder / "out")["metrics"]["test_rmse"])


def test_unknown_ids_get_the_baseline_and_a_warning(ratings, tmp_path):
    folder, seen, _, _ = ratings
    pairs = write_table(tmp_path / "pairs.csv", [("user", "movie"), ("nobody", 999), ("7", 3), ("7", 3)])
    code, out, err = cli("predict", folder / "out", "--pairs", pairs, "-o", tmp_path / "new" / "p.csv")
    rows = list(csv.DictReader((tmp_path / "new" / "p.csv").read_text().splitlines()))
    assert (code, out, "1 of 3 pairs" in err) == (0, "", True)
    assert [row["known"] for row in rows] == ["false", "true", "true"]
    assert float(rows[0]["prediction"]) == pytest.approx(np.mean([value for *_, value in seen]))


@pytest.mark.parametrize("count", [1, 3, 100])
def test_top_is_the_best_of_the_unseen(count, ratings, monkeypatch):
    monkeypatch.setattr(completion, "BLOCK_ENTRIES", 40)
    folder, _, held, scores = ratings
    expected = []
    for user in sorted(USERS):
        unseen = sorted((film for who, film, _ in held if who == user), key=lambda film: -scores[user, film])
        expected += [(user, film, rank) for rank, film in enumerate(unseen[:count], 1)]
    rows = table(folder / "out", "--top", count)
    assert [(row["row"].lstrip("'"), int(row["column"]), int(row["rank"])) for row in rows] == expected
    assert column(rows, "prediction") == pytest.approx(np.clip([scores[u, f] for u, f, _ in expected], 1, 5))


def test_top_for_chosen_rows(ratings):
    rows = table(ratings[0] / "out", "--top", 1, "--rows", '7,"a,b"', "--rows", "007")
    assert [row["row"] for row in rows] == ["7", "a,b", "007"]


def test_top_never_holds_the_whole_matrix():
    height, width, rng = 2_000, 20_000, np.random.default_rng(0)
    solution = {"U": rng.random((height, 1)), "s": np.ones(1), "Vt": rng.random((1, width)), "mean": 0.0}
    solution |= {"row_bias": np.zeros(height), "col_bias": np.zeros(width), "value_range": (0.0, 1.0)}
    best, second = np.argsort(-solution["Vt"][0])[:2]
    every = np.arange(height)
    seen = Observations(every, np.full(height, best), np.ones(height), every, np.arange(width))
    tracemalloc.start()
    try:
        found = {
            row[1]
            for row in completion.top_columns(completion.CompletedMatrix.of(solution), seen, 1, every).rows
        }
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert found == {second}
    assert peak < 8 * height * width / 5


def test_top_needs_the_very_ratings_of_training(ratings, tmp_path):
    folder, moved = ratings[0], shutil.copytree(ratings[0], tmp_path / "moved")
    request = (moved / "out", "--top", 2, "--problem", moved / "problem.yaml")
    assert table(*request) == table(folder / "out", "--top", 2)
    with open(moved / "train.csv", "a") as stream:
        stream.write("newcomer,3,4\n")
    code, _, err = cli("predict", *request)
    assert (code, "no longer holds" in err) == (2, True)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ([], "either --pairs or --top"),
        (["--top", 1, "--pairs", "test.csv"], "either --pairs or --top"),
        (["--data", "test.csv"], "either --pairs or --top"),
        (["--pairs", "absent.csv"], "no such file"),
        (["--pairs", "{fil: test.csv}"], "did you mean 'file'"),
        (["--pairs", "test.csv", "--rows", "7"], "go with --top"),
        (["--top", 1, "--rows", "07"], "'07'"),
        (["--top", 1, "-o", "train.csv"], "is an input"),
        (["--pairs", "test.csv", "-o", "test.csv"], "is an input"),
        (["--top", 1, "-o", "out/solution.h5"], "is an input"),
        (["--top", 1, "-o", "out"], "not a regular file"),
    ],
)
def test_bad_request(flags, cause, ratings, monkeypatch):
    monkeypatch.chdir(ratings[0])
    code, out, err = cli("predict", "out", *flags)
    assert (code, out, len(err.splitlines())) == (2, "", 1)
    assert cause in err


def test_closed_pipe_is_no_error_but_a_full_disk_is(ratings):
    process = spawn("predict", ratings[0] / "out", "--top", 5)
    process.stdout.close()
    assert (process.stderr.read(), process.wait()) == ("", 0)
    with open("/dev/full", "w") as full:
        process = spawn("predict", ratings[0] / "out", "--top", 5, stdout=full, stderr=subprocess.PIPE)
    assert ("No space left" in process.communicate()[1], process.returncode) == (True, 2)


def fitted(tmp_path, y, X, loss, penalty):
    problem = {"type": "regression", "X": X, "y": y, "loss": loss, "penalty": penalty, "intercept": True}
    assert cli("solve", write_problem(tmp_path, problem), "-o", tmp_path / "out").code == 0
    return tmp_path / "out"


def test_lasso_on_new_rows(tmp_path):
    rng = np.random.default_rng(1)
    X, new = rng.standard_normal((60, 5)), rng.standard_normal((7, 5))
    y = X @ [2, -1, 0, 0, 0.5] - 3 + 0.1 * rng.standard_normal(60)
    out = fitted(tmp_path, y, X, "squares", {"type": "l1", "weight": 0.05})
    peer = Lasso(alpha=0.05, tol=1e-12).fit(X, y)
    write_table(tmp_path / "new.csv", [list("abcde"), *new.tolist()])
    np.save(tmp_path / "one.npy", new[0])
    # A libsvm file that never mentions the last features.
    (tmp_path / "new.svm").write_text("0 1:2 2:1\n0 2:-1\n")
    cases = {"new.csv": new, "one.npy": new[:1], "new.svm": [[2, 1, 0, 0, 0], [0, -1, 0, 0, 0]]}
    for name, samples in cases.items():
        predicted = column(table(out, "--data", tmp_path / name), "prediction")
        assert predicted == pytest.approx(peer.predict(samples), abs=1e-6)
    code, _, err = cli("predict", out, "--data", "[[1, 2, 3]]")
    assert (code, "5 features" in err) == (2, True)


def test_logistic_gives_the_users_labels_and_probabilities(tmp_path):
    rng = np.random.default_rng(2)
    X, new = rng.standard_normal((80, 3)), rng.standard_normal((9, 3))
    y = np.where(X @ [2, -1, 0] + rng.standard_normal(80) > 0.5, 4, 2)
    out = fitted(tmp_path, y, X, "logistic", {"type": "elastic_net", "weight": 0.05, "l1_ratio": 0})
    peer = LogisticRegression(C=1 / (80 * 0.05), tol=1e-12).fit(X, y)
    np.savez(tmp_path / "new.npz", X=new)
    rows = table(out, "--data", f"{tmp_path / 'new.npz'}:/X")
    assert [int(row["prediction"]) for row in rows] == peer.predict(new).tolist()
    assert column(rows, "probability") == pytest.approx(peer.predict_proba(new)[:, 1], abs=1e-5)


def test_other_solutions_are_refused(ratings, tmp_path):
    cli("solve", sample("quadratic"), "-o", tmp_path)
    assert "a solution of quadratic" in cli("predict", tmp_path, "--top", 1).err
    shutil.copy(ratings[0] / "out" / "run.json", tmp_path)
    code, _, err = cli("predict", tmp_path, "--top", 1)
    assert (code, "different runs" in err) == (2, True)
