"""QPS, MPS and LP files. The solutions were worked out from the optimality conditions."""

import gzip
import re
import tempfile

import highspy
import numpy as np
import pytest
from scipy import sparse

from ncfista_cli.data.files.source import Source
from ncfista_cli.data.readers.models import read_model
from tests.support import ROOT, cli, read_arrays, read_log

# min x² + xy + y² − 8y + w + 7, with 1 ≤ x + y ≤ 2, x − w = −4, x free, 0 ≤ y ≤ 9 and w fixed at 3.5.
QPS = """NAME          SMALL
ROWS
 N  COST
 G  RANGED
 E  TIED
COLUMNS
    X         RANGED    1.0            TIED      1.0
    Y         COST      -8.0           RANGED    1.0
    W         COST      1.0            TIED      -1.0
RHS
    RHS       COST      -7.0           RANGED    1.0
    RHS       TIED      -4.0
RANGES
    RNG       RANGED    1.0
BOUNDS
 FR BND       X
 UP BND       Y         9.0
 FX BND       W         3.5
QUADOBJ
    X         X         2.0
    X         Y         1.0
    Y         Y         2.0
ENDATA
"""
LP = (ROOT / "sample_problems/production.lp").read_text()
SHOP = "Maximize\n 3 x + 5 y\nSubject To\n hours: x + y <= 6\nBounds\n y <= 2\nEnd\n"


@pytest.mark.parametrize("name", ["small.QPS", "small.mps.gz"])
def test_ranges_bounds_constant_and_names(name, tmp_path):
    path, run = tmp_path / name, tmp_path / "run"
    path.write_bytes(gzip.compress(QPS.encode()) if name.endswith("gz") else QPS.encode())
    assert [
        cli(*words).code for words in (("check", path), ("solve", path, "-o", run), ("verify", path, run))
    ] == [0] * 3
    assert read_log(run)["objective"] == pytest.approx(0.25 - 1.25 + 6.25 - 20 + 3.5 + 7)
    for part, expected in (
        ("z", {"X": -0.5, "Y": 2.5, "W": 3.5}),
        ("multipliers", {"RANGED": 3.5, "TIED": -5}),
    ):
        rows = [line.split(",") for line in cli("export", run, "--what", part).out.splitlines()[1:]]
        assert {row[0]: float(row[1]) for row in rows} == pytest.approx(expected)


def test_a_maximum_keeps_its_sign(tmp_path):
    path = ROOT / "sample_problems/production.lp"
    assert cli("solve", path, "-o", tmp_path).code == cli("verify", path, tmp_path).code == 0
    # On 2 chairs + 4 tables = 160 the profit is 1000 + 21 chairs − 0.275 chairs².
    assert read_arrays(tmp_path)["z"][0] == pytest.approx(21 / 0.55)
    assert read_log(tmp_path)["objective"] == pytest.approx(1000 + 21**2 / 1.1)


