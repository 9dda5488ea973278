"""Block Krylov approximations to the top of a symmetric operator's spectrum."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ncfista_cli.arrays import Array

# Applies a symmetric operator to the columns of a block.
Operator = Callable[[Array], Array]


class Ritz(NamedTuple):
    """Approximate eigenpairs, largest first, with the norms ‖Av − θv‖."""

    values: Array
    vectors: Array
    residuals: Array


def probes(size: int, count: int, salt: int = 0) -> Array:
    """Generic directions. They are the same at every call, which keeps a prox a pure function."""
    return np.random.default_rng([size, salt]).random((size, count)) - 0.5


def orthonormal_extension(basis: Array | None, block: Array) -> Array:
    """Orthonormal columns spanning what `block` adds to `basis`, without what is only rounding."""
    # Two passes through a Gram matrix are as accurate as a QR factorisation, and several times faster.
    for floor in (1e-14, 1e-2):
        if basis is not None:
            block = block - basis @ (basis.T @ block)
        gram = block.T @ block
        if floor < 1e-2:
            lengths = np.sqrt(gram.diagonal())
            scale = np.divide(1.0, lengths, out=np.zeros_like(lengths), where=lengths > 1e-150)
        else:
            scale = np.ones(len(gram))
        values, vectors = np.linalg.eigh(gram * scale * scale[:, None])
        kept = values > floor
        block = block @ (vectors[:, kept] * scale[:, None] / np.sqrt(values[kept]))
    return block


def ritz_pairs(apply: Operator, start: Array, depth: int, count: int) -> Ritz:
    """The `count` largest Ritz pairs from the span of start, A·start, ..., A^depth·start."""
    size = len(start)
    capacity = min(size, start.shape[1] * (depth + 1))
    basis, images = np.empty((size, capacity), order="F"), np.empty((size, capacity), order="F")
    block, used = start, 0
    for _ in range(depth + 1):
        block = orthonormal_extension(basis[:, :used] if used else None, block)[:, : capacity - used]
        width = block.shape[1]
        if width == 0:
            break
        basis[:, used : used + width] = block
        images[:, used : used + width] = block = apply(block)
        used += width
    basis, images = basis[:, :used], images[:, :used]
    values, rotation = np.linalg.eigh(basis.T @ images)
    values, rotation = values[::-1][:count].copy(), np.ascontiguousarray(rotation[:, ::-1][:, :count])
    vectors = basis @ rotation
    return Ritz(values, vectors, np.linalg.norm(images @ rotation - vectors * values, axis=0))
