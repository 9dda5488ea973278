import bz2
import gzip
import lzma
import pickle
import subprocess
import sys

import h5py
import numpy as np
import pytest
import scipy.io
from scipy import sparse
from sklearn.datasets import dump_svmlight_file

from ncfista_cli.data.files.record import input_records
from ncfista_cli.data.inputs import Inputs
from ncfista_cli.store.hdf5 import open_hdf5
from tests.data.helpers import refused

A = np.array([[1.5, 0, 2, 0], [0, -3, 0, 4.25], [5, 0, 0, 6]])


def save_hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def save_group(path, matrix, **changes):
    parts = {"data": matrix.data, "indices": matrix.indices, "indptr": matrix.indptr} | changes
    with h5py.File(path, "w") as file:
        file.create_group("A").update(parts)
        file["A"].attrs.update({"shape": matrix.shape, "encoding-type": f"{matrix.format}_matrix"})


def save_matlab73(path, matrix):
    """The layout MATLAB uses: a header of its own, then column-major data."""
    with h5py.File(path, "w", userblock_size=512) as file:
        if sparse.issparse(matrix):
            group = file.create_group("A")
            group.update(data=matrix.data, ir=matrix.indices.astype("u8"), jc=matrix.indptr.astype("u8"))
            group.attrs["MATLAB_sparse"] = np.uint64(matrix.shape[0])
        else:
            file["A"] = matrix.T
        file["A"].attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")


