import numpy as np
import pytest
from scipy import sparse

from ncfista_cli.data.arrays.ids import locate
from tests.data.helpers import by_pair, refused

RATINGS = {(196, 242): 3.5, (22, 242): 0, (22, 7): 1}
NAN = np.nan


@pytest.mark.parametrize(
    "content",
    [
        "196\t242\t3.5\t881250949\n22\t242\t0\t891717742\n22\t7\t1\t878887116\n",
        "196::242::3.5::881250949\n22::242::0::891717742\n22::7::1::878887116\n",
        "userId,movieId,rating,timestamp\n196,242,3.5,1\n22,242,0,2\n22,7,1,3\n",
        "Date,Rating,Item ID,User ID\n2020-01-02,3.5,242,196\n2020-01-03,0,242,22\n2020-01-04,1,7,22\n",
        ",user,item,rating\n0,196,242,3.5\n1,22,242,0\n2,22,7,1\n",
        "Stand März;;\r\n;;\r\nKäufer;Film;Note\r\n196;242;3,5\r\n;;\r\n22;242;0\r\n22;7;1\r\n".encode(
            "cp1252"
        ),
        "Ratings of 2024\nuser item rating\n196 242 3.5\n 22 242 0\n 22   7 1\n",
        "# item,user,rating\n2.420000000000000000e+02,196.0,3.5\n242.0,22.0,0\n7.0,22.0,1\n",
        'user,item,rating,review\n196,242,3.5,"good,\n\n# 1,2,3"\n22,242,0,\n22, 7 ,1,5" disk\n',
        "user,item,rating,genres\n196,242,3.5,A|B\n22,242,0,A|B\n22,7,1,C|D\n",
    ],
)
def test_ordinary_spellings_give_the_clean_ratings(inputs, write, content):
    seen = inputs.observations(write(content), "observed")
    assert by_pair(seen) == RATINGS
    assert (seen.row_ids.tolist(), seen.rows.tolist(), seen.cols.tolist()) == (
        [22, 196],
        [0, 0, 1],
        [0, 1, 1],
    )


@pytest.mark.parametrize(
    "long_id", ["1234567", "12345678", "123456789012345678901234567890", "Zoë", "#x", "NA-1"]
)
def test_ids_come_back_unchanged(inputs, write, long_id):
    seen = inputs.observations(write(f"007,1,1\n7,1,2\n{long_id},9007199254740993,3\n"), "observed")
    assert by_pair(seen) == {("007", 1): 1, ("7", 1): 2, (long_id, 9007199254740993): 3}


@pytest.mark.parametrize(
    ("content", "remedy", "options", "expected"),
    [
        ("Zoë;1;2\n".encode("cp1252"), "encoding: cp1252", {"encoding": "cp1252"}, {("Zoë", 1): 2}),
        ("a,b,c,d\n1,2,3,4\n", "columns", {"columns": ["b", "a", "d"]}, {(2, 1): 4}),
        ("1,2,881250949,4\n", "columns", {"columns": [1, 2, 4]}, {(1, 2): 4}),
        ("0,5,6,1\n1,5,7,2\n2,6,6,3\n", "columns", {"index": True}, {(5, 6): 1, (5, 7): 2, (6, 6): 3}),
        ("1,2,3,4,5\n", "layout", {"layout": "ratings"}, {(1, 2): 3}),
        ("1,2,\n", "layout: matrix", {"layout": "matrix"}, {(0, 0): 1, (0, 1): 2}),
        ("1,2,3\n1,2,4\n1,2,8\n", "duplicates: mean", {"duplicates": "mean"}, {(1, 2): 5}),
        ("1,2,9\n1,2,4\n", "duplicates: last", {"duplicates": "last"}, {(1, 2): 4}),
        ("u,7,9\n3,,1\n2,4,\n1,,\n", "header", {"header": True, "index": True}, {(3, 9): 1, (2, 7): 4}),
    ],
)
def test_doubt_names_the_option_that_settles_it(inputs, write, content, remedy, options, expected):
    with refused(remedy):
        inputs.observations(name := write(content), "observed")
    assert by_pair(inputs.observations({"file": name, **options}, "observed")) == expected


@pytest.mark.parametrize(
    ("content", "fragments"),
    [
        ("user,item,rating\n5,6,1\n\n1,2,1\n5,6,2\n", ["line 5", "(5, 6)", "line 2"]),
        ("user,item,rating\n1,2,3\n4,5,NA\n", ["line 3, column 3"]),
        ("user,item,rating\n1,2,3\nNA,5,1\n2,2,3\n", ["line 3", "id is missing"]),
        ("1,2,3\n#4,5,1\n2,2,3\n", ["line 2", "comment"]),
        ("1,2,3\n1.0,5,1\n", ["line 2", "may be the same"]),
        ("é,2,3\ne\u0301,5,1\n", ["line 2", "may be the same"]),
        ("ann,up,good\nann,cars,4\n", ["line 1", "'good' is not a number"]),
        ("cy,it,\nann,cars,4\n", ["line 1", "not a number"]),
        ("1,2\n3,4\n", ["ratings need three"]),
    ],
)
def test_faults_are_placed(inputs, write, content, fragments):
    with refused("table.csv", *fragments):
        inputs.observations(write(content), "observed")


