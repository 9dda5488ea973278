"""Five-fold cross-validation of 100 lasso weights and the last fit, beside scikit-learn and adelie."""

from statistics import median

from benchmarks import ours
from benchmarks.regression_data import KINDS, instance
from benchmarks.regression_peers import VALIDATORS, cross_validation
from benchmarks.report import Row, duration, median_ratio, speed_up

CAP = 20.0


def _race(setup, kind, seed):
    """Our time, and each peer's with the weight that it chose as a multiple of ours."""
    X, y = instance(kind, seed, 10 if setup.quick else 1)
    keys = {"X": X, "y": y, "loss": "squares", "intercept": True, "penalty": {"type": "l1", "weight": "auto"}}
    solved = ours.solve(setup.write("regression", keys), setup.threads, "--set", "tuning.count=100")
    weights, chosen = solved.log["tuning"]["weight"], solved.log["metrics"]["weight"]
    peers = (cross_validation(name, X, y, weights, setup.threads, CAP) for name in VALIDATORS)
    return solved.seconds, *((peer[0], peer[1] / chosen) if peer else (CAP, None) for peer in peers)


def measure(setup):
    for kind in KINDS:
        seconds, *peers = zip(*(_race(setup, kind, seed) for seed in setup.seeds), strict=True)
        work, own = f"Cross-validation, {kind}", duration(seconds)
        for name, runs in zip(VALIDATORS, peers, strict=True):
            theirs, weights = zip(*runs, strict=True)
            ratio = speed_up(median_ratio(theirs, seconds))
            if None in weights:
                yield Row(work, own, f"over {duration(theirs)}: {name}", f"over {ratio}")
            else:
                yield Row(
                    work,
                    own,
                    f"{duration(theirs)}: {name}",
                    f"{ratio}; it chose {median(weights):.2g}× our weight",
                )
            work = own = ""
