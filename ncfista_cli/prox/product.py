"""A different h on each block of the variable."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ncfista_cli.arrays import Array
from ncfista_cli.errors import InputError
from ncfista_cli.prox.base import Regularizer
from ncfista_cli.prox.parameters import count


class Product(Regularizer):
    """Σ hᵢ(zᵢ) over consecutive blocks of the flattened variable, each given as (size or shape, h)."""

    def __init__(self, blocks: Sequence[tuple[int | Sequence[int], Regularizer]]) -> None:
        self._blocks: list[tuple[slice, tuple[int, ...], Regularizer]] = []
        self._size = 0
        for index, block in enumerate(blocks):
            try:
                self._append(block)
            except InputError as error:
                raise InputError(f"block {index}: {error}") from None
        if not self._blocks:
            raise InputError("blocks is empty; give at least one block")
        self.spreads_rounding = any(h.spreads_rounding for _, _, h in self._blocks)

    def _append(self, block: tuple[int | Sequence[int], Regularizer]) -> None:
        if not (isinstance(block, Sequence) and len(block) == 2 and isinstance(block[1], Regularizer)):
            raise InputError("expected a pair (size or shape, h), such as (3, Simplex())")
        extent, h = block
        shape = tuple(
            count("a size", length) for length in (extent if isinstance(extent, Sequence) else [extent])
        )
        h.check_shape(shape)
        start, self._size = self._size, self._size + math.prod(shape)
        self._blocks.append((slice(start, self._size), shape, h))

    @property
    def blocks(self) -> list[tuple[tuple[int, ...], Regularizer]]:
        return [(shape, h) for _, shape, h in self._blocks]

    def _split(self, z: Array) -> Iterator[tuple[Regularizer, Array]]:
        self.check_shape(z.shape)
        flat = z.ravel()
        return ((h, flat[span].reshape(shape)) for span, shape, h in self._blocks)

    def value(self, z: Array) -> float:
        return sum(h.value(part) for h, part in self._split(z))

    def prox(self, w: Array, step: float) -> Array:
        return np.concatenate([h.prox(part, step) for h, part in self._split(w)], axis=None).reshape(w.shape)

    def prox_with_value(self, w: Array, step: float) -> tuple[Array, float]:
        parts, values = zip(*(h.prox_with_value(part, step) for h, part in self._split(w)), strict=True)
        return np.concatenate(parts, axis=None).reshape(w.shape), sum(values)

    def least_norm(self, z: Array, gradient: Array) -> Array | None:
        parts = []
        for (h, part), (_, slope) in zip(self._split(z), self._split(gradient), strict=True):
            if (least := h.least_norm(part, slope)) is None:
                return None
            parts.append(least)
        return np.concatenate(parts, axis=None).reshape(z.shape)

    def residual(self, z: Array, gradient: Array) -> float | None:
        total = 0.0
        for (h, part), (_, slope) in zip(self._split(z), self._split(gradient), strict=True):
            residual = h.residual(part, slope)
            if residual is None:
                return None
            total = math.hypot(total, residual)
        return total

    def violation(self, z: Array) -> float:
        # Unlike the built-in max, this one keeps a NaN wherever it stands.
        return float(np.max([h.violation(part) for h, part in self._split(z)]))

    def check_shape(self, shape: tuple[int, ...]) -> None:
        if math.prod(shape) != self._size:
            raise InputError(
                f"the blocks cover {self._size} entries but the variable has {math.prod(shape)}; "
                "correct their sizes, and give free entries a block of type zero"
            )
