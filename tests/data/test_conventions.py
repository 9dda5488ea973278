"""What the writers of a field mean by their files, beyond the bare arrays."""

import bz2
import gzip
import struct
import zlib

import h5py
import numpy as np
import pytest
import scipy.io
from PIL import Image
from scipy import sparse

from ncfista_cli.data.readers import matrix_market
from ncfista_cli.data.readers.images import find_images, read_images
from tests.data.helpers import refused, said, trained
from tests.support import cli

COUNTS = np.array([[1, 0, 2], [0, 3, 0], [4, 0, 5]])
GENES = [("E1", "TP53"), ("E2", "TBCE"), ("E3", "TBCE")]
BARCODES = ["AA-1", "AC-1", "AG-1"]


def test_10x_as_a_folder_a_file_and_converted(tmp_path, inputs, write):
    (tmp_path / "m").mkdir()
    scipy.io.mmwrite(tmp_path / "m/matrix.mtx", sparse.coo_array(COUNTS))
    write(
        gzip.compress("".join(f"{a}\t{b}\tGene Expression\n" for a, b in GENES).encode()), "m/features.tsv.gz"
    )
    write("\n".join(BARCODES), "m/barcodes.tsv")
    stored, (ids, symbols) = sparse.csc_array(COUNTS), np.array(GENES, "S").T
    with h5py.File(tmp_path / "m.h5", "w") as file:
        group = file.create_group("matrix")
        group.update(data=stored.data, indices=stored.indices, indptr=stored.indptr, shape=stored.shape)
        group.update({"barcodes": np.array(BARCODES, "S"), "features/id": ids, "features/name": symbols})
    assert cli("convert", tmp_path / "m", "-o", tmp_path / "data.h5").code == 0
    for ref in ("m", "m.h5", "data.h5"):
        X = inputs.labelled_matrix(ref, "X")
        assert X.values.toarray().tolist() == COUNTS.tolist()
        assert (X.row_names.tolist(), X.col_names.tolist()) == (["TP53", "TBCE (E2)", "TBCE (E3)"], BARCODES)
    assert tmp_path / "m/barcodes.tsv" in inputs.files
    write("AA-1\n", "m/barcodes.tsv")
    assert inputs.labelled_matrix("m", "X").col_names is None and said(inputs.warnings, "do not fit")


def test_anndata(tmp_path, inputs):
    with h5py.File(tmp_path / "a.h5ad", "w") as file:
        file.attrs["encoding-type"] = "anndata"
        file.update(
            {"X": COUNTS, "obsm/pca": COUNTS[:, :2], "obs/cell": BARCODES, "var/_index": ["a", "b", "c"]}
        )
        file.update({"obs/type/codes": [1, -1, 0], "obs/type/categories": ["B", "T", "unused"]})
        file.update({"obs/age/values": [40, 0, 7], "obs/age/mask": [False, True, False]})
        file["obs"].attrs.update(
            {"encoding-type": "dataframe", "_index": "cell", "column-order": ["type", "age"]}
        )
        file["obs/type"].attrs["encoding-type"] = "categorical"
    X = inputs.labelled_matrix({"file": "a.h5ad", "columns": ["c", "a"]}, "X")
    assert (X.values.tolist(), X.row_names.tolist()) == (COUNTS[:, [2, 0]].tolist(), BARCODES)
    assert inputs.labelled_matrix("a.h5ad:/obsm/pca", "X").row_names.tolist() == BARCODES
    with refused("label in row 2", "missing"):
        inputs.labelled_vector("a.h5ad:/obs/type", "y", allow_text=True)
    features, y = trained(inputs, "a.h5ad:/obs", "type", classifies=True)
    assert (features, y.tolist()) == ({"age": [40, 7]}, ["T", "B"])
    assert "regression" not in cli("convert", tmp_path / "a.h5ad", "-o", tmp_path / "data.h5").out


@pytest.mark.parametrize(
    ("dtype", "mark", "attributes"),
    [
        ("f4", 9.96921e36, {"DIMENSION_LIST": 0}),
        ("i2", -32767, {"DIMENSION_LIST": 0}),
        ("f4", 1e20, {"missing_value": [-999.0, 1e20]}),
        ("f8", -5, {"valid_range": [0, 9]}),
        ("i4", -(2**31), {"rhdf5-NA.OK": [1]}),
        ("i1", -128, {"storage.mode": "logical"}),
    ],
)
def test_entries_that_hdf5_writers_mark_as_missing(tmp_path, inputs, dtype, mark, attributes):
    with h5py.File(tmp_path / "data.h5", "w") as file:
        file.update(dict.fromkeys(("plain", "marked"), np.array([[1, mark]], dtype)))
        file["marked"].attrs.update(attributes)
    assert inputs.observations("/marked", "observed").values.tolist() == [1]
    assert len(inputs.observations("/plain", "observed").values) == 2


