"""Plugins from a file and from an entry point."""

import csv
import json
import os
import re

import h5py
import numpy as np
import pytest

from ncfista_cli import solve_file
from ncfista_cli.plugins import SmoothProblem
from ncfista_cli.problems import PROBLEMS
from ncfista_cli.runs.gradient_test import GRADIENT_TOLERANCE, gradient_error
from tests.support import ROOT, cli, read_arrays, read_log, sample, spawn, write_problem

EXAMPLE = ROOT / "examples" / "phase_retrieval.py"
PROBLEM = EXAMPLE.with_suffix(".yaml")

OWN_H = """
import numpy as np
from ncfista_cli.plugins import Regularizer, RegularizerSpec, h_type

class Shrink(Regularizer):
    def __init__(self, weight):
        self.weight = weight
    def value(self, z):
        return self.weight * np.abs(z).sum()
    def prox(self, w, step):
        return np.sign(w) * np.maximum(np.abs(w) - step * self.weight, 0)

@h_type("shrink")
class ShrinkSpec(RegularizerSpec):
    weight: float
    def create(self, inputs, key, shape):
        return Shrink(self.weight)
"""
OWN_TYPE = """
import numpy as np
from ncfista_cli.plugins import ProblemSpec, SmoothProblem, problem_type

@problem_type("own")
class Own(ProblemSpec):
    def build(self, inputs):
        one, scale = np.arange({size}) == 7, np.geomspace(1, {spread}, {size})
        f = lambda z: {constant} + np.sum(scale * np.cosh(z - 1))
        return SmoothProblem(f, lambda z: scale * np.sinh(z - 1) * ({factor}), np.zeros({size}))
"""


def written(directory, text):
    (directory / "plugin.py").write_text(text)
    return directory / "plugin.py"


def own_type(size=50, spread=1, constant=0, factor="1"):
    return OWN_TYPE.format(size=size, spread=spread, constant=constant, factor=factor)


def test_the_example_works_with_every_command(tmp_path):
    for command in (["solve", PROBLEM, "-o", tmp_path], ["verify", PROBLEM, tmp_path], ["check", PROBLEM]):
        assert cli(*command, "--plugin", EXAMPLE).code == 0
    z = read_arrays(tmp_path)["z"]
    np.testing.assert_allclose(z * np.sign(z[0]), [1, -2, 0.5], atol=1e-4)
    assert "phase_retrieval" in json.loads(cli("list", "--json", "--plugin", EXAMPLE).out)["problems"]


def test_the_example_generates_suggests_reports_predicts_and_draws(tmp_path, monkeypatch):
    def run(*arguments):
        finished = cli(*arguments, "--plugin", EXAMPLE)
        assert finished.code == 0, finished.err
        return finished.out

    monkeypatch.chdir(tmp_path)
    run("generate", "phase_retrieval", "-o", "made", "--l", 60, "--n", 4)
    with h5py.File("made/data.h5") as file:
        A, b = file["A"][()], file["b"][()]
    assert A.shape == (60, 4)
    (tmp_path / "starter.yaml").write_text(run("convert", "made/data.h5", "-o", "converted.h5"))
    run("solve", "starter.yaml", "-o", "rough", "--tol", 1e-2)
    errors = (A @ read_arrays("rough")["z"]) ** 2 - b
    assert read_log("rough")["metrics"] == {"rms_error": pytest.approx(np.sqrt(np.mean(errors**2)))}
    run("solve", "starter.yaml", "-o", "out")
    rows = csv.DictReader(run("predict", "out", "--data", "made/data.h5:/A").splitlines())
    np.testing.assert_allclose([float(row["prediction"]) for row in rows], b, atol=1e-4)
    run("plot", "out", "--only", "solution", "-o", "own.svg")
    assert "the signal, up to its sign" in (tmp_path / "own.svg").read_text()

    PROBLEMS._added.clear()
    assert cli("plot", "out", "--only", "solution", "-o", "plain.svg").code == 0
    assert "entries of z" in (tmp_path / "plain.svg").read_text()
    assert "--plugin" in cli("predict", "out", "--data", "made/data.h5:/A").err


@pytest.mark.parametrize(
    ("old", "new", "command", "words"),
    [
        ("A = rng.standard", "A = rng.no", ["generate", "phase_retrieval", "-o", "x"], "plugin.py, line"),
        ("return Table.of(", "return (", ["predict", "out", "--data", "[[1, 2, 3], [4, 5, 6]]"], "a Table"),
        ("return [Stems(", "return [(", ["plot", "out", "-o", "x.svg"], "a list of Stems"),
        ("fitted_class = Signal", "fitted_class = Misfit", ["list"], "subclass of Fitted"),
    ],
)
def test_a_fault_in_what_a_plugin_offers_gets_one_message(tmp_path, monkeypatch, old, new, command, words):
    monkeypatch.chdir(tmp_path)
    assert cli("solve", PROBLEM, "-o", "out", "--plugin", EXAMPLE).code == 0
    finished = cli(*command, "--plugin", written(tmp_path, EXAMPLE.read_text().replace(old, new)))
    assert (finished.code, words in finished.err) == (2, True), finished.err


