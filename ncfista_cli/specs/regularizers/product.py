"""The keys of an h that differs from block to block."""

import math
from typing import Self

from pydantic import Field, model_validator

from ncfista_cli import prox
from ncfista_cli.specs.base import ArrayReader, Count, Spec
from ncfista_cli.specs.regularizers import AnyRegularizer, RegularizerSpec


class BlockSpec(Spec):
    """Consecutive entries of the flattened variable, and the h that acts on them."""

    size: Count | None = Field(None, description="The number of entries.")
    shape: tuple[Count, ...] | None = Field(
        None, min_length=1, description="In place of size: the shape of the block, filled row by row."
    )
    h: AnyRegularizer = Field(description="The function or set for this block.")

    @model_validator(mode="after")
    def _one_extent(self) -> Self:
        if (self.size is None) == (self.shape is None):
            raise ValueError("give the block either a size or a shape")
        return self

    @property
    def extent(self) -> tuple[int, ...]:
        return self.shape or (self.size or 0,)


class ProductSpec(RegularizerSpec):
    """A different h on each block of the variable."""

    blocks: list[BlockSpec] = Field(min_length=1, description="The blocks in order, each {size or shape, h}.")

    def create(self, inputs: ArrayReader, key: str, shape: tuple[int, ...]) -> prox.Regularizer:
        blocks, start = [], 0
        for index, block in enumerate(self.blocks):
            stop = start + math.prod(block.extent)
            # A reader that goes by the variables' names must know which are the block's.
            own = inputs.within(start, stop) if hasattr(inputs, "within") else inputs
            blocks.append((block.extent, block.h.build(own, f"{key}.blocks.{index}.h", block.extent)))
            start = stop
        return prox.Product(blocks)
