import csv
import signal

import numpy as np
import pytest

from ncfista_cli.data.readers import formats
from ncfista_cli.specs.solver import METHODS
from tests.cases import simplex
from tests.support import SAMPLES, cli, read_log, sample, spawn


def read_table(directory):
    with open(directory / "compare.csv", encoding="utf-8-sig", newline="") as file:
        return {row["method"]: row for row in csv.DictReader(file)}


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.stem)
def test_every_method_that_fits_converges_and_verifies(path, tmp_path):
    code, out, _ = cli("compare", path, "-o", tmp_path, "--quiet")
    table = read_table(tmp_path)
    unfit = {"nc-fista", "ag", "nm-apg", "ac-acg"} if path.stem == "nmf" else {"anls"}
    assert code == 0
    assert {name: row["status"] for name, row in table.items()} == {
        name: "refused" if name in unfit else "converged" for name in METHODS
    }
    assert len(out.splitlines()) == len(METHODS) + 1
    logs = {name: read_log(tmp_path / name) for name in table.keys() - unfit}
    assert len({log["tolerance"] for log in logs.values()}) == 1
    for name, log in logs.items():
        assert float(table[name]["objective"]) == log["objective"]
        assert int(table[name]["prox"]) == log["counts"]["prox"]
        assert cli("verify", path, tmp_path / name).code == 0


def test_a_failure_stops_no_other_method(tmp_path, monkeypatch):
    monkeypatch.setattr("ncfista_cli.methods.ag.AcceleratedGradient.step", lambda *_: 1 / 0)
    code, _, err = cli("compare", sample("quadratic"), "--methods", "AG,anls,ra,ra", "-o", tmp_path)
    assert code == 1
    assert [row["status"] for row in read_table(tmp_path).values()] == ["failed", "refused", "converged"]
    assert "ZeroDivisionError" in err
    assert "only `type: nmf`" in err


def test_limits_then_resume(tmp_path):
    command = ("compare", sample("quadratic"), "--methods", "nc,ad", "-o", tmp_path)
    assert cli(*command, "--max-iter", 3).code == 3
    assert cli(*command).code == 2
    assert cli(*command, "--resume").code == 0


@pytest.mark.parametrize(("methods", "named"), [("ad,panok", "did you mean 'panoc'"), (",", "no method")])
def test_bad_list_runs_nothing(methods, named, tmp_path):
    code, _, err = cli("compare", sample("quadratic"), "--methods", methods, "-o", tmp_path / "out")
    assert (code, named in err, (tmp_path / "out").exists()) == (2, True, False)


def test_data_are_read_once(tmp_path, monkeypatch):
    path, reads, read = simplex(np.random.default_rng(0)).write(tmp_path), [], formats.read
    monkeypatch.setattr(formats, "read", lambda source: reads.append(source) or read(source))
    assert cli("compare", path, "--methods", "ra,rab,auto", "-o", tmp_path / "out").code == 0
    assert len([source for source in reads if source.inline is None]) == len("AbBD")


def test_a_signal_ends_the_comparison_with_its_table(tmp_path):
    never = ("--set", "solver.M=1e12", "--max-iter", 10**9)
    with spawn("compare", sample("qp_simplex"), "--methods", "ag,ra", "-o", tmp_path, *never) as job:
        job.stderr.readline()
        job.terminate()
        job.communicate()
    assert job.returncode == 128 + signal.SIGTERM
    assert [row["status"] for row in read_table(tmp_path).values()] == ["interrupted"]