def test_faulty_metrics_do_not_cost_the_solution(tmp_path):
    plugin = written(tmp_path, EXAMPLE.read_text().replace("problem.errors", "problem.missing"))
    assert cli("solve", PROBLEM, "-o", tmp_path, "--plugin", plugin).code == 0
    assert "Signal.metrics raised AttributeError" in read_log(tmp_path)["warnings"][0]
    assert read_arrays(tmp_path)["z"].shape == (3,)


def test_a_subclass_of_smooth_problem_may_report_for_itself(tmp_path):
    subclass = """
class Reporting(SmoothProblem):
    def metrics(self, solution):
        return super().metrics(solution) | {"total": solution["z"].sum()}
    def warnings(self, solution):
        return ["mind the gap"]
"""
    plugin = written(tmp_path, own_type().replace("return SmoothProblem", "return Reporting") + subclass)
    result = solve_file(write_problem(tmp_path, {"type": "own"}), plugins=plugin)
    assert result.metrics == {"support_size": 50, "total": pytest.approx(50)}
    assert result.warnings == ["mind the gap"]


def test_a_problem_file_alone_imports_nothing(tmp_path):
    finished = cli("solve", PROBLEM, "-o", tmp_path)
    assert finished.code == 2
    assert "--plugin" in finished.err


def test_an_installed_plugin_needs_no_flag(tmp_path):
    metadata = tmp_path / "phases-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: phases\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text("[ncfista.plugins]\nphases = phases\n")
    (tmp_path / "phases.py").write_text(EXAMPLE.read_text())
    path = os.pathsep.join([str(tmp_path), str(ROOT)])
    process = spawn("solve", PROBLEM, "-o", tmp_path / "out", env=os.environ | {"PYTHONPATH": path})
    assert process.wait(60) == 0, process.communicate()[1]
    process.communicate()


@pytest.mark.parametrize("method", ["auto", "ra"])
def test_a_users_h_is_certified_by_the_guarded_bound(tmp_path, method):
    keys = ["--set", "problem.intercept=true", "--set", "problem.penalty.type=shrink"]
    keys += ["--plugin", written(tmp_path, OWN_H)]
    assert cli("solve", sample("lasso"), "-o", tmp_path / "out", "--method", method, *keys).code == 0
    log, built_in = (
        read_log(tmp_path / "out"),
        solve_file(sample("lasso"), overrides={"problem.intercept": True}),
    )
    assert log["objective"] == pytest.approx(built_in.objective, rel=1e-10)
    assert log["residual_kind"] == "guarded_v"
    assert "no closed-form residual" in log["warnings"][0]
    verdict = json.loads(cli("verify", sample("lasso"), tmp_path / "out", "--json", *keys).out)
    assert verdict["verified"]
    assert verdict["residual"] == pytest.approx(log["residual"])


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({}, 0),
        ({"size": 5000}, 0),
        ({"constant": 1e9}, 0),
        ({"spread": 1e8}, 0),
        ({"factor": "-1"}, 1),
        ({"factor": "1.0001"}, 1),
        ({"factor": "1 + 0.01 * one"}, 1),
        ({"factor": "1 + 0.1 * one", "size": 5000}, 1),
        ({"factor": "1 + one", "spread": 1e8}, 1),
        ({"factor": "2", "constant": 1e9}, 1),
    ],
)
def test_check_tells_a_wrong_gradient_from_a_right_one(tmp_path, options, code):
    plugin, path = written(tmp_path, own_type(**options)), write_problem(tmp_path, {"type": "own"})
    for seed in range(3):
        assert cli("check", path, "--plugin", plugin, "--set", f"solver.seed={seed}").code == code


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("import no_such_module", "plugin.py, line 1"),
        ("def (", "SyntaxError"),
        (own_type(size="missing"), "Own.build raised NameError"),
        (own_type().replace("return Smooth", "Smooth"), "must return a problem"),
        (own_type().replace("def build", "def make"), "define build()"),
        (own_type().replace('"own"', '"nmf"'), "built-in"),
        (own_type().replace('("own")', ""), "a name"),
    ],
)
def test_a_broken_plugin_gets_one_message(tmp_path, text, words):
    finished = cli("check", write_problem(tmp_path, {"type": "own"}), "--plugin", written(tmp_path, text))
    assert finished.code == 2
    assert words in finished.err


@pytest.mark.parametrize(("factor", "is_right"), [(1, True), (1.001, False)])
def test_the_gradient_test_copes_with_a_narrow_domain(factor, is_right):
    problem = SmoothProblem(lambda z: -np.log(z).sum(), lambda z: -factor / z, np.geomspace(1e-6, 1e6, 20))
    rng = np.random.default_rng(0)
    assert (gradient_error(problem, problem.start(False, rng), rng) <= GRADIENT_TOLERANCE) == is_right


def test_the_h_in_the_manual_holds_entries_down(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "extending.md").read_text(), re.DOTALL)
    overrides = {"problem.penalty": {"type": "hinge", "weight": 100}}
    result = solve_file(sample("lasso"), overrides=overrides, plugins=written(tmp_path, blocks[-1]))
    nonpositive = solve_file(sample("lasso"), overrides={"problem.penalty": {"type": "box", "upper": 0}})
    np.testing.assert_allclose(result.x, nonpositive.x, atol=1e-6)
