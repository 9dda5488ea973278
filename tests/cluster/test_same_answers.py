"""A spread solve gives the answer of a local one, whatever becomes of its workers."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from ncfista_cli.cluster import pool
from tests.cluster.helpers import Shelves, solved_both_ways, spread_cli
from tests.support import cli, read_arrays, read_log, write_problem


def regression(rows=150, width=12, kind="dense", loss="squares", **keys):
    rng = np.random.default_rng(rows)
    X = rng.standard_normal((rows, width)) * np.geomspace(0.3, 3, width) + 0.5
    if kind == "sparse":
        X *= rng.random(X.shape) < 0.3
    score = X[:, :3] @ [1.0, -1.0, 0.5] + rng.standard_normal(rows)
    y = {
        "logistic": 1.0 * (score > 0),
        "multinomial": 1.0 * np.digitize(score, [-0.5, 0.8]),
        "poisson": 1.0 * rng.poisson(np.exp(0.3 * score)),
    }.get(loss, score)
    if keys.pop("weighted", False):
        keys["weights"] = rng.integers(0, 4, rows).astype(float)
    X = sparse.csr_array(X) if kind == "sparse" else X
    base = {"type": "regression", "X": X, "y": y, "loss": loss, "intercept": True}
    return base | {"penalty": {"type": "l1", "weight": 0.02}} | keys


def nmf(rows=40, width=25, kind="dense", gaps=0.0):
    rng = np.random.default_rng(1)
    X = np.maximum(rng.standard_normal((rows, 3)), 0) @ np.maximum(rng.standard_normal((3, width)), 0)
    X += 0.05 * rng.random(X.shape) * (X > 0)
    X[rng.random(X.shape) < gaps] = np.nan
    return {"type": "nmf", "X": sparse.csr_array(X) if kind == "sparse" else X, "rank": 3}


def completion(rows=50, width=30, kind="dense", **keys):
    rng = np.random.default_rng(2)
    X = rng.standard_normal((rows, 2)) @ rng.standard_normal((2, width)) + 0.1 * rng.standard_normal(
        (rows, width)
    )
    draw = rng.random(X.shape)

    def part(kept):
        return sparse.csr_array(X * kept) if kind == "sparse" else np.where(kept, X, np.nan)

    base = {"type": "matrix_completion", "observed": part(draw < 0.5), "test": part(draw > 0.9)}
    return base | ({} if keys.pop("tuned", False) else {"mu": 2, "beta": 5, "tau": 5}) | keys


AUTO = {"type": "l1", "weight": "auto"}
SHORT_PATH = {"tuning": {"count": 6, "least": 0.03, "folds": 3}}
CASES = {
    "lasso": lambda: regression(),
    "wide lasso": lambda: regression(40, 700, standardize=True, penalty={"type": "l1", "weight": 0.05}),
    "wide ridge": lambda: regression(30, 600, penalty={"type": "elastic_net", "weight": 1, "l1_ratio": 0.01}),
    "sparse logistic": lambda: regression(400, 200, "sparse", "logistic", standardize=True),
    "weighted poisson": lambda: regression(loss="poisson", weighted=True, standardize=True),
    "exposure": lambda: regression(loss="poisson", weighted=True, exposure=np.geomspace(0.1, 9, 150)),
    "plain logistic": lambda: regression(loss="logistic", penalty=None),
    "multinomial": lambda: regression(loss="multinomial"),
    "sparse multinomial": lambda: regression(kind="sparse", loss="multinomial"),
    "tukey with mcp": lambda: regression(loss="tukey", penalty={"type": "mcp", "weight": 0.05}),
    "scad": lambda: regression(60, 90, "sparse", penalty={"type": "scad", "weight": 0.1}),
    "groups": lambda: regression(penalty={"type": "group_l1", "weight": 0.1, "groups": 3}),
    "ball": lambda: regression(loss="huber", penalty={"type": "l1_ball", "radius": 1}),
    "wide ball": lambda: regression(15, 620, penalty={"type": "l2_ball", "radius": 0.05}),
    "constrained": lambda: regression(constraints={"A": [[1.0] * 12], "equals": [1.0]}),
    "tuned lasso": lambda: regression(penalty=AUTO, standardize=True),
    "tuned logistic": lambda: regression(loss="logistic", penalty=AUTO, standardize=True),
    "tuned sparse": lambda: regression(kind="sparse", penalty=AUTO, standardize=True),
    "tuned in turn": lambda: regression(penalty={"type": "l2_norm", "weight": "auto"}, standardize=True),
    "tuned offset": lambda: regression(
        penalty=AUTO | {"factors": [0] + [1] * 11}, offset=np.arange(150) / 50
    ),
    "nmf": lambda: nmf(),
    "penalised nmf": lambda: nmf(gaps=0.2) | {"penalty": {"type": "elastic_net", "weight": 0.5}},
    "wide sparse nmf": lambda: nmf(20, 45, "sparse"),
    "nmf with gaps": lambda: nmf(gaps=0.2),
    "sparse nmf with gaps": lambda: nmf(kind="sparse", gaps=0.02),
    "completion": lambda: completion(center="biases"),
    "wide sparse completion": lambda: completion(20, 45, "sparse"),
    "scaled completion": lambda: completion(scale="columns"),
    "completion in a ball": lambda: completion(24, 16, radius=10),
    "tuned completion": lambda: completion(tuned=True),
    "tuned scaled completion": lambda: completion(60, 8, tuned=True, scale="columns"),
}


def written(name, directory):
    return write_problem(directory, CASES[name](), **(SHORT_PATH if name.startswith("tuned") else {}))


@pytest.mark.parametrize("loss", ["squares", "poisson"])
@pytest.mark.parametrize("split", ["groups", "order"])
def test_folds_that_impute_by_their_own_rows(loss, split, tmp_path):
    keys = regression(loss=loss, penalty=AUTO, standardize=True, impute=True)
    table = pd.DataFrame(keys.pop("X")).add_prefix("x")
    table = table.mask(np.random.default_rng(0).random(table.shape) < 0.2)
    table = table.assign(y=keys.pop("y"), week=np.arange(150) // 7, known=np.linspace(0, 1, 150))
    table.to_parquet(tmp_path / "t.parquet", row_group_size=40)
    keys |= {"table": "t.parquet", "test": "t.parquet", "target": "y", "offset": "known"}
    local, spread = solved_both_ways(
        write_problem(tmp_path, keys, tuning=SHORT_PATH["tuning"] | {split: "week"})
    )
    assert_same_answer(local, spread)
    assert spread["tuning"]["validation_error"] == pytest.approx(
        local["tuning"]["validation_error"], rel=1e-5
    )


def assert_same_answer(local, spread):
    accuracy = 1e-9 if local["settings"]["problem"]["type"] == "regression" else 1e-4
    assert spread["objective"] == pytest.approx(local["objective"], rel=accuracy)
    assert spread["metrics"] == pytest.approx(local["metrics"], rel=1e-2)
    assert spread["warnings"] == local["warnings"]


@pytest.mark.parametrize("name", CASES)
def test_with_a_worker_lost_and_another_replaced(name, tmp_path):
    caches = Shelves(losses=(2, 11), replaced=len(name) % 2 == 0)
    local, spread = solved_both_ways(written(name, tmp_path), caches=caches)
    assert_same_answer(local, spread)
    assert spread["environment"]["cluster"]["lost_workers"] >= 1


@pytest.mark.parametrize("name", ["wide lasso", "nmf with gaps", "completion"])
def test_with_many_pieces_and_no_room_for_what_is_derived(name, tmp_path, monkeypatch):
    monkeypatch.setattr(pool, "_PIECE_BYTES", 3000)
    monkeypatch.setattr(pool, "_PIECE_BYTES_A_COLUMN", 40)
    assert_same_answer(*solved_both_ways(written(name, tmp_path), caches=Shelves(2, remembers=False)))


@pytest.mark.parametrize(
    ("name", "method"),
    [("lasso", "auto"), ("lasso", "nc"), ("lasso", "panoc"), ("nmf", "auto"), ("nmf with gaps", "anls")]
    + [("completion", method) for method in ("auto", "nc", "ad", "rab", "ag", "nm-apg")],
)
def test_a_checkpoint_moves_between_any_workers_and_none(name, method, tmp_path):
    keys = CASES[name]() | ({"loss": "huber"} if name == "lasso" else {})
    command = (
        "solve",
        write_problem(tmp_path, keys),
        "--method",
        method,
        "--tol",
        1e-13,
        "-q",
        "--resume",
        "-o",
    )
    cli(*command, tmp_path / "whole", "--max-iter", 4)
    for limit, workers in enumerate([0, 3, 1, 0], 1):
        flags = *command, tmp_path / "moved", "--max-iter", limit
        done = spread_cli(*flags, caches=Shelves(workers)) if workers else cli(*flags)
        assert done.code == 3, done.err
    whole, moved = (read_log(tmp_path / run)["history"]["objective"] for run in ("whole", "moved"))
    assert moved == pytest.approx(whole, rel=1e-4 if name == "nmf" else 1e-8)


@pytest.mark.parametrize("name", ["tuned logistic", "tuned completion"])
def test_a_path_moves_too(name, tmp_path, monkeypatch):
    from ncfista_cli.core.status import Halt, Status
    from ncfista_cli.problems.completion import tuner
    from ncfista_cli.runs.signals import StopSignals

    path, calls = written(name, tmp_path), []
    assert cli("solve", path, "-o", tmp_path / "whole", "-q").code == 0

    def stop(*_):
        calls.append(None)
        if len(calls) in (9, 18):
            raise Halt(Status.INTERRUPTED, "stopped")

    monkeypatch.setattr(StopSignals, "__call__", stop)
    monkeypatch.setattr(tuner, "_ENTRY_STEPS_A_UNIT", 3000)
    command = "solve", path, "-o", tmp_path / "moved", "-q", "--resume"
    for run in (cli, spread_cli):
        assert (run(*command).code, read_log(tmp_path / "moved")["tuning"]["finished"]) == (130, False)
    assert cli(*command).code == 0
    whole, moved = (read_log(tmp_path / run)["tuning"]["validation_error"] for run in ("whole", "moved"))
    assert moved == pytest.approx(whole, rel=1e-3)


@pytest.mark.parametrize(
    ("first", "second"), [(cli, spread_cli), (spread_cli, cli), (spread_cli, spread_cli)]
)
def test_a_checkpoint_refuses_other_data(first, second, tmp_path):
    keys = regression(loss="huber")
    command = "solve", write_problem(tmp_path, keys), "-o", tmp_path / "out", "--resume", "--max-iter", 1
    assert first(*command).code == 3
    keys["X"][[3, 140]] = keys["X"][[140, 3]]
    write_problem(tmp_path, keys)
    done = second(*command)
    assert (done.code, "problem.X holds other data" in done.err) == (2, True)


@pytest.mark.parametrize(
    "keys",
    [
        regression(3000, 60, loss="logistic", standardize=True),
        nmf(300, 200, gaps=0.1),
        completion(800, 600, "sparse", mu=20),
    ],
    ids=["regression", "nmf", "completion"],
)
def test_no_answer_is_nearly_as_large_as_the_data(keys, tmp_path, monkeypatch):
    monkeypatch.setattr("ncfista_cli.problems.completion.stationarity._LARGEST_GRAM", 100)
    caches = Shelves(2)
    assert spread_cli("solve", write_problem(tmp_path, keys), "-o", tmp_path / "out", caches=caches).code == 0
    assert caches.largest_answer < 0.3 * (tmp_path / "data.h5").stat().st_size


def test_a_spread_run_can_be_applied_locally(tmp_path):
    path = written("completion", tmp_path)
    solved_both_ways(path)
    local, spread = (cli("predict", tmp_path / run, "--top", 1) for run in ("local", "spread"))
    assert [line.split(",")[:2] for line in spread.out.splitlines()] == [
        line.split(",")[:2] for line in local.out.splitlines()
    ]
    assert "already holds" in cli("solve", path, "-o", tmp_path / "spread", "--resume").err
    assert read_arrays(tmp_path / "spread").keys() == read_arrays(tmp_path / "local").keys()