WRITERS = {
    "dense.h5": lambda path: save_hdf5(path, A=A),
    "big_endian.h5": lambda path: save_hdf5(path, A=A.astype(">f4")),
    "csr.h5": lambda path: save_group(path, sparse.csr_array(A)),
    "csc.h5ad": lambda path: save_group(path, sparse.csc_array(A)),
    "dense73.mat": lambda path: save_matlab73(path, A),
    "sparse73.mat": lambda path: save_matlab73(path, sparse.csc_array(A)),
    "dense5.mat": lambda path: scipy.io.savemat(path, {"A": A}),
    "sparse5.mat": lambda path: scipy.io.savemat(path, {"A": sparse.csc_array(A)}),
    "packed7.mat": lambda path: scipy.io.savemat(path, {"A": A}, do_compression=True),
    "sparse4.mat": lambda path: scipy.io.savemat(path, {"A": sparse.csc_array(A)}, format="4"),
    "fortran.npy": lambda path: np.save(path, np.asfortranarray(A)),
    "dense.npz": lambda path: np.savez_compressed(path, A=A),
    **{
        f"{kind}.npz": lambda path, kind=kind: sparse.save_npz(path, sparse.coo_array(A).asformat(kind))
        for kind in ("csr", "csc", "coo", "dia", "bsr")
    },
    "dense.mtx": lambda path: scipy.io.mmwrite(path, A),
    "sparse.mtx": lambda path: scipy.io.mmwrite(path, sparse.coo_array(A)),
    "from0.svm": lambda path: dump_svmlight_file(A, [1, -1, 1], str(path)),
    "from1.txt": lambda path: dump_svmlight_file(
        A, [1, -1, 1], str(path), zero_based=False, query_id=[1, 1, 2]
    ),
    "numpy.txt": lambda path: np.savetxt(path, A, header="made by numpy"),
    "numpy.tsv": lambda path: np.savetxt(path, A, delimiter="\t"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_matrix(tmp_path, inputs, write, name):
    WRITERS[name](tmp_path / name)
    raw = (tmp_path / name).read_bytes()
    packed = [write(module.compress(raw), f"{name}.{module.__name__}") for module in (gzip, bz2, lzma)]
    for file in (name, *packed):
        dense = inputs.dense(file, "A")
        assert dense.dtype == np.float64 and dense.flags.c_contiguous and not dense.flags.writeable
        np.testing.assert_array_equal(dense, A)
    matrix = inputs.matrix({"file": name, "transpose": True}, "A")
    if sparse.issparse(matrix):
        assert isinstance(matrix, sparse.csr_array) and matrix.indices.dtype == np.int32
        assert matrix.has_canonical_format
    np.testing.assert_array_equal(matrix @ np.eye(3), A.T)


@pytest.mark.parametrize("name", [name for name in WRITERS if name[-3:] not in ("txt", "tsv", "svm")])
def test_truncation_is_reported(tmp_path, inputs, write, name):
    WRITERS[name](tmp_path / name)
    with refused("A: ", name, "truncated"):
        inputs.array(write((tmp_path / name).read_bytes()[:-12], name), "A")


def test_truncated_gzip(inputs, write):
    with refused("x.csv.gz", "truncated"):
        inputs.array(write(gzip.compress(b"1.5,2\n" * 10**5)[:-30], "x.csv.gz"), "X")


def test_a_damaged_matlab_type_code_is_reported(tmp_path, inputs, write):
    WRITERS["dense5.mat"](tmp_path / "a.mat")
    raw = bytearray((tmp_path / "a.mat").read_bytes())
    raw[raw.index(A.tobytes("F")) - 8] = 200
    with refused("damaged MATLAB file"):
        inputs.array(write(bytes(raw), "a.mat"), "A")


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("form", [np.asarray, sparse.coo_array])
def test_symmetric_matrix_market(tmp_path, inputs, form, sign):
    square = A[:, :3] + sign * A[:, :3].T
    scipy.io.mmwrite(tmp_path / "s.mtx", form(square), symmetry="symmetric" if sign > 0 else "skew-symmetric")
    np.testing.assert_array_equal(inputs.dense("s.mtx", "Q"), square)


def test_libsvm_gives_features_or_labels(inputs, write):
    name = write("+1 3:2 1:0.5 # note\n-1\n2.5 2:1e1\n", "data")
    for features, labels in ((name, name), (f"{name}:/X", f"{name}:/y")):
        assert inputs.matrix(features, "X").toarray().tolist() == [[0.5, 0, 2], [0, 0, 0], [0, 10, 0]]
        assert inputs.vector(labels, "y").tolist() == [1, -1, 2.5]


BANNER = "%%MatrixMarket matrix coordinate real "


@pytest.mark.parametrize(
    ("content", "fragments"),
    [
        (BANNER + "general\n2 2 1\n1 1 1,5\n", ["line 3", "1,5"]),
        (BANNER + "general\n2 2 1\n0 1 1\n", ["line 3", "count from 1"]),
        (BANNER + "general\n2 2 1\n1 1 1\n2 2 1\n", ["line 4", "more entries"]),
        (BANNER + "symmetric\n2 2 2\n1 2 1\n2 1 1\n", ["both triangles"]),
        (BANNER + f"general\n{10**15} 2 1\n1 1 1\n", ["needs about", "PiB"]),
        ("1 1:2\n1 2:1 2:3\n", ["line 2", "twice"]),
        ("1 1:2\n1 2:x\n", ["line 2", "'x' is not a number"]),
        ("1 1:2\n1 2:1 7\n", ["line 2", "index:value"]),
        (f"1 {10**15}:2\n", ["needs about"]),
        (pickle.dumps([1.0]), ["pickle"]),
        (b"", ["empty"]),
    ],
)
def test_faults_in_files(inputs, write, content, fragments):
    with refused("problem.X", "bad", *fragments):
        inputs.matrix(write(content, "bad"), "problem.X")


def test_object_arrays_are_not_unpickled(tmp_path, inputs):
    np.save(tmp_path / "o.npy", np.array([{}]))
    np.savez(tmp_path / "o.npz", o=np.array([{}]))
    for name in ("o.npy", "o.npz:/o"):
        with refused("pickled"):
            inputs.array(name, "X")


def test_vectors_and_scalars_in_any_orientation(tmp_path, inputs, write):
    save_hdf5(tmp_path / "data.h5", row=[[1, 0]], column=[[True], [False]], one=[[2.5]], bare=2.5, A=A)
    for ref in ("/row", "/column", "data.h5:row", f"{tmp_path}/data.h5:/row", [1, "0"], write("y\n1\n0\n")):
        assert inputs.vector(ref, "b").tolist() == [1, 0]
    assert [inputs.scalar(ref, "a") for ref in ("/one", "/bare", 2.5, "2.5")] == [2.5] * 4
    assert inputs.array(3, "a").shape == ()
    assert inputs.vector({"dataset": "A", "columns": 2}, "b").tolist() == [0, -3, 0]


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("value", [np.nan, np.inf, -1.0])
def test_a_forbidden_entry_is_placed(tmp_path, inputs, form, value):
    matrix = abs(A)
    matrix[2, 1] = value
    scipy.io.savemat(tmp_path / "x.mat", {"X": form(matrix)})
    with refused("problem.X", "x.mat:/X", "[2, 1]", str(value)):
        inputs.matrix("x.mat:/X", "problem.X", nonnegative=True)


@pytest.fixture
def odd_file(tmp_path):
    save_hdf5(tmp_path / "other.h5", A=A)
    with h5py.File(tmp_path / "data.h5", "w") as file:
        file.update(matrix=A, complex=[1, 2 + 1j], text=["a"], link=h5py.ExternalLink("other.h5", "/A"))
        file["via"] = h5py.SoftLink("/link")
        file.create_dataset("huge", (10**8, 10**7), "f8", chunks=(8, 8))
        packed = file.create_dataset("packed", (4,), "f8", compression=32015, allow_unknown_filter=True)
        packed.id.write_direct_chunk((0,), b"1234")
        layout = h5py.VirtualLayout((4,), "f8")
        layout[:] = h5py.VirtualSource("gone.h5", "x", (4,))
        file.create_virtual_dataset("virtual", layout)


@pytest.mark.parametrize(
    ("ref", "fragments"),
    [
        ("/matrx", ["did you mean '/matrix'"]),
        ("matrix", ["write /matrix"]),
        ("data.h5", ["several arrays"]),
        ("dat.h5:/A", ["no such file", "did you mean 'data.h5'"]),
        ("/matrix", ["expected a vector", "3 x 4"]),
        ("/complex", ["entry [1]", "complex"]),
        ("/text", ["not numbers"]),
        ("/link", ["other.h5:/A"]),
        ("/via", ["link to another file", "other.h5"]),
        ("/virtual", ["other files"]),
        ("/huge", ["needs about 7.11 PiB"]),
        ("/packed", ["filter 32015"]),
        ({"dataset": "/matrix", "header": True}, ["only to text tables"]),
        ([[1, 2], [3]], ["differ in length"]),
        ([1, "x"], ["entry [1]", "not a number"]),
        ([], ["empty"]),
    ],
)
def test_faults_in_references(odd_file, inputs, ref, fragments):
    with refused("problem.b", *fragments):
        inputs.vector(ref, "problem.b")


@pytest.mark.parametrize(
    "change",
    [{"indices": [0, 2, 1, 3, 0, 4]}, {"indptr": [0, 4, 2, 6]}, {"indptr": [0, 2, 6]}, {"data": [1.0]}],
)
def test_sparse_parts_are_checked(tmp_path, inputs, change):
    save_group(tmp_path / "data.h5", sparse.csr_array(A), **change)
    with refused(f"`{next(iter(change))}`"):
        inputs.matrix("/A", "A")


def test_records_hash_content_and_the_cache_follows_the_file(tmp_path, inputs):
    np.save(tmp_path / "a.npy", A)
    save_hdf5(tmp_path / "data.h5", A=A.astype("f4"))
    first = inputs.matrix("a.npy", "one")
    inputs.matrix("/A", "two")
    assert Inputs(tmp_path, None).matrix("a.npy", "again") is first
    np.save(tmp_path / "new.npy", 2 * A)
    (tmp_path / "new.npy").replace(tmp_path / "a.npy")
    np.testing.assert_array_equal(inputs.matrix("a.npy", "three"), 2 * A)
    one, two, three = input_records(inputs)
    assert one["sha256"] == two["sha256"] != three["sha256"]
    assert (two["key"], two["dataset"], two["shape"]) == ("two", "/A", [3, 4])
    assert inputs.files == {tmp_path / "a.npy", tmp_path / "data.h5"}


def test_hdf5_opens_while_another_reader_holds_it(tmp_path):
    save_hdf5(tmp_path / "data.h5", A=A)
    (tmp_path / "data.h5").chmod(0o444)
    with h5py.File(tmp_path / "data.h5"), open_hdf5(tmp_path / "data.h5") as file:
        assert file["A"].shape == A.shape
    with refused("gone.h5", "No such file"):
        open_hdf5(tmp_path / "gone.h5")


def test_plain_files_need_neither_scipy_nor_h5py(tmp_path, write):
    np.save(tmp_path / "a.npy", A)
    script = (
        "import sys, pathlib; from ncfista_cli.data.inputs import Inputs; "
        "i = Inputs(pathlib.Path(sys.argv[1])); "
        "i.matrix('a.npy', 'A'); i.observations('table.csv', 'o'); "
        "print({'scipy', 'h5py'} & set(sys.modules))"
    )
    write("1,2,3\n")
    assert subprocess.check_output([sys.executable, "-c", script, tmp_path], text=True).strip() == "set()"
