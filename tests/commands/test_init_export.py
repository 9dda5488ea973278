"""`ncfista init` and `ncfista export`, for what all types share."""

import numpy as np
import pyarrow.parquet as pq
import pytest

from tests.support import ROOT, cli, read_arrays, sample


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_type_without_names_goes_from_arrays_to_a_table(tmp_path):
    np.savez("my data.npz", Q=np.eye(2), c=[-0.5, 3.0])
    (tmp_path / "p.yaml").write_text(cli("init", "quadratic", "my data.npz").out)
    assert cli("solve", "p.yaml", "-o", "out", "-q").code == 0
    assert cli("export", "out", "-o", "new/z.parquet").code == 0
    assert pq.read_table("new/z.parquet").to_pydict() == {"index": [0, 1], "z": pytest.approx([0.5, -1])}


def test_a_matrix_is_exported_so_that_it_reads_back():
    cli("solve", sample("qp_spectraplex"), "-o", "out", "-q", "--max-iter", 1)
    assert "unconverged" in cli("export", "out", "-o", "z.csv").err
    np.testing.assert_array_equal(
        np.loadtxt("z.csv", delimiter=",", skiprows=1)[:, 1:], read_arrays("out")["z"]
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["export", "out", "-o", "z.txt"], "must end in .csv, .xlsx or .parquet"),
        (["export", "out", "--what", "W"], "a solution of regression has coefficients"),
        (["export", "out", "-o", "t.csv"], "is an input"),
        (["init", "quadratic", "t.csv"], "do not suit quadratic"),
        (["init", "nmf", "t.csv", "--target", "age"], "nmf has no target"),
        (["init", "regression", "t.csv", "--target", "presure"], "did you mean 'pressure'"),
    ],
)
def test_bad_requests_get_their_cause(tmp_path, arguments, message):
    (tmp_path / "t.csv").write_bytes((ROOT / "sample_problems" / "data" / "patients.csv").read_bytes())
    cli("solve", sample("patients"), "--set", f"problem.table={tmp_path / 't.csv'}", "-o", "out", "-q")
    finished = cli(*arguments)
    assert finished.code == 2 and message in finished.err


def test_what_a_reader_left_out_is_said_once_and_reaches_a_sweep(tmp_path):
    (tmp_path / "t.csv").write_text("name,x,y\na,1,2.5\nb,2,4\nc,4,8.5\nd,3,6\nTotal,10,21\n")
    (tmp_path / "p.yaml").write_text("problem: {type: regression, table: t.csv, target: y, loss: squares}")
    (tmp_path / "s.yaml").write_text("problem: p.yaml\ngrid: {problem.intercept: [true]}")
    for command in ("solve", "check"):
        assert cli(command, "p.yaml").err.count("left out 'Total'") == 1
    predicted = cli("predict", "results/p", "--data", "t.csv")
    assert "'Total' may sum up others" in predicted.err and "\nTotal," in predicted.out
    assert cli("sweep", "s.yaml", "-o", "sweep", "--jobs", 1, "-q").code == 0
    assert "left out 'Total'" in (tmp_path / "sweep" / "summary.csv").read_text()
