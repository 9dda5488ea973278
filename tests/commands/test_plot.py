"""What the figures show, read back from matplotlib's own objects."""

from pathlib import Path

import h5py
import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import font_manager
from matplotlib.figure import Figure

from tests.support import SAMPLES, cli, read_arrays, read_log, sample, write_problem


@pytest.fixture
def drawn(monkeypatch, tmp_path):
    """Runs `ncfista plot`, and gives the figure that it saved."""
    figures, save = [], Figure.savefig

    def keep(figure, *arguments, **options):
        figures.append(figure)
        save(figure, *arguments, **options)

    def plot(*arguments, name="plot.svg"):
        code, _, err = cli("plot", *arguments, "-o", tmp_path / name)
        assert (code, err) == (0, "")
        return figures[-1]

    monkeypatch.setattr(Figure, "savefig", keep)
    return plot


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compared")
    for name, flags in (("_$x$", ["--method", "ad", "--max-iter", 9]), ("ra", ["--method", "ra"])):
        cli("solve", sample("qp_simplex"), "-o", folder / name, *flags)
    return folder


def panel(figure, title):
    (axes,) = (axes for axes in figure.axes if title in axes.get_title("left"))
    return axes


def legend(figure):
    return [text.get_text() for text in figure.subfigs[0].legends[0].get_texts()]


def test_one_run_has_four_curves_and_its_support(compared, drawn):
    figure, history = drawn(compared / "ra"), read_log(compared / "ra")["history"]
    for title, name in {
        "residual": "v_norm",
        "objective": "objective",
        "step": "lambda",
        "curv": "m",
    }.items():
        assert panel(figure, title).lines[0].get_xydata().T.tolist() == [history["k"], history[name]]
    z = read_arrays(compared / "ra")["z"]
    assert panel(figure, "not zero").lines[-1].get_xydata().tolist() == [[k, z[k]] for k in z.nonzero()[0]]


def named_problem(folder, names, **keys):
    pd.DataFrame(np.eye(3), names, names).to_csv(folder / "Q.csv")
    path = write_problem(folder, {"type": "quadratic", "Q": "Q.csv", "c": [-1, -2, -3]} | keys)
    cli("solve", path, "-o", folder / "out", "--max-iter", 1, "--force")
    return folder / "out"


def test_a_panel_with_nothing_to_show_is_left_out(drawn, tmp_path):
    out = named_problem(tmp_path, ["a", "b", "c"])
    (axes,) = drawn(out).axes
    assert [label.get_text() for label in axes.get_xticklabels()] == ["a", "b", "c"]
    code, _, err = cli("plot", out, "--only", "curves", "-o", tmp_path / "curves.png")
    assert code == 0 and "nothing to draw" in err


@pytest.mark.parametrize("is_installed", [True, False])
def test_letters_of_another_font_are_drawn_or_get_one_warning(tmp_path, monkeypatch, is_installed):
    """Of the fonts that come with matplotlib, only STIX has these mathematical letters."""
    fonts = [str(Path(matplotlib.get_data_path(), "fonts", "ttf", "STIXGeneral.ttf"))] if is_installed else []
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: fonts)
    pictures = []
    for names in (["a", "𝔄", "𝔅"], ["a", "𝔅", "𝔄"]):
        code, _, err = cli("plot", named_problem(tmp_path, names), "-o", tmp_path / "plot.png")
        assert (code, err.count("warning"), "𝔄𝔅" in err) == (0, not is_installed, not is_installed)
        pictures.append((tmp_path / "plot.png").read_bytes())
    # Two boxes look alike, and two letters do not.
    assert (pictures[0] != pictures[1]) == is_installed


def test_overlay_by_time_names_each_run(compared, drawn):
    figure = drawn(compared, "--x", "time")
    assert legend(figure) == ["_$x$ (max_iter)", "ra"]
    seconds = [read_log(compared / name)["history"]["seconds"] for name in ("_$x$", "ra")]
    assert [line.get_xdata().tolist() for line in panel(figure, "objective").lines] == seconds


def test_sweep_marks_its_best_run_and_pictures_it(drawn, tmp_path):
    (tmp_path / "s.yaml").write_text(f"problem: {sample('nmf')}\ngrid: {{problem.rank: [1, 4, 2]}}\n")
    assert cli("sweep", tmp_path / "s.yaml", "-o", tmp_path / "s", "-j", 1, "--best", "objective").code == 0
    assert legend(drawn(tmp_path / "s")) == ["rank=1", "rank=4 (best)", "rank=2"]
    assert panel(drawn(tmp_path / "s", "--only", "solution"), "V").images[0].get_array().shape == (60, 4)


@pytest.mark.parametrize("problem", SAMPLES, ids=lambda path: path.stem)
def test_every_sample_has_a_picture(problem, drawn, tmp_path):
    cli("solve", problem, "-o", tmp_path / "out")
    figure = drawn(tmp_path / "out", "--only", "solution")
    assert figure.axes[0].images or figure.axes[0].collections


@pytest.mark.parametrize(("name", "mark"), [("a.PNG", b"\x89PNG"), ("b/a.pdf", b"%PDF"), ("a.svg", b"<?xml")])
def test_the_suffix_chooses_the_format(name, mark, compared, drawn, tmp_path):
    drawn(compared / "ra", "--only", "solution", name=name)
    assert (tmp_path / name).read_bytes().startswith(mark)


@pytest.mark.parametrize("order", ["C", "F", "noted"])
def test_components_come_back_as_the_images_they_were(order, drawn, tmp_path):
    image = np.arange(1.0, 7.0).reshape(3, 2)
    X = np.outer(image.ravel("F" if order == "F" else "C"), [1, 2, 3, 4])
    problem = write_problem(tmp_path, {"type": "nmf", "X": X, "rank": 1})
    flags = {"C": ["--image-shape", "3x2"], "F": ["--image-shape", "3x2", "--column-major"], "noted": []}
    if order == "noted":
        with h5py.File(tmp_path / "data.h5", "a") as file:
            file["X"].attrs["image_shape"] = image.shape
    cli("solve", problem, "-o", tmp_path / "out")
    shown = drawn(tmp_path / "out", "--only", "solution", *flags[order]).axes[0].images[0].get_array()
    assert np.asarray(shown / shown[0, 0]) == pytest.approx(image)
    code, _, err = cli("plot", tmp_path / "out", "-o", tmp_path / "a.png", "--image-shape", "5x5")
    assert (code, "25 pixels" in err) == (2, True)


def test_runs_that_diverge_or_never_step_are_drawn(drawn, tmp_path):
    for name, Q, status in (("up", [[-1.0]], "diverged"), ("flat", [[0.0]], "converged")):
        problem = {"type": "quadratic", "Q": Q, "c": Q[0], "h": {"type": "zero"}}
        cli("solve", write_problem(tmp_path / name, problem), "-o", tmp_path / name)
        assert status in drawn(tmp_path / name).get_suptitle()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["ra", "-o", "a.jpg"], ".png, .svg, .pdf"),
        (["absent", "-o", "a.png"], "no such directory"),
        (["ra", "-o", "a.png", "--image-shape", "3"], "HEIGHTxWIDTH"),
        (["ra", "-o", "a.png", "--image-shape", "6x10"], "images are for nmf"),
        ([".", "-o", "a.png", "--only", "solution"], "holds 2 runs"),
    ],
)
def test_bad_request(arguments, cause, compared, monkeypatch):
    monkeypatch.chdir(compared)
    code, _, err = cli("plot", *arguments)
    assert (code, len(err.splitlines()), list(compared.glob("a.*"))) == (2, 1, [])
    assert cause in err
