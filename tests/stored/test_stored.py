"""What an earlier release wrote still opens whole."""

import csv
import importlib
import json
import pkgutil
import tarfile
from pathlib import Path

import h5py
import pytest

import ncfista_cli
from ncfista_cli.core.method import Deferred
from ncfista_cli.core.storable import CLASSES
from ncfista_cli.core.vectors import Vector
from tests.stored.make_archive import answers
from tests.support import cli, read_log

ARCHIVES = sorted(Path(__file__).parent.glob("*.tar.xz"))
# Checkpoints of `auto` in the later stages of its strategies.
STRATEGY_ARCHIVES = sorted(Path(__file__).parent.glob("strategies/*.tar.xz"))
# Constraints, tuning, search, and data with names, classes, gaps or scales.
FEATURE_ARCHIVES = sorted(Path(__file__).parent.glob("features/*.tar.xz"))


def unpack(archive, directory):
    with tarfile.open(archive) as tar:
        for member in tar:
            path = directory / member.name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(tar.extractfile(member).read())
    return directory


@pytest.fixture(params=ARCHIVES, ids=lambda path: path.name)
def stored(request, tmp_path):
    return unpack(request.param, tmp_path)


@pytest.fixture(params=FEATURE_ARCHIVES, ids=lambda path: path.name)
def features(request, tmp_path):
    return unpack(request.param, tmp_path)


def problem_of(run, root):
    return root / Path(read_log(run)["problem_file"]).relative_to("/stored")


def listed(root, pattern):
    found = sorted(root.glob(pattern))
    assert found
    return found


@pytest.mark.parametrize("archive", ARCHIVES + FEATURE_ARCHIVES, ids=lambda path: path.name)
def test_solutions_verify_and_are_not_solved_again(archive, tmp_path):
    stored = unpack(archive, tmp_path)
    for run in listed(stored, "finished/*"):
        problem, before = problem_of(run, stored), read_log(run)
        assert cli("verify", problem, run).code == 0
        assert cli("solve", problem, "-o", run, "--resume").code == 0
        assert read_log(run) == before


def test_checkpoints_resume(stored):
    for run in (path.parent for path in listed(stored, "unfinished/*/*/checkpoint.h5")):
        before, command = read_log(run), ("solve", problem_of(run, stored), "--method", run.name)
        # The iterates of `auto` may improve from release to release. Those of a named method are fixed.
        limit = () if run.name == "auto" else ("--max-iter", 4)
        done = cli(*command, *limit, "-o", run, "--resume")
        assert done.code in ((0, 3) if limit else (0,)), (run, done.err)
        after = read_log(run)
        assert after["run_id"] == before["run_id"]
        assert after["history"]["objective"][: before["iterations"]] == before["history"]["objective"]
        if limit:
            cli(*command, *limit, "-o", run / "unbroken")
            assert after["objective"] == pytest.approx(read_log(run / "unbroken")["objective"], rel=1e-6), run


def test_results_can_be_plotted_and_applied(stored):
    for directory in ("finished/nmf", "comparison", "sweep"):
        assert cli("plot", stored / directory, "-o", stored / "plot.png").code == 0
    (stored / "pairs.csv").write_text("row,column\n0,1\n")
    done = cli("predict", stored / "finished/completion", "--pairs", stored / "pairs.csv")
    with h5py.File(stored / "finished/completion/solution.h5") as file:
        baseline = file["mean"][()] + file["row_bias"][0] + file["col_bias"][1]
        expected = baseline + file["U"][0] * file["s"][()] @ file["Vt"][:, 1]
    assert float(next(csv.DictReader(done.out.splitlines()))["prediction"]) == pytest.approx(expected)


def test_runs_resume_within_a_path_a_search_or_constraints(features):
    for run in listed(features, "unfinished/*/*"):
        problem, before = problem_of(run, features), read_log(run)
        done = cli("solve", problem, "-o", run, "--resume")
        assert done.code == 0, (run, done.err)
        after, unbroken = read_log(run), read_log(features / "finished" / run.parent.name)
        assert after["run_id"] == before["run_id"]
        assert cli("verify", problem, run).code == 0
        if "tuning" in before and not before["tuning"]["finished"]:
            # A tuner may improve from release to release, and then chooses another weight.
            errors = (min(log["tuning"]["validation_error"]) for log in (after, unbroken))
            assert after["tuning"]["finished"] and next(errors) <= 1.2 * next(errors), run
        else:
            assert after["objective"] == pytest.approx(unbroken["objective"], rel=1e-2), run
        if "search" in before:
            assert 0 < before["search"]["solves"] < after["search"]["solves"] == unbroken["search"]["solves"]
            assert after["counts"] == unbroken["counts"]


def cells(text):
    def value(cell):
        try:
            return float(cell)
        except ValueError:
            return cell

    return [value(cell) for row in csv.reader(text.splitlines()) for cell in row]


