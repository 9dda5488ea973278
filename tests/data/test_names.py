"""Names travel with the numbers, and whatever a reader leaves out is said."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import dump_svmlight_file

from ncfista_cli.data.align import align
from ncfista_cli.data.inputs import Inputs
from ncfista_cli.data.samples.new_rows import Features, new_rows
from ncfista_cli.data.samples.training import training_data
from ncfista_cli.data.schema import Declared
from tests.data.helpers import by_pair, refused, said

PATIENTS = "name,age,dose,outcome\nann,61,2.5,10\nbob,47,1.5,20\ncy,55,4,35\n"


def test_a_matrix_and_a_vector_come_with_their_names(inputs, write):
    X = inputs.labelled_matrix({"file": (name := write(PATIENTS)), "columns": ["dose", 2]}, "X")
    assert X.values.tolist() == [[2.5, 61], [1.5, 47], [4, 55]]
    assert (X.row_names.tolist(), X.col_names.tolist()) == (["ann", "bob", "cy"], ["dose", "age"])
    assert {column.name: column.role for column in inputs.schemas["X"].columns} == {
        "name": "row names", "age": "feature", "dose": "feature", "outcome": "excluded"
    }  # fmt: skip
    turned = inputs.labelled_matrix({"file": name, "transpose": True}, "T")
    assert (turned.row_names.tolist(), turned.col_names[0]) == (["age", "dose", "outcome"], "ann")
    y = inputs.labelled_vector(write("a,b,c\n1,2,3\n", "row.csv"), "y")
    assert (y.values.tolist(), y.row_names.tolist()) == ([1, 2, 3], ["a", "b", "c"])


def test_names_leave_the_hash_alone(tmp_path, inputs, write):
    np.save(tmp_path / "a.npy", inputs.labelled_matrix(write(PATIENTS), "named").values)
    inputs.matrix("a.npy", "bare")
    assert inputs.digests["named"].sha256 == inputs.digests["bare"].sha256


def test_labels_may_be_text(inputs, write):
    for ref in (write("name,dx\nann,case\nbob,control\ncy,case\n"), ["case", "control", "case"]):
        assert inputs.labelled_vector(ref, "y", allow_text=True).values.tolist() == [
            "case",
            "control",
            "case",
        ]
    assert inputs.labelled_vector("table.csv", "y", allow_text=True).row_names.tolist() == [
        "ann",
        "bob",
        "cy",
    ]
    assert inputs.labelled_vector([1, "0"], "y", allow_text=True).values.tolist() == [1, 0]
    with refused("row 2", "missing"):
        inputs.labelled_vector(write("name,dx\nann,case\nbob,NA\n", "gap.csv"), "y", allow_text=True)
    with refused("line 4", "'<0.5' is not a number"):
        inputs.labelled_vector(write("y\n1.5\n2.5\n<0.5\n", "limit.csv"), "y", allow_text=True)


def test_the_target_is_found_among_the_features(inputs, write):
    def features(X, y):
        return training_data(inputs, X, y, {}, Declared()).X.tolist()

    name, without = write(PATIENTS), [[61, 2.5], [47, 1.5], [55, 4]]
    assert features(name, {"file": name, "columns": 4}) == without
    assert features(name, write("name,outcome\ncy,35\nann,10\nbob,20\n", "copy.csv")) == without
    assert len(features(name, write("outcome\n1\n2\n4\n", "other.csv"))[0]) == 3
    assert features({"file": name, "columns": [4, 2]}, {"file": name, "columns": 4}) == [[61], [47], [55]]
    bare = write("1.5,2\n3,4\n", "bare.csv")
    assert features(bare, {"file": bare, "columns": 2}) == [[1.5], [3]]


def test_matching(inputs):
    about = inputs.about("new")
    assert align(["a", "b", 7], ["7", "x", "b", "a"], "column", about).tolist() == [3, 2, 0]
    assert said(inputs.warnings, "new", "'x'", "left out")
    with refused("lacks the column(s) 'Blood type'", "'bloodtype'", "case or blanks"):
        align(["Blood type"], ["bloodtype"], "column", about)
    with refused("'a' names several rows"):
        align(["a", "b"], ["b", "a", "a"], "row", about)
    assert align(["a", "a"], ["a", "a"], "row", about).tolist() == [0, 1]
    with refused("lacks the row(s) 'a', 'b'"):
        align(["a", "b"], ["x", "y"], "row", about, strict=True)


@pytest.mark.parametrize(
    ("wanted", "given", "is_told"),
    [("ab", "xy", True), (None, "xy", True), ("01", "xy", True), ("ab", None, False), (None, "01", False)],
)
def test_names_that_were_given_are_never_passed_over_in_silence(inputs, wanted, given, is_told):
    assert align(wanted, given, "row", inputs.about("y")) is None
    assert said(inputs.warnings, "the order decides") == is_told


@pytest.mark.parametrize("name", ["Entrez_Gene_Id", "gene_id", "GeneID", "entrez", "Sample ID"])
def test_numeric_ids_are_not_data(tmp_path, write, name):
    file = write(f"{name},a,b\n153,1,2\n180,3,4\n7157,5,6\n")
    # The second reading comes from the cache.
    for inputs in (Inputs(tmp_path), Inputs(tmp_path)):
        X = inputs.labelled_matrix(file, "X")
        assert (X.values.tolist(), X.row_names.tolist()) == ([[1, 2], [3, 4], [5, 6]], [153, 180, 7157])
        assert said(inputs.warnings, "X: ", name, "index: false")
    assert inputs.matrix({"file": file, "index": False}, "X").shape == (3, 3)


def test_only_ids_are_taken_for_ids(inputs, write):
    content = "symbol,Entrez_Gene_Id,lipid,has_id\nA,153,7,0\nB,NA,8,1\nC,9,3,0\nD,12,5,1\n"
    assert inputs.labelled_matrix(write(content), "X").col_names.tolist() == ["lipid", "has_id"]


@pytest.mark.parametrize("options", [{}, {"columns": ["a", "b"]}])
def test_totals_at_the_foot_are_left_out(inputs, write, options):
    ref = {"file": write("n,a,b\nx,1,2\ny,3,4\nz,5,7\nTotal,9,13\nMean,3,\n"), **options}
    assert inputs.matrix(ref, "X").tolist() == [[1, 2], [3, 4], [5, 7]]
    assert said(inputs.warnings, "'Total', 'Mean'", "line 5")


@pytest.mark.parametrize(
    ("content", "fragments"),
    [
        ("sex,a\nF,1\nM,2\nF,3\nM,4\n", ["left out", "'sex'", "categories"]),
        ("a,b,Total\n1,2,3\n3,4,7\n", ["'Total' sums up"]),
        ("a,b\n7,2\n3,4\n1,1\n2,5\n13,12\n", ["last row is the sum"]),
        ("n,a\nAnn Lee,1\nann lee,2\n", ["'Ann Lee' and 'ann lee'"]),
        ("n,Größe\nx,1\ny,2\n".encode("cp1252"), ["cp1252"]),
    ],
)
def test_doubts_are_voiced(inputs, write, content, fragments):
    inputs.matrix(write(content), "X")
    assert said(inputs.warnings, *fragments)


def test_a_plain_table_draws_no_warning(inputs, write):
    inputs.matrix(write("Trial 7\n" + PATIENTS), "X")
    assert inputs.warnings == [] and said(inputs.notes, "line 1 is a title", "Trial 7")


def test_ranges_and_exclusions(tmp_path, inputs, write):
    name = write("a,b,c,1-2,e\n1.5,2,3,4,5\n")
    np.save(tmp_path / "a.npy", [[1.5, 2, 3, 4, 5]])
    for file in (name, "a.npy"):
        assert inputs.matrix({"file": file, "columns": [1, "3-5"], "exclude": 4}, "X").tolist() == [
            [1.5, 3, 5]
        ]
        with refused("column 44", "there are 5"):
            inputs.matrix({"file": file, "columns": "5-44"}, "X")
    assert inputs.matrix({"file": name, "columns": "1-2"}, "X").tolist() == [[4]]
    with refused("'f'"):
        inputs.matrix({"file": name, "exclude": "f"}, "X")


def test_values_that_mean_missing(tmp_path, inputs, write):
    grid = np.array([[0.5, 99, 2, 99, 1], [99, -1.5, 99, 3, 99]])
    np.savetxt(tmp_path / "g.csv", grid, "%g", ",")
    sparse.save_npz(tmp_path / "g.npz", sparse.csr_array(grid))
    with h5py.File(tmp_path / "g.h5", "w") as file:
        file["g"] = grid
    triplets = write("".join(f"{i},{j},{value}\n" for (i, j), value in np.ndenumerate(grid)))
    for file in ("g.csv", "g.npz", "g.h5", triplets):
        inputs.observations(file, file)
        assert said(inputs.warnings, file, "`missing: 99`")
        seen = inputs.observations({"file": file, "missing": 99}, "observed")
        assert by_pair(seen) == {at: value for at, value in np.ndenumerate(grid) if value != 99}
    ref = {"file": write("a,b\n1,n.d.\n-9,2\n", "text.csv"), "missing": ["n.d.", -9]}
    found = inputs.labelled_matrix(ref, "X", allow_missing=True).values
    np.testing.assert_array_equal(found, [[1, np.nan], [np.nan, 2]])


def test_rating_ids_that_nearly_agree(inputs, write):
    assert inputs.observations(write("user,item,rating\nAnn,up,1\nann,up,2\n"), "observed").shape == (2, 1)
    assert said(inputs.warnings, "'Ann' and 'ann'")


@pytest.mark.parametrize("zero_based", [True, False])
def test_new_libsvm_data_count_as_training_did(tmp_path, inputs, zero_based):
    new = np.eye(4)[1:3]
    for name, X in (("train.svm", np.ones((2, 4))), ("new.svm", new), ("wide.svm", np.eye(6)[[1, 5]])):
        dump_svmlight_file(X, [1, 2], str(tmp_path / name), zero_based=zero_based)
    inputs.matrix("train.svm", "X")
    features = Features(4, None, inputs.schemas["X"])
    assert new_rows(inputs, "new.svm", "new", features).values.toarray().tolist() == new.tolist()
    assert new_rows(inputs, "wide.svm", "new", features).values.shape == (2, 4)
    assert said(inputs.warnings, "beyond the 4")
    if zero_based:
        with refused("index 0", "count from 1"):
            new_rows(inputs, "train.svm", "new", Features(4, None, replace(features.schema, first_index=1)))
