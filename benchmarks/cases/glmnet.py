"""`weight: auto` for four losses beside R's cv.glmnet: five folds, standardised columns, and one thread."""

import subprocess
import tempfile
from pathlib import Path
from statistics import geometric_mean, median

import numpy as np
from scipy import io, sparse, special

from benchmarks import ours
from benchmarks.real_data import require_r
from benchmarks.regression_data import glm_instance
from benchmarks.report import Row, duration, median_ratio, speed_up

FAMILIES = {"squares": "gaussian", "logistic": "binomial", "poisson": "poisson", "multinomial": "multinomial"}
KINDS = ("tall", "wide", "sparse")


def _glmnet(X, y, loss):
    """Its seconds, without R's start or the reading of the data, and its intercepts and coefficients."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        y.tofile(folder / "y.bin")
        if sparse.issparse(X):
            io.mmwrite(folder / "X.mtx", X)
        else:
            X.T.tofile(folder / "X.bin")
        script = Path(__file__).parents[1] / "cv_glmnet.R"
        subprocess.run(["Rscript", script, folder, FAMILIES[loss]], check=True, capture_output=True)
        found = np.fromfile(folder / "found.bin")
    coefficients = found[1:].reshape(-1, X.shape[1] + 1).T.squeeze()
    return found[0], coefficients[0], coefficients[1:]


def _deviance(loss, u, y):
    if loss == "multinomial":
        return -2 * special.log_softmax(u, axis=1)[np.arange(len(y)), y.astype(int)].mean()
    if loss == "logistic":
        return 2 * np.mean(np.logaddexp(0, u) - y * u)
    return 2 * special.kl_div(y, np.exp(u)).mean() if loss == "poisson" else np.mean((u - y) ** 2)


def _race(setup, kind, loss, seed):
    """Both times, and by how much our test deviance exceeds glmnet's."""
    X, y, new_X, new_y = glm_instance(kind, loss, seed, 10 if setup.quick else 1)
    keys = {"X": X, "y": y, "loss": loss, "intercept": True, "standardize": True}
    solved = ours.solve(setup.write("regression", keys | {"penalty": {"type": "l1", "weight": "auto"}}), 1)
    seconds, intercept, z = _glmnet(X, y, loss)
    own = _deviance(loss, new_X @ solved.arrays["z"] + solved.arrays["intercept"], new_y)
    return solved.seconds, seconds, own / _deviance(loss, new_X @ z + intercept, new_y) - 1


def measure(setup):
    require_r("glmnet")
    ratios = []
    for loss in FAMILIES:
        for kind in KINDS:
            own, theirs, excess = zip(*(_race(setup, kind, loss, seed) for seed in setup.seeds), strict=True)
            ratios.append(median_ratio(theirs, own))
            result = f"{speed_up(ratios[-1])}, test deviance {median(excess):+.1%}"
            yield Row(f"Default job, {loss}, {kind}", duration(own), f"{duration(theirs)}: cv.glmnet", result)
    yield Row("**Default jobs, geometric mean**", result=speed_up(geometric_mean(ratios)))