def test_exports_and_predictions_are_those_of_the_release(features):
    for run in listed(features, "finished/*"):
        for command, options in answers(run.name, features):
            moved = ("--problem", problem_of(run, features)) if command == "export" else ()
            done = cli(command, run, *options, *moved)
            assert cells(done.out) == pytest.approx(cells((run / f"{command}.csv").read_text())), run


def test_a_converted_file_gives_the_same_fit(features):
    run = features / "finished/converted"
    assert cli("solve", problem_of(run, features), "-o", features / "again").code == 0
    assert read_log(features / "again")["objective"] == pytest.approx(read_log(run)["objective"])


def test_a_sweep_keeps_its_runs(stored):
    before = {path: path.read_bytes() for path in listed(stored, "sweep/**/solution.h5")}
    assert cli("sweep", stored / "sweep.yaml", "-o", stored / "sweep", "--jobs", 1).code == 0
    assert {path: path.read_bytes() for path in listed(stored, "sweep/**/solution.h5")} == before


def rewrite_objects(checkpoint, change):
    """Apply `change` to the method's state in a checkpoint, given the list of all its objects."""
    with h5py.File(checkpoint, "r+") as file:
        objects = json.loads(file["objects"][()])
        change(objects[objects[-1]["fields"]["state"]["object"]], objects)
        del file["objects"]
        file["objects"] = json.dumps(objects)


def innermost(state, objects):
    while state["class"] in ("handover", "gradient-first"):
        state = objects[next(part for part in state["fields"].values() if isinstance(part, dict))["object"]]
    return state


CHANGES = {
    "as written": lambda state, objects: None,
    "a class has gone": lambda state, objects: innermost(state, objects).update({"class": "gone"}),
    "a field has gone": lambda state, objects: innermost(state, objects)["fields"].update(gone=1),
    "another strategy": lambda state, objects: innermost(state, objects).update(
        {"class": "counts", "fields": {}}
    ),
}


@pytest.mark.parametrize(
    ("archive", "runs", "change"),
    [
        *((archive, "*/auto", "a class has gone") for archive in ARCHIVES),
        *((archive, "*/*", "as written") for archive in STRATEGY_ARCHIVES),
        *((STRATEGY_ARCHIVES[0], "general/*", change) for change in list(CHANGES)[1:]),
        *((STRATEGY_ARCHIVES[0], "handed-over/*", change) for change in list(CHANGES)[1:]),
    ],
)
def test_auto_goes_on_whatever_has_become_of_its_strategy(archive, runs, change, tmp_path):
    stored = unpack(archive, tmp_path)
    for checkpoint in listed(stored, f"unfinished/{runs}/checkpoint.h5"):
        run, before = checkpoint.parent, read_log(checkpoint.parent)
        rewrite_objects(checkpoint, CHANGES[change])
        done = cli("solve", problem_of(run, stored), "-o", run, "--resume")
        assert done.code == 0, (run, done.err)
        after, k = read_log(run), before["iterations"]
        assert after["run_id"] == before["run_id"]
        assert after["history"]["k"] == list(range(1, after["iterations"] + 1))
        assert after["history"]["objective"][:k] == before["history"]["objective"]
        assert after["counts"]["grad"] > before["counts"]["grad"]
        unbroken = read_log(stored / "finished" / run.parent.name)["objective"]
        assert after["objective"] <= unbroken + 1e-3 * abs(unbroken) + 1e-9, run


def test_a_named_method_is_never_restarted(stored):
    run = stored / "unfinished/box/panoc"
    rewrite_objects(run / "checkpoint.h5", CHANGES["a class has gone"])
    done = cli("solve", problem_of(run, stored), "--method", "panoc", "-o", run, "--resume")
    assert (done.code, "damaged checkpoint" in done.err) == (2, True)


def test_every_class_that_a_checkpoint_needs_is_in_an_archive(tmp_path):
    """The state of a strategy of `auto` is not needed: the run can go on from its best point."""
    for module in pkgutil.walk_packages(ncfista_cli.__path__, "ncfista_cli."):
        if module.name.startswith(("ncfista_cli.methods", "ncfista_cli.problems")):
            importlib.import_module(module.name)
    tags = set()
    for archive in ARCHIVES + FEATURE_ARCHIVES:
        for path in unpack(archive, tmp_path / archive.name).rglob("checkpoint.h5"):
            with h5py.File(path) as file:
                for name in filter(file.__contains__, ("objects", "tuning/objects")):
                    tags |= {entry["class"] for entry in json.loads(file[name][()])}
    needed = {
        tag
        for tag, cls in CLASSES.items()
        if cls.__module__.startswith(("ncfista_cli.core", "ncfista_cli.methods"))
        or (cls.__module__.startswith("ncfista_cli.") and issubclass(cls, Vector | Deferred))
    }
    assert needed | {"search", "tuning", "choice"} <= tags
