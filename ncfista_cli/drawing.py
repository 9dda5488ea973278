"""What to draw of a solution, as plain data. A picture is a list of panels, side by side."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ncfista_cli.arrays import Array


@dataclass(frozen=True)
class Stems:
    """A vertical line for each entry of a vector."""

    values: Array
    title: str
    label: str = "index"
    # The position of the first entry.
    first: int = 0
    # One for each entry. Of many, only the largest entries are named.
    names: Any = None


@dataclass(frozen=True)
class Heat:
    """A matrix in colours."""

    matrix: Array
    title: str
    labels: tuple[str, str] = ("row", "column")
    # Of many names, only some are shown.
    row_names: Any = None
    col_names: Any = None


@dataclass(frozen=True)
class Gallery:
    """Nonnegative images of one shape, in grey, by caption."""

    images: dict[str, Array]
    title: str


Panel = Stems | Heat | Gallery


def entries(z: Array, name: str, names: Any = None) -> Stems:
    return Stems(z.ravel(), f"{name}: {np.count_nonzero(z):,} of {z.size:,} are not zero", names=names)


def spectrum(values: Array, name: str) -> Stems:
    values = values[np.abs(values) > 1e-10 * np.abs(values).max(initial=0.0)]
    return Stems(values, f"{name}: rank {len(values)}", "position", first=1)


def by_shape(z: Array, names: Any = None) -> list[Panel]:
    """The entries of a vector, or the spectrum and the entries of a matrix."""
    if z.ndim != 2 or min(z.shape) == 1:
        return [entries(z, "entries of z", names)]
    if z.shape[0] == z.shape[1] and np.abs(z - z.T).max() <= 1e-12 * np.abs(z).max():
        return [spectrum(np.linalg.eigvalsh(z)[::-1], "eigenvalues"), Heat(z, "Z")]
    return [spectrum(np.linalg.svd(z, compute_uv=False), "singular values"), Heat(z, "Z")]
