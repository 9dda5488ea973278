"""Runs on tables stay usable, however a later release would read those tables for a new run."""

import csv
import json
import shutil
import tarfile
from pathlib import Path

import pytest

from tests.cluster.helpers import spread_cli
from tests.stored.make_table_archive import periods_unregistered
from tests.stored.test_stored import cells, unpack
from tests.support import cli, read_log

ARCHIVES = sorted(Path(__file__).parent.glob("tables/*.tar.xz"))


def cases_of(archive):
    with tarfile.open(archive) as tar:
        cases = json.load(tar.extractfile("cases.json"))
    return [case | {"archive": archive, "name": name} for name, case in cases.items()]


CASES = [case for archive in ARCHIVES for case in cases_of(archive)]
# The tables that every release reads alike.
ORDINARY = [case for case in CASES if case["ordinary"]]


def label(case):
    return f"{case['archive'].name.removesuffix('.tar.xz')}-{case['name']}"


def each_way(cases):
    """What was solved on workers is taken up both there and locally."""
    local = [pytest.param(case, cli, id=label(case)) for case in cases]
    spread = [pytest.param(case, spread_cli, id=f"{label(case)}-workers") for case in cases if case["spread"]]
    return pytest.mark.parametrize(("case", "command"), local + spread)


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    return {archive: unpack(archive, tmp_path_factory.mktemp("tables")) for archive in ARCHIVES}


@pytest.fixture
def problem(case, unpacked):
    with periods_unregistered():
        yield unpacked[case["archive"]] / "problems" / f"{case['name']}.yaml"


@pytest.fixture
def finished(problem, tmp_path):
    return shutil.copytree(problem.parent.parent / "finished" / problem.stem, tmp_path / "finished")


@pytest.fixture
def unfinished(problem, tmp_path):
    return shutil.copytree(problem.parent.parent / "unfinished" / problem.stem, tmp_path / "unfinished")


def column(text, name):
    return cells("\n".join(row[name] for row in csv.DictReader(text.splitlines())))


@each_way(CASES)
def test_solutions_verify(command, problem, finished):
    done = command("verify", problem, finished)
    assert done.code == 0, done


@each_way(ORDINARY)
def test_solutions_are_not_solved_again(command, problem, finished):
    before = (finished / "run.json").read_bytes()
    done = command("solve", problem, "-o", finished, "--resume")
    assert done.code == 0, done.err
    assert (finished / "run.json").read_bytes() == before


@pytest.mark.parametrize("case", CASES, ids=label)
def test_exports_are_those_of_the_release(case, problem, finished):
    done, stored = cli("export", finished, "--problem", problem), (finished / "export.csv").read_text()
    assert done.code == 0, done.err
    if case["name"] == "quadratic":
        # The release numbered the entries, and a later one may name them.
        assert column(done.out, "z") == pytest.approx(column(stored, "z"))
    else:
        assert cells(done.out) == pytest.approx(cells(stored))


@pytest.mark.parametrize("case", [case for case in CASES if case["query"]], ids=label)
def test_predictions_are_those_of_the_release(case, problem, finished):
    (flag, file), stored = case["query"], (finished / "predict.csv").read_text()
    done = cli("predict", finished, flag, problem.parent / file)
    assert done.code == 0, done.err
    for name in set(next(csv.reader(stored.splitlines()))) - {"row", "column", "format_version"}:
        assert column(done.out, name) == pytest.approx(column(stored, name)), name


def assert_resumes(case, command, problem, run, before):
    done = command("solve", problem, "--method", "rab", "--max-iter", 4, "-o", run, "--resume")
    unbroken = case["unbroken"]
    assert done.code == (0 if unbroken["status"] == "converged" else 3), done.err
    after = read_log(run)
    assert after["run_id"] == before["run_id"]
    for name, values in before["history"].items():
        assert after["history"][name][: len(values)] == values, name
    assert after["iterations"] == unbroken["iterations"]
    assert after["objective"] == pytest.approx(unbroken["objective"], rel=1e-9)
    # Only this shows how `test` was read.
    assert after["metrics"].get("test_rmse") == pytest.approx(unbroken["metrics"].get("test_rmse"))


@each_way(CASES)
def test_checkpoints_resume(case, command, problem, unfinished):
    assert_resumes(case, command, problem, unfinished, read_log(unfinished))


@each_way(ORDINARY)
def test_checkpoints_resume_after_a_kill(case, command, problem, unfinished):
    before = read_log(unfinished)
    for name in ("run.json", "solution.h5"):
        (unfinished / name).unlink()
    assert [path.name for path in unfinished.iterdir()] == ["checkpoint.h5"]
    assert_resumes(case, command, problem, unfinished, before)


@each_way([case for case in CASES if not case["ordinary"]])
def test_a_lone_checkpoint_on_other_features_resumes_rightly_or_is_kept(case, command, problem, unfinished):
    """Only the solution beside it says which features an earlier release made."""
    for name in ("run.json", "solution.h5"):
        (unfinished / name).unlink()
    before = (unfinished / "checkpoint.h5").read_bytes()
    done = command("solve", problem, "--method", "rab", "--max-iter", 4, "-o", unfinished, "--resume")
    if done.code == 2:
        assert "--force" in done.err and (unfinished / "checkpoint.h5").read_bytes() == before
    else:
        assert read_log(unfinished)["objective"] == pytest.approx(case["unbroken"]["objective"], rel=1e-9)