def test_the_blocks_of_a_pandas_store_are_not_offered_as_data(tmp_path, inputs):
    with h5py.File(tmp_path / "df.h5", "w") as file:
        file.update({"df/block0_values": COUNTS, "df/axis1": [0, 1, 2]})
        file["df"].attrs["pandas_type"] = "frame"
    assert "to_parquet" in cli("convert", tmp_path / "df.h5", "-o", tmp_path / "data.h5").err


@pytest.mark.parametrize("is_packed", [False, True])
def test_a_matlab_object_beside_a_matrix(tmp_path, inputs, is_packed):
    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8 * (kind != 15))

    parts = [element(6, struct.pack("<II", 17, 0)), *(element(1, t) for t in (b"note", b"MCOS", b"string"))]
    variable = element(14, b"".join(parts))
    scipy.io.savemat(path := tmp_path / "w.mat", {"X": COUNTS})
    raw = path.read_bytes()
    path.write_bytes(
        raw[:128] + (element(15, zlib.compress(variable)) if is_packed else variable) + raw[128:]
    )
    assert inputs.matrix("w.mat:/X", "X").tolist() == COUNTS.tolist()
    with refused("is a MATLAB object"):
        inputs.matrix("w.mat:/note", "X")


def test_text_that_resembles_another_format(inputs, write):
    assert inputs.matrix(write(bz2.compress(b"1.5,2\n", 1), "x.bz2"), "X").tolist() == [[1.5, 2]]
    for header in ("user,item,rating,time\n", ""):
        name = write(header + "1,2,3,2024-01-01 12:31\n4,5,6,2024-01-02 12:32\n", f"r{len(header)}.csv")
        assert inputs.observations(name, "observed").values.tolist() == [3, 6]


@pytest.mark.parametrize("long_block", [0, 1000])
def test_matrix_market_lines_that_scipy_would_misread(inputs, write, monkeypatch, long_block):
    monkeypatch.setattr(matrix_market, "_LONG_BLOCK", long_block)

    def read(line, name):
        top = "%%MatrixMarket matrix coordinate integer general\n% note\n2 2 1\n"
        return inputs.dense(write(top + line, name), "A")

    assert read("1 2 2.5\n", "a")[0, 1] == read("% note\n\n1.0 2e0 +2.5 % note\n", "b")[0, 1] == 2.5
    for k, line in enumerate(("1 2 3 4", "1 2 1.5.2", "1 2 1-2", "1 2.5", "1 2 1e", "1 3 1")):
        with refused("line 4"):
            read(line, f"bad{k}")


def pixels(path):
    matrix, shape = read_images([path], lambda share: None)
    return matrix.reshape(shape).tolist()


def test_images_give_their_stored_values(tmp_path):
    grey = np.array([[0, 100, 1000], [4095, 2000, 3000]], ">u2")
    (tmp_path / "a.pgm").write_bytes(b"P5 3 2 4095\n" + grey.tobytes())
    lines = b"".join(b"\0" + np.repeat(row, 3).astype(">u2").tobytes() for row in grey)
    chunks = (b"IHDR" + struct.pack(">IIBB3x", 3, 2, 16, 2), b"IDAT" + zlib.compress(lines), b"IEND")
    framed = (struct.pack(">I", len(c) - 4) + c + struct.pack(">I", zlib.crc32(c)) for c in chunks)
    (tmp_path / "a.png").write_bytes(b"\x89PNG\r\n\x1a\n" + b"".join(framed))
    assert pixels(tmp_path / "a.pgm") == pixels(tmp_path / "a.png") == grey.tolist()
    (tmp_path / "a.ppm").write_bytes(b"P6 1 1 4095\n" + bytes(6))
    with refused("16-bit"):
        pixels(tmp_path / "a.ppm")


def test_images_as_a_viewer_shows_them(tmp_path):
    Image.fromarray(np.array([[[0, 0, 0, 255], [0, 0, 0, 0]]], np.uint8)).save(tmp_path / "ink.png")
    assert pixels(tmp_path / "ink.png") == [[0, 255]]
    grey, tags = np.arange(6, dtype=np.uint8).reshape(2, 3), Image.Exif()
    tags[274] = 6
    Image.fromarray(grey).save(tmp_path / "turned.tif", exif=tags)
    assert pixels(tmp_path / "turned.tif") == np.rot90(grey, -1).tolist()


def test_linked_folders_are_read_once(tmp_path):
    for folder in ("images", "elsewhere"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "1.png").touch()
    (tmp_path / "images/more").symlink_to("../elsewhere")
    (tmp_path / "elsewhere/back").symlink_to("../images")
    assert len(find_images(tmp_path / "images")) == 2