@pytest.mark.parametrize(
    ("name", "text", "code", "cause"),
    [
        ("whole.lp", LP.replace("End", "General\n tables\nEnd"), 2, "variables: 'tables'"),
        ("short.qps", QPS[:200], 2, "cut short"),
        ("number.qps", QPS.replace("-8.0", "oops"), 2, "oops"),
        ("other.mps", "some words\nENDATA\n", 2, "other.mps, line 1"),
        ("crossed.lp", LP.replace("10 <= chairs", "10 <= chairs <= 5"), 2, "'chairs'"),
        (
            "conflict.lp",
            LP.replace("Bounds", " orders: chairs + tables >= 71\nBounds"),
            4,
            "'finishing', 'orders'",
        ),
        ("typo.qps", QPS.replace("TIED      -1.0", "TEID      -1.0"), 2, "line 9: the row 'TEID'"),
        ("bound.qps", QPS.replace("BND       Y", "BND       V"), 2, "line 17: the variable 'V'"),
        ("rhs.qps", QPS.replace("RHS       TIED", "RHS       TEID"), 2, "line 12: the row 'TEID'"),
        ("sets.qps", QPS.replace("FX BND ", "FX BND2"), 2, "line 18: BOUNDS has the sets"),
        ("twice.qps", QPS.replace("RHS\n", " W TIED 3\nRHS\n"), 2, "line 10: the variable 'W' has a second"),
        ("value.qps", QPS.replace("TIED      1.0", "TIED"), 2, "line 7"),
        ("sense.qps", QPS.replace("ROWS", "OBJSENSE\n MXA\nROWS"), 2, "line 3: expected MIN or MAX"),
        ("objective.qps", QPS.replace("ROWS", "OBJNAME TIED\nROWS"), 2, "no row of the type N"),
        ("lazy.qps", QPS.replace("COLUMNS", "LAZYCONS\n L Z\nCOLUMNS"), 2, "line 6: the section 'LAZYCONS'"),
        ("half.qps", QPS.replace("QUADOBJ", "QMATRIX"), 2, "line 21: Q is not symmetric"),
        ("row.qps", QPS.replace("QUADOBJ", "QCMATRIX TIED"), 2, "both under QCMATRIX"),
        ("name.qps", QPS.replace("QUADOBJ", "QCMATRIX TEID"), 2, "line 19: QCMATRIX names 'TEID'"),
        ("cube.lp", SHOP.replace("x + y", "[ x^3 ]"), 2, "line 4: cannot read 'x^3'"),
        ("late.qps", QPS.replace("QUADOBJ", "ENDATA\nQUADOBJ"), 2, "follows ENDATA"),
        ("whole.qps", QPS.replace("    W ", " M 'MARKER' 'INTORG'\n    W ", 1), 2, "variables: 'W'"),
        ("constant.lp", SHOP.replace("<= 6", "+ 4 <= 10"), 2, "line 4"),
        ("tiny.lp", SHOP.replace("x + y", "x + 1e-13 y"), 2, "change the units"),
        ("brackets.lp", SHOP.replace("3 x + 5 y", "3 (x + y)"), 2, "multiply out"),
        ("bound.lp", SHOP.replace("y <= 2", "v <= 2"), 0, "'v' has bounds"),
    ],
)
def test_a_fault_in_a_model_is_named(name, text, code, cause, tmp_path):
    (tmp_path / name).write_text(text)
    done = cli("solve", tmp_path / name, "-o", tmp_path / "run")
    assert (done.code, cause in done.out + done.err) == (code, True), done


ELLIPSE = "NAME\nROWS\n N COST\n L AREA\nCOLUMNS\n x COST -1\n y COST -1\nRHS\n R AREA 3\n{}\nENDATA\n"


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("cplex.mps", ELLIPSE.format("QCMATRIX AREA\n x x 1\n x y 0.5\n y x 0.5\n y y 1")),
        ("mosek.mps", ELLIPSE.format("QSECTION AREA\n x x 2\n x y 1\n y y 2")),
        ("plain.lp", "Min\n -x - y\nSubject To\n AREA: [ x^2 + x * y \\ a [comment]\n + y ^ 2 ] <= 3\nEnd"),
        ("halved.lp", "Min\n -x - y\nst\n AREA: [ 2 x^2 + 2 y*y ] / 2 - [ - 1e0 x*y ] <= 3\nEnd"),
        ("named.lp", "Min\n -x[1] - y\nst\n AREA: [ x[1]^2 + x[1]*y + y^2 + w^2 ] <= 3\nEnd"),
    ],
)
def test_quadratic_rows(name, text, tmp_path):
    """On x² + xy + y² ≤ 3, the largest x + y is at (1, 1), where both slopes are 3."""
    (path := tmp_path / name).write_text(text)
    assert cli("solve", path, "-o", tmp_path / "run").code == cli("verify", path, tmp_path / "run").code == 0
    found = read_arrays(tmp_path / "run")
    assert found["z"][:2] == pytest.approx([1, 1]) and len(found["z"]) == 2 + ("w" in text)
    assert found["multipliers"] == pytest.approx([1 / 3])


