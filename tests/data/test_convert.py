import sys

import h5py
import numpy as np
import pytest
import scipy.io
import typer
from PIL import Image
from scipy import sparse
from typer.testing import CliRunner

from ncfista_cli.commands.convert import convert
from ncfista_cli.runs.yaml_file import load_yaml
from tests.data.helpers import by_pair, refused


@pytest.fixture
def run(tmp_path, monkeypatch, write):
    """Converts, and returns the problem file that was printed."""
    monkeypatch.chdir(tmp_path)
    app = typer.Typer()
    app.command()(convert)

    def run(*arguments, output="data.h5"):
        result = CliRunner().invoke(app, [*arguments, "-o", output], catch_exceptions=False)
        return load_yaml(tmp_path / write(result.stdout, "starter.yaml")).data

    return run


def save_images(folder, names, shape=(2, 3)):
    for k, name in enumerate(names):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray((10 * k + np.arange(6, dtype=np.uint8)).reshape(shape)).save(folder / name)


def test_ratings_keep_their_ids_and_any_name_gives_valid_yaml(run, write, inputs):
    train = write("user;item;rating\nZoë;007;3,5\nbob;7;0\nbob;7;2\n", "my ratings: #1.csv")
    output = 'no: "é" #\U0001f600\n.h5'
    starter = run(write("bob,x,1\n", "test.csv"), train, "--duplicates", "mean", output=output)
    assert (starter["data"], starter["problem"]["test"]) == (output, "/test")
    seen = inputs.observations({"file": output, "dataset": starter["problem"]["observed"]}, "observed")
    assert by_pair(seen) == {("Zoë", "007"): 3.5, ("bob", "7"): 1}


def test_a_matlab_workspace_keeps_its_numeric_variables(run, inputs):
    X = sparse.csc_array([[1.0, 0], [0, -2], [3, 0]])
    scipy.io.savemat("w.mat", {"X": X, "y": [1, 2, 3], "note": "text"})
    assert run("w.mat")["problem"]["type"] == "regression"
    np.testing.assert_array_equal(inputs.dense("/X", "X"), X.toarray())
    with h5py.File("data.h5") as file:
        assert (list(file), dict(file.attrs)) == (["X", "y"], {"format": "ncfista-data", "version": 1})


def test_stored_zeros_and_repeats_survive(run, write, inputs):
    run(write("%%MatrixMarket matrix coordinate real general\n2 2 3\n2 1 4\n1 2 0\n2 1 6\n", "m.mtx"))
    assert by_pair(inputs.observations("/m", "observed", duplicates="last")) == {(0, 1): 0, (1, 0): 6}


def test_images_become_columns_in_natural_order(tmp_path, run, write):
    save_images(tmp_path / "faces", ["s2/2.pgm", "s2/10.png", "s10/1.bmp"])
    write("junk", "faces/s2/._2.pgm")
    assert run("faces")["problem"]["type"] == "nmf"
    with h5py.File("data.h5") as file:
        np.testing.assert_array_equal(file["X"], np.arange(6)[:, None] + [0, 10, 20])
        assert file["X"].attrs["image_shape"].tolist() == [2, 3]


def test_faults_in_images(tmp_path, run, write, monkeypatch):
    save_images(tmp_path / "faces", ["1.png"])
    save_images(tmp_path / "faces", ["2.png"], shape=(3, 2))
    with refused("2.png", "2 x 3 pixels", "3 x 2 pixels"):
        run("faces")
    write("junk", "faces/2.png")
    with refused("2.png", "cannot be read as an image"):
        run("faces")
    monkeypatch.setitem(sys.modules, "PIL", None)
    with refused("[images]"):
        run("faces")
    assert [path.name for path in tmp_path.iterdir()] == ["faces"]


def test_nothing_is_overwritten_unasked(run, write, inputs):
    run(name := write("1.5,2\n3,4\n"))
    with refused("--force"):
        run(name)
    with refused("one of the inputs"):
        run(name, "--force", output=name)
    run(name, "--force", "--transpose")
    assert inputs.matrix("/table", "X").tolist() == [[1.5, 3], [2, 4]]


def test_remedies_are_given_as_flags(run, write):
    with refused("--header or --no-header"):
        run(write("0,1,2\n4.5,5,6\n"))
    with refused("--layout ratings or --layout matrix"):
        run(write("7,1,2\n4,5,6\n"))


def test_a_newer_format_is_refused(run, write, inputs):
    run(write("1.5,2\n"))
    with h5py.File("data.h5", "r+") as file:
        file.attrs["version"] = 2
    with refused("format version 2"):
        inputs.matrix("/table", "X")
