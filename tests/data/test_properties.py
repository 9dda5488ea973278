"""Round trips through independent writers, and damaged files that must be read or refused cleanly."""

import contextlib
import csv
import io
import itertools

import numpy as np
import pytest
import yaml
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from ncfista_cli.data.files import source
from ncfista_cli.data.readers import delimited
from ncfista_cli.errors import InputError
from ncfista_cli.runs.yaml_file import load_yaml
from tests.data.helpers import by_pair

seeded = settings(
    max_examples=40,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
    phases=[Phase.generate],
    report_multiple_bugs=False,
)
# The cache knows a file by its size and time, and examples follow each other within one clock tick.
serial = itertools.count()
finite = st.floats(allow_nan=False, allow_infinity=False)
dialects = st.tuples(st.sampled_from(",;\t|"), st.sampled_from(["\n", "\r\n"]), st.sampled_from([0, 1]))


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    """So that short files cross block boundaries, and mix the fast routes with the general one."""
    monkeypatch.setattr(source, "BLOCK_CHARACTERS", 40)
    monkeypatch.setattr(delimited, "_FEWEST_BATCH_ROWS", 1)


def as_csv(rows, dialect):
    delimiter, newline, quoting = dialect
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=newline, quoting=quoting).writerows(rows)
    return text.getvalue()


@seeded
@given(arrays(float, st.tuples(st.integers(1, 6), st.integers(1, 5)), elements=finite), dialects, st.data())
def test_matrices_round_trip(inputs, write, matrix, dialect, data):
    mark = data.draw(st.sampled_from(".," if matrix.shape[1] > 1 else "."))
    header = [[f"x{k}" for k in range(matrix.shape[1])]] * data.draw(st.integers(0, 1))
    rows = [[f"{value:.17e}".replace(".", mark) for value in row] for row in matrix]
    content = as_csv(header + rows, dialect).encode(data.draw(st.sampled_from(["utf-8", "utf-16"])))
    np.testing.assert_array_equal(inputs.matrix(write(content, f"{next(serial)}.csv"), "X"), matrix)


ids = st.integers(0, 12).map(str) | st.text("07ab é,;\"'-", min_size=1, max_size=9).map(
    lambda text: f"0{text}x"
)


@seeded
@given(st.lists(st.tuples(ids, ids, st.integers(-9, 9)), min_size=1, max_size=25), dialects)
def test_ratings_round_trip(inputs, write, ratings, dialect):
    name = write(as_csv([("user", "item", "rating"), *ratings], dialect), f"{next(serial)}.csv")
    groups = {}
    for user, item, value in ratings:
        groups.setdefault((user, item), []).append(value)
    for rule, reduce in (("mean", np.mean), ("last", lambda values: values[-1])):
        seen = inputs.observations(name, "observed", duplicates=rule)
        found = {(str(user), str(item)): value for (user, item), value in by_pair(seen).items()}
        assert found == pytest.approx({pair: reduce(values) for pair, values in groups.items()})
        assert (np.diff(seen.rows * seen.shape[1] + seen.cols) > 0).all()


words = st.text("abc é:#'\"\t-", max_size=6)
documents = st.recursive(
    st.none() | st.booleans() | st.integers() | finite | words,
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text("abc", min_size=1), inner, max_size=3)
    ),
    max_leaves=8,
)


@seeded
@given(documents, st.booleans())
def test_yaml_round_trips(tmp_path, write, value, flow):
    text = yaml.safe_dump({"key": value}, default_flow_style=flow, allow_unicode=True)
    assert load_yaml(tmp_path / write(text, "p.yaml")).data == {"key": value}


SAMPLES = {
    "ratings.csv": b'Title\nuser,item,rating\n1,a,3.5\n2,"b",4\n3,a,1\n',
    "grid.csv": b";x;y\n0;1,5;2\n1;;4\n",
    "plain.txt": b"1 2 3\n4 5 6\n",
    "data.svm": b"1 1:2 3:4\n-1 qid:2 2:1 # c\n",
    "sparse.mtx": b"%%MatrixMarket matrix coordinate real symmetric\n2 2 2\n1 1 1\n2 1 3\n",
    "dense.mtx": b"%%MatrixMarket matrix array real skew-symmetric\n2 2\n1\n",
    "p.yaml": b"a: &x [1, {b: 'c'}]\nd:\n  <<: {e: *x}\n  f: |\n    text\n",
}
pieces = st.sampled_from(
    [bytes([byte]) for byte in b'\0\t\n\r "#%&*,-.019:;[]e{}\x1f\xff'] + [b"", b"nan", b"9" * 19]
)
edits = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 9), pieces), min_size=1, max_size=4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SAMPLES)
@seeded
@given(edits)
def test_damaged_files_are_read_or_refused(tmp_path, inputs, write, name, changes):
    content = SAMPLES[name]
    for share, length, piece in changes:
        at = int(share * len(content))
        content = content[:at] + piece + content[at + length :]
    name = write(content, f"{next(serial)}{name}")
    with contextlib.suppress(InputError):
        if name.endswith(".yaml"):
            assert isinstance(load_yaml(tmp_path / name).data, dict)
        assert np.isfinite(inputs.observations(name, "observed").values).all()
    with contextlib.suppress(InputError):
        assert inputs.matrix(name, "X").ndim == 2
    with contextlib.suppress(InputError):
        assert len(set(map(len, inputs.pairs(name, "pairs")))) == 1
