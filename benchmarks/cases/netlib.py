"""Netlib's linear programs and Chinneck's infeasible ones, beside HiGHS alone. Reading is not timed."""

import gzip
from statistics import geometric_mean

import highspy
import numpy as np
from scipy import sparse

from benchmarks import real_data
from benchmarks.report import Row, duration, speed_up
from benchmarks.timing import timed
from ncfista_cli import solve_file

STATUSES = {"kOptimal": "converged", "kInfeasible": "infeasible"}


def _is_optimal(lp, z, y):
    """The KKT conditions to 1e-6, on the program as HiGHS has read it."""
    A = sparse.csc_array((lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_), (len(y), len(z)))
    values, sizes = np.append(A @ z, z), 1 + np.append(abs(A) @ abs(z), abs(z))
    costs = np.array(lp.col_cost_)
    multipliers, slopes = np.append(y, -costs - y @ A), 1 + np.append(0 * y, abs(costs) + abs(y) @ abs(A))
    below, above = (
        values - np.append(lp.row_lower_, lp.col_lower_),
        np.append(lp.row_upper_, lp.col_upper_) - values,
    )
    apart = np.where(multipliers > 0, above, below) / sizes
    return (np.minimum(below, above) / sizes).min() >= -1e-6 and np.minimum(
        apart, abs(multipliers) / slopes
    ).max() <= 1e-6


def race(path, scratch):
    """Whether HiGHS decides it, whether we agree, and both times."""
    (plain := scratch / "model.mps").write_bytes(gzip.decompress(path.read_bytes()))
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(plain))
    seconds, status = timed(highs.run)[0], STATUSES.get(highs.getModelStatus().name)
    result = solve_file(plain, threads=1, time_limit=60)
    is_right = result.status == status
    if result.converged:
        is_right &= _is_optimal(highs.getLp(), result.x, result.solution["multipliers"])
    return status is not None, is_right, result.seconds, seconds


def measure(setup):
    folder = real_data.netlib(setup.data)
    for label, place in (("feasible", folder), ("infeasible", folder / "infeasible")):
        paths = sorted(place.glob("*.mps.gz"))[: 2 if setup.quick else None]
        decided, right, own, theirs = zip(*(race(path, setup.scratch) for path in paths), strict=True)
        mean = geometric_mean(b / a for a, b in zip(own, theirs, strict=True))
        yield Row(
            f"Netlib, {len(paths)} {label}",
            f"{sum(right)} decided, in {duration([sum(own)])}",
            f"{sum(decided)} decided, in {duration([sum(theirs)])}: HiGHS",
            f"{speed_up(mean)}, as a geometric mean",
        )