def read(path, text, encoding="utf-8"):
    path.write_bytes(text.encode(encoding))
    return read_model(Source(path))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("NAME", "*SENSE:Minimize\nNAME"),
        ("ROWS\n", "OBJNAME\n    COST\nROWS\n N  WASTE\n"),
        ("    Y         Y  ", "    Y         X         1.0\n    Y         Y  "),
        ("-8.0", "-.8D1"),
        (" BND       ", " "),
        (" UP BND ", " PL BND Y\n UP BND "),
        ("RANGED", "RAN ED"),
        ("ENDATA", "ENDATA\nwritten by hand"),
    ],
)
def test_other_spellings_give_the_same_model(old, new, tmp_path):
    model = read(tmp_path / "m.qps", QPS.replace(old, new))
    assert (model.c.tolist(), model.constant, model.maximizes) == ([0, -8, 1], 7, False)
    assert model.triangle.toarray().tolist() == [[2, 0, 0], [1, 2, 0], [0, 0, 0]]
    assert model.A.toarray().tolist() == [[1, 1, 0], [1, 0, -1]]
    assert model.limits.tolist() == [[1, -4], [2, -4]]
    assert model.bounds.tolist() == [[-np.inf, 0, 3.5], [np.inf, 9, 3.5]]


@pytest.mark.parametrize(
    "sense", ["*SENSE:Maximize", "OBJSENSE MAXIMIZE", "OBJSENSE\n    max", "OBJSENSE\nMAX"]
)
def test_each_way_to_maximise(sense, tmp_path):
    assert read(tmp_path / "m.mps", f"{sense}\n{QPS}").maximizes


def test_tiny_entries_count(tmp_path):
    assert read(tmp_path / "m.mps", QPS.replace("TIED      1.0", "TIED      1e-20")).A[1, 0] == 1e-20


@pytest.mark.parametrize(
    ("kind", "width", "limits"), [("E", 2, [1, 3]), ("E", -2, [-1, 1]), ("L", -2, [-1, 1]), ("G", -2, [1, 3])]
)
def test_a_range_reaches_to_the_side_that_the_format_says(kind, width, limits, tmp_path):
    text = QPS.replace("G  RANGED", f"{kind}  RANGED").replace("RNG       RANGED    1.0", f"RANGED {width}")
    assert read(tmp_path / "m.mps", text).limits[:, 0].tolist() == limits


@pytest.mark.parametrize("seed", range(5))
def test_what_highs_writes_is_read_back(seed, tmp_path):
    rng, highs = np.random.default_rng(seed), highspy.Highs()
    A, Q = rng.integers(-1, 3, (6, 8)) / 4, np.tril(rng.integers(-1, 2, (8, 8)), -1) + 9.0 * np.eye(8)
    bounds = np.array([rng.choice([-np.inf, -2, 0, 1], 8), rng.choice([1, 3, np.inf], 8)])
    limits = np.array([rng.choice([-np.inf, -2, 1], 6), rng.choice([1, 3], 6)])
    rows, triangle = sparse.csr_array(A), sparse.csc_array(Q)
    highs.addVars(8, *bounds)
    highs.addRows(6, *limits, rows.nnz, rows.indptr, rows.indices, rows.data)
    highs.passHessian(8, triangle.nnz, 1, triangle.indptr, triangle.indices, triangle.data)
    highs.writeModel(str(tmp_path / "m.mps"))
    model = read_model(Source(tmp_path / "m.mps"))
    found = model.A.toarray(), model.triangle.toarray(), model.bounds, model.limits
    for ours, given in zip(found, (A, Q, bounds, limits), strict=True):
        np.testing.assert_array_equal(ours, given)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_names_are_kept_and_no_copy_is_left(encoding, tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    text = SHOP.replace(" x", " größe").replace(" y", " y[1,-2]").replace("hours", "hours[0]")
    model = read(tmp_path / "m.lp", text, encoding)
    assert [*model.variable_names, *model.row_names] == ["größe", "y[1,-2]", "hours[0]"]
    assert read(tmp_path / "m.mps", re.sub(r"\bX\b", "Ä", QPS), encoding).variable_names[0] == "Ä"
    assert not list(scratch.iterdir())


def test_only_an_lp_file_that_must_be_changed_needs_room(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "none"))
    assert read(tmp_path / "m.lp", SHOP).c.tolist() == [3, 5]
    (tmp_path / "m.lp.gz").write_bytes(gzip.compress(SHOP.encode()))
    done = cli("check", tmp_path / "m.lp.gz")
    assert done.code == 2 and "TMPDIR" in done.err
