"""The prox of total variation beside Condat's algorithms in C++, and a whole denoising solve."""

import numpy as np
import TVDCondat2013 as condat
from scipy import sparse

from benchmarks import ours
from benchmarks.report import Row, duration, median_ratio, speed_up
from benchmarks.timing import timed
from ncfista_cli.prox import TotalVariation

WEIGHT = 3.0


def _race(setup, seed, size):
    rng = np.random.default_rng(seed)
    y = np.repeat(rng.standard_normal(size // 500), 500) + 0.5 * rng.standard_normal(size)
    own = min(timed(lambda: TotalVariation(WEIGHT).prox(y, 1.0))[0] for _ in range(3))
    peers = (condat.tvd_2013, condat.tvd_2017, condat.tvd_tautstring) * 3
    theirs = min(timed(lambda peer=peer: peer(y, WEIGHT))[0] for peer in peers)
    penalty = {"type": "total_variation", "weight": WEIGHT / size}
    keys = {"X": sparse.eye_array(size, format="csr"), "y": y, "loss": "squares", "penalty": penalty}
    solved = ours.solve(setup.write("regression", keys), setup.threads)
    np.testing.assert_allclose(solved.arrays["z"], condat.tvd_2013(y, WEIGHT), atol=1e-7)
    return own, theirs, solved.seconds


def measure(setup):
    size = 10**4 if setup.quick else 10**6
    own, theirs, whole = zip(*(_race(setup, seed, size) for seed in setup.seeds), strict=True)
    ratio, peer = speed_up(median_ratio(theirs, own)), f"{duration(theirs)}: TVDCondat2013"
    yield Row(f"Total variation, {size:,} entries, the prox", duration(own), peer, ratio)
    calls = f"the time of {median_ratio(whole, own):.0f} calls of our prox"
    yield Row("Denoising them, as a `regression`", duration(whole), result=calls)
