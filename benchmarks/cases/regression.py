"""Single fits from zero on four kinds of data, beside the quickest of celer, skglm and adelie."""

from statistics import geometric_mean, median, mode

import numpy as np

from benchmarks import ours
from benchmarks.regression_data import KINDS, instance
from benchmarks.regression_peers import fastest_fit
from benchmarks.report import Row, duration, median_ratio, speed_up
from benchmarks.sparse_regression import GAMMAS, GROUP, Fit

MODELS = {"lasso": "Lasso", "logistic": "Logistic", "mcp": "MCP", "scad": "SCAD", "group": "Group lasso"}
MEANS = {"Lasso, logistic and MCP": ("lasso", "logistic", "mcp"), "Group lasso": ("group",)}
# The weight, as a share of the least one at which zero is stationary.
SHARES = (0.1, 0.01)
CAP = 6.0


def _races(setup, kind, model, seed):
    """For each share: our time, the peer's timing, and by how much our objective exceeds the peer's."""
    X, y = instance(kind, seed, 10 if setup.quick else 1, GROUP if model == "group" else 1)
    fits = [Fit(X, np.sign(y) if model == "logistic" else y, model).at_share(share) for share in SHARES]
    path = setup.write("regression", fits[0].keys())
    for fit in fits:
        solved = ours.solve(path, setup.threads, "--set", f"problem.penalty.weight={fit.weight!r}")
        ours.require_residual(fit.residual(solved.arrays["z"]), solved)
        peer = fastest_fit(fit, solved.log["tolerance"], setup.threads, CAP)
        excess = None if peer.z is None else fit.objective(solved.arrays["z"]) / fit.objective(peer.z) - 1
        yield solved.seconds, peer, excess


def measure(setup):
    ratios = {model: [] for model in MODELS}
    for model, label in MODELS.items():
        for kind in KINDS:
            by_seed = [list(_races(setup, kind, model, seed)) for seed in setup.seeds]
            for share, *races in zip(SHARES, *by_seed, strict=True):
                seconds, peers, excess = zip(*races, strict=True)
                excess = [value for value in excess if value is not None]
                theirs = [peer.seconds for peer in peers]
                ratios[model].append(ratio := median_ratio(theirs, seconds))
                yield Row(
                    f"{label}, {kind}, weight {share:.0%}",
                    duration(seconds),
                    f"{duration(theirs)}: {mode(peer.setting for peer in peers)}",
                    speed_up(ratio) + (f", φ {median(excess):+.1%}" if model in GAMMAS and excess else ""),
                )
    for label, models in MEANS.items():
        mean = geometric_mean(ratio for model in models for ratio in ratios[model])
        yield Row(f"**{label}, geometric mean**", result=speed_up(mean))
