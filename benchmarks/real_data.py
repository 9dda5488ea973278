"""The public data sets, which the user downloads, and a small random stand-in for the ratings."""

import shutil
import subprocess
from pathlib import Path

import numpy as np

from ncfista_cli.errors import InputError


class MissingData(InputError):
    pass


def _required(path: Path, what: str) -> Path:
    if not path.exists():
        raise MissingData(f"{path} is missing: {what}; --data names the folder that holds it")
    return path.resolve()


def movielens(data: Path) -> Path:
    return _required(data / "u.data", "the ratings of MovieLens 100K")


def ratings(data: Path) -> np.ndarray:
    """The users, films and ratings of MovieLens 100K, as three rows."""
    return np.loadtxt(movielens(data), usecols=(0, 1, 2), dtype=int).T


def faces(data: Path) -> Path:
    return _required(data / "orl_faces.h5", "the ORL faces, as `ncfista convert` writes them")


def qp_suites(data: Path) -> Path:
    return _required(data / "qp_suites.h5", "the public QP suites, as docs/performance.md describes them")


def netlib(data: Path) -> Path:
    return _required(
        data / "netlib", "Netlib's programs as .mps.gz files, with the infeasible ones in a subfolder"
    )


def small_ratings() -> np.ndarray:
    """Ratings from 1 to 5 with a planted rank of two, and NaN where missing."""
    rng = np.random.default_rng(0)
    full = np.clip(np.round(3 + rng.standard_normal((30, 2)) @ rng.standard_normal((2, 40))), 1, 5)
    return np.where(rng.random(full.shape) < 0.5, full, np.nan)


def require_r(package):
    command = ["Rscript", "-e", f"library({package})"]
    if not shutil.which("Rscript") or subprocess.run(command, capture_output=True).returncode:
        raise MissingData(f"it needs Rscript with {package}, such as conda-forge's r-{package.lower()}")