def test_every_form_of_a_matrix_gives_the_same_entries(tmp_path, inputs, write):
    gaps = [[NAN, 0, NAN], [NAN, NAN, NAN], [2.5, 3, NAN]]
    rows, cols, values = [2, 0, 2], [1, 1, 0], [3, 0, 2.5]
    np.save(tmp_path / "gaps.npy", gaps)
    sparse.save_npz(tmp_path / "stored.npz", sparse.coo_array((values, (rows, cols)), shape=(3, 3)))
    sparse.save_npz(tmp_path / "mask.npz", sparse.csr_array(np.isfinite(gaps)))
    forms = [
        ("gaps.npy", None),
        (write(",0,\n,,\n2.5,3,\n"), None),
        ([[None, 0, None], [None] * 3, [2.5, 3, "nan"]], None),
        ("stored.npz", None),
        ("stored.npz", "mask.npz"),
        (np.nan_to_num(gaps, nan=9).tolist(), np.isfinite(gaps).tolist()),
        ({"rows": rows, "cols": [float(col) for col in cols], "values": values, "shape": [3, 3]}, None),
    ]
    for ref, mask in forms:
        seen = inputs.observations(ref, "observed", mask=mask)
        assert list(by_pair(seen).items()) == [((0, 1), 0), ((2, 0), 2.5), ((2, 1), 3)]
        assert seen.shape == (3, 3)


def test_a_mask_goes_by_its_names(inputs, tmp_path):
    (tmp_path / "values.csv").write_text(",a,b,c\nann,1.5,2.5,3.5\nbob,4.5,5.5,6.5\n")
    (tmp_path / "mask.csv").write_text(",c,a,b\nbob,0,1,0\nann,1,0,0\n")
    (tmp_path / "other.csv").write_text(",c,a,d\nbob,0,1,0\nann,1,0,0\n")
    seen = inputs.observations("values.csv", "observed", mask="mask.csv")
    assert by_pair(seen) == {(0, 2): 3.5, (1, 0): 4.5}
    with refused("lacks the column(s) 'b'"):
        inputs.observations("values.csv", "observed", mask="other.csv")


def test_triplets_from_columns_of_a_table(inputs, write):
    name = write("who,what,stars\nann,007,1\nbob,7,2\n")
    ref = {part: {"file": name, "columns": k} for k, part in enumerate(("rows", "cols", "values"), 1)}
    assert by_pair(inputs.observations(ref, "observed")) == {("ann", "007"): 1, ("bob", "7"): 2}


def test_a_stored_list_of_ratings_is_not_taken_for_a_matrix(tmp_path, inputs):
    np.save(tmp_path / "r.npy", [[k, k + 1, 0.5] for k in range(5)])
    with refused("layout: ratings"):
        inputs.observations("r.npy", "observed")
    seen = inputs.observations({"file": "r.npy", "layout": "ratings"}, "observed")
    assert by_pair(seen) == {(k, k + 1): 0.5 for k in range(5)}


@pytest.mark.parametrize(
    ("ref", "mask", "fragment"),
    [
        ({"rows": [1, 2], "cols": [1, 2], "values": [1, 1], "shape": [2, 2]}, None, "counting from 0"),
        ({"rows": [1], "cols": [1, 2], "values": [1, 1]}, None, "differ in length"),
        ({"rows": [1.5], "cols": [1], "values": [1]}, None, "not an exact integer"),
        ({"rows": [0], "cols": [0], "values": [1], "shape": [10**15, 2]}, None, "needs about"),
        ([[1, None]], [[1, 1]], "entry [0, 1]"),
        ([[1, 2]], [[1, 0.5]], "a mask holds 1"),
        ([[1, 2]], [[1], [0]], "its mask is 2 x 1"),
        ([[None]], None, "no observed entries"),
    ],
)
def test_faults_in_arrays(inputs, ref, mask, fragment):
    with refused(fragment):
        inputs.observations(ref, "observed", mask=mask)


@pytest.mark.parametrize(
    ("content", "rows", "cols"),
    [
        ("9,2\n1,5\n9,2\n", [9, 1, 9], [2, 5, 2]),
        ("item,user\nup,ann\ncars,bob\n", ["ann", "bob"], ["up", "cars"]),
        ("ann,up\nbob,cars\n", ["ann", "bob"], ["up", "cars"]),
        ("9\t02\t4\t881250949\n", [9], ["02"]),
    ],
)
def test_pairs_keep_their_order(inputs, write, content, rows, cols):
    assert [ids.tolist() for ids in inputs.pairs(write(content), "pairs")] == [rows, cols]


def test_locate_across_integers_and_text():
    assert locate(np.array([7, 8, 10]), np.array(["007", "10", "7"])).tolist() == [2, -1, 1]
    assert locate(np.array(["007", "10", "x"]), np.array([7, 10])).tolist() == [-1, 1, -1]
    assert locate(np.array([3, 99, 0]), np.array([1, 3])).tolist() == [1, -1, -1]
    assert locate(np.array(["é"]), np.array([b"a", "é".encode()], dtype=object)).tolist() == [1]
