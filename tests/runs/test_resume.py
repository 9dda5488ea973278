"""A run that was stopped goes on as if it never had been."""

import shutil

import numpy as np
import pytest

from ncfista_cli.specs.solver import METHODS
from tests.cases import completion, nmf, simplex, spectraplex
from tests.support import SAMPLES, cli, read_arrays, read_log, sample, write_problem


def assert_same_run(first, second):
    logs = [read_log(directory) for directory in (first, second)]
    for log in logs:
        del log["history"]["seconds"]
    for key in ("status", "iterations", "restarts", "counts", "objective", "residual", "history"):
        assert logs[0][key] == logs[1][key], key
    np.testing.assert_equal(read_arrays(first), read_arrays(second))


def assert_resumes(path, directory, stops, *flags):
    whole = cli("solve", path, "-o", directory / "whole", "--max-iter", stops[-1], *flags)
    for stop in stops:
        broken = cli("solve", path, "-o", directory / "broken", "--max-iter", stop, "--resume", *flags)
        assert broken.code == whole.code or stop < stops[-1]
    if whole.code != 2:
        assert_same_run(directory / "whole", directory / "broken")
    return whole


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.stem)
def test_every_method_on_every_sample(path, method, tmp_path):
    whole = assert_resumes(path, tmp_path, [2, 7, 12], "--method", method)
    if whole.code == 2:
        assert method == "anls" or path.stem == "nmf", whole.err


@pytest.mark.parametrize(
    ("make", "settings"),
    [
        pytest.param(lambda rng: completion(rng, (30, 25), beta=0.5), {}, id="stages of completion"),
        pytest.param(lambda rng: completion(rng, radius=4.0), {}, id="handover at the ball"),
        pytest.param(
            lambda rng: completion(rng, (300, 250), 0.1, 15.0),
            {"method": "rab", "tol": 0.05},
            id="sparse plus low rank",
        ),
        pytest.param(lambda rng: spectraplex(rng, 12, 1e-4), {"tol": 1e-4}, id="rank revisions"),
        pytest.param(
            lambda rng: spectraplex(rng, 130), {"method": "ra", "omega": "paper"}, id="warm eigenvectors"
        ),
        pytest.param(nmf, {"tol": 1e-10}, id="single to double precision"),
        pytest.param(lambda rng: simplex(rng, 400, 0.0), {}, id="working sets"),
    ],
)
def test_through_the_stages_of_a_run(make, settings, tmp_path):
    path = make(np.random.default_rng(0)).write(tmp_path, **settings)
    assert assert_resumes(path, tmp_path, [0, 1, 2, 3, 5, 8, 13, 21, 34, 55]).code in (0, 3)


@pytest.fixture
def unfinished(tmp_path):
    path = simplex(np.random.default_rng(1)).write(tmp_path / "in", method="ad")
    assert cli("solve", path, "-o", tmp_path / "out", "--max-iter", 4).code == 3
    return path, tmp_path / "out"


def contents(directory):
    return {file.name: file.read_bytes() for file in directory.iterdir()}


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ([], "--resume"),
        (["--resume", "--method", "ra"], "solver.method"),
        (["--resume", "--tol", "1e-3"], "solver.tol"),
        (["--resume", "--set", "problem.alpha1=0.5"], "problem.alpha1"),
        (["--resume", "--set", "problem.b=[1, 1, 1, 1, 1, 1, 1, 1]"], "problem.b holds other data"),
    ],
)
def test_checkpoint_is_kept_unless_forced(unfinished, flags, named):
    path, out = unfinished
    before = contents(out)
    code, _, err = cli("solve", path, "-o", out, *flags)
    assert (code, named in err, "--force" in err) == (2, True, True)
    assert contents(out) == before
    assert cli("solve", path, "-o", out, "--force", *flags).code == 0


def test_data_may_move_and_limits_may_change(unfinished, tmp_path):
    path, out = unfinished
    run_id = read_log(out)["run_id"]
    shutil.move(path.parent, tmp_path / "moved")
    assert (
        cli("solve", tmp_path / "moved" / path.name, "-o", out, "--resume", "--time-limit", "1:00:00").code
        == 0
    )
    assert read_log(out)["run_id"] == run_id


def test_resume_starts_without_a_checkpoint_and_returns_at_once_after_convergence(tmp_path):
    assert cli("solve", sample("nmf"), "-o", tmp_path, "--resume").code == 0
    before = contents(tmp_path)
    assert cli("solve", sample("nmf"), "-o", tmp_path, "--resume").code == 0
    assert contents(tmp_path) == before
    assert cli("solve", sample("nmf"), "-o", tmp_path, "--resume", "--set", "problem.rank=2").code == 0
    assert read_arrays(tmp_path)["W"].shape[0] == 2


def test_a_converged_run_is_solved_again_for_new_names(tmp_path):
    keys = {"type": "regression", "X": "X.csv", "y": [1, 2, 4], "loss": "squares"}
    path, out, run_ids = write_problem(tmp_path, keys), tmp_path / "out", []
    for header in ("age,dose", "age,dose", "dose,age"):
        (tmp_path / "X.csv").write_text(f"{header}\n1.5,2\n0.5,7\n2.5,1\n")
        assert cli("solve", path, "-o", out, "--resume").code == 0
        assert [name.decode() for name in read_arrays(out)["feature_names"]] == header.split(",")
        run_ids.append(read_log(out)["run_id"])
    assert run_ids[0] == run_ids[1] != run_ids[2]


def test_damaged_checkpoint_is_reported_and_kept(unfinished):
    path, out = unfinished
    checkpoint = out / "checkpoint.h5"
    checkpoint.write_bytes(checkpoint.read_bytes()[:3000])
    code, _, err = cli("solve", path, "-o", out, "--resume")
    assert (code, "checkpoint.h5" in err, checkpoint.stat().st_size) == (2, True, 3000)
