"""Runs of equal neighbours, on which a penalty that fuses entries is not differentiable."""

import numpy as np

from ncfista_cli.arrays import Array


def runs_of_ties(values: Array) -> list[slice]:
    """The maximal runs of two or more equal entries."""
    tied = np.concatenate([[False], values[1:] == values[:-1], [False]])
    edges = np.flatnonzero(tied[1:] != tied[:-1]).reshape(-1, 2)
    return [slice(first, last + 1) for first, last in edges.tolist()]
