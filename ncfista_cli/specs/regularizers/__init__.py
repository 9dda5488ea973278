"""The `h` mapping of a problem file. Each family of types is imported when a file names it."""

from collections.abc import Callable
from typing import Annotated, ClassVar

from pydantic import Field

from ncfista_cli.errors import InputError
from ncfista_cli.prox.base import Regularizer
from ncfista_cli.specs.base import ArrayReader, Spec
from ncfista_cli.specs.registry import Registry
from ncfista_cli.specs.typed import ByType


class RegularizerSpec(Spec):
    """The keys of one type of h. A subclass declares them and defines `create`."""

    type: str = Field(description="The name of the function or set.")

    def create(self, inputs: ArrayReader, key: str, shape: tuple[int, ...]) -> Regularizer:
        """Read the arrays that the keys name and construct h."""
        raise NotImplementedError(f"{self.__class__.__name__} must define create(inputs, key, shape)")

    def build(self, inputs: ArrayReader, key: str, shape: tuple[int, ...]) -> Regularizer:
        """h for a variable of this shape. `key` is where the mapping stands, such as "problem.h"."""
        try:
            h = self.create(inputs, key, shape)
            h.check_shape(shape)
        except InputError as error:
            if str(error).startswith(f"{key}."):
                raise
            raise InputError(f"{key}: {error}") from None
        return h


class PlainSpec(RegularizerSpec):
    """A type that reads no arrays: its keys are the arguments of `constructor`."""

    constructor: ClassVar[Callable[..., Regularizer]]

    def create(self, inputs: ArrayReader, key: str, shape: tuple[int, ...]) -> Regularizer:
        keys = {name: value for name, value in self if name not in ("type", "factors")}
        return self.__class__.constructor(**keys)


REGULARIZERS: Registry[RegularizerSpec] = Registry(
    "h",
    {
        name: f"{__name__}.{place}"
        for name, place in {
            "zero": "separable:ZeroSpec",
            "nonnegative": "separable:NonNegativeSpec",
            "box": "separable:BoxSpec",
            "simplex": "sets:SimplexSpec",
            "capped_simplex": "sets:CappedSimplexSpec",
            "l1": "separable:L1Spec",
            "elastic_net": "separable:ElasticNetSpec",
            "l1_box": "separable:L1BoxSpec",
            "group_l1": "norms:GroupL1Spec",
            "sorted_l1": "norms:SortedL1Spec",
            "l2_norm": "norms:L2NormSpec",
            "linf_norm": "norms:LinfNormSpec",
            "total_variation": "norms:TotalVariationSpec",
            "l1_ball": "sets:L1BallSpec",
            "l2_ball": "sets:L2BallSpec",
            "half_space": "sets:HalfSpaceSpec",
            "affine_set": "sets:AffineSetSpec",
            "second_order_cone": "sets:SecondOrderConeSpec",
            "nuclear_norm": "matrices:NuclearNormSpec",
            "nuclear_ball": "matrices:NuclearBallSpec",
            "psd_cone": "matrices:PSDConeSpec",
            "spectraplex": "matrices:SpectraplexSpec",
            "fantope": "matrices:FantopeSpec",
            "product": "product:ProductSpec",
        }.items()
    },
    pluggable=True,
)

AnyRegularizer = Annotated[RegularizerSpec, ByType(REGULARIZERS)]
