"""Where pieces go, and what becomes of them when workers come and go."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ncfista_cli.cluster.placement import placed
from ncfista_cli.cluster.pool import Pool
from ncfista_cli.data.memory import NotEnoughMemory
from ncfista_cli.errors import ClusterError
from ncfista_cli.linalg.spread import Division, Spread, by_piece, kept, mapped, remembered, totals
from tests.cluster.helpers import Shelves

READ = []


def numbers(parts):
    READ.extend(parts)
    return (np.array([float(part)]) for part in parts)


def six_pieces(caches, n_bytes=6.0):
    READ.clear()
    return Spread.read(Division(Pool(caches, print), 6, n_bytes, "the data"), numbers, range(6))


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    st.lists(st.sampled_from(["a", "b", "gone", None]), min_size=1, max_size=20),
    st.dictionaries(st.sampled_from("abc"), st.integers(0, 12)),
)
def test_placement_is_even_within_the_capacities(owners, capacities):
    new = placed(owners, capacities)
    assert (new is None) == (sum(capacities.values()) < len(owners))
    if new is not None:
        counts = Counter(new)
        assert all(count <= capacities[worker] for worker, count in counts.items())
        assert all(counts[w] >= min(max(counts.values()) - 1, capacities[w]) for w in capacities)
        assert placed(new, capacities) == new


def test_only_a_lost_workers_pieces_are_read_again():
    data = six_pieces(Shelves(3, losses=[2]))
    assert [totals(np.sum, data) for _ in range(3)] == [15.0] * 3
    assert sorted(READ) == [0, 0, 1, 1, 2, 3, 4, 5]


def test_a_late_worker_gets_its_share():
    data = six_pieces(caches := Shelves(2))
    totals(np.sum, data)
    caches.add()
    assert by_piece(np.sum, data) == list(range(6))
    assert [sum(map(len, cache.values.values())) for cache in caches.caches.values()] == [2, 2, 2]


def test_workers_hold_nothing_that_is_no_longer_needed():
    caches = Shelves(1)
    (cache,) = caches.caches.values()
    data = kept(mapped(np.negative, six_pieces(caches)))
    squares = remembered(mapped(np.square, data))
    assert (totals(np.sum, squares), sum(map(len, cache.values.values()))) == (55.0, 12)
    del squares
    assert (totals(np.sum, data), sum(map(len, cache.values.values()))) == (-15.0, 6)
    assert sorted(READ) == list(range(6))


@pytest.mark.parametrize(
    ("caches", "error", "cause"),
    [
        (
            lambda: Shelves(2, room=2),
            NotEnoughMemory,
            "needs about 6 B on the workers, but the 2 of them can take 4",
        ),
        (lambda: Shelves(3, room=2, losses=[1]), ClusterError, "the 2 that remain"),
        (lambda: Shelves(1, losses=[1]), ClusterError, "every worker has gone"),
        (lambda: Shelves(1, losses=range(99), replaced=True), ClusterError, "workers died 4 times"),
    ],
)
def test_a_shortage_ends_with_its_cause(caches, error, cause):
    with pytest.raises(error, match=cause):
        totals(np.sum, six_pieces(caches()))


def test_spread_data_never_become_an_array_by_accident():
    with pytest.raises(TypeError):
        np.asarray(six_pieces(Shelves()))
