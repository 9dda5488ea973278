"""The `h` mapping of a problem file. Each family of types is imported when a file names it."""

from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from ncfista_cli.errors import InputError
from ncfista_cli.prox.base import Regularizer
from ncfista_cli.specs.base import Spec
from ncfista_cli.specs.registry import Registry
from ncfista_cli.specs.typed import ByType

if TYPE_CHECKING:
    from ncfista_cli.io.inputs import Inputs


class RegularizerSpec(Spec):
    """The keys of one type of h. A subclass declares them and defines `create`."""

    type: str = Field(description="The name of the function or set.")

    def create(self, inputs: "Inputs", key: str, shape: tuple[int, ...]) -> Regularizer:
        """Read the arrays that the keys name and construct h."""
        raise NotImplementedError(f"{self.__class__.__name__} must define create(inputs, key, shape)")

    def build(self, inputs: "Inputs", key: str, shape: tuple[int, ...]) -> Regularizer:
        """h for a variable of this shape. `key` is where the mapping stands, such as "problem.h"."""
        try:
            h = self.create(inputs, key, shape)
            h.check_shape(shape)
        except InputError as error:
            if str(error).startswith(f"{key}."):
                raise
            raise InputError(f"{key}: {error}") from None
        return h


REGULARIZERS: Registry[RegularizerSpec] = Registry(
    "h",
    {
        name: f"{__name__}.{place}"
        for name, place in {
            "zero": "separable:ZeroSpec",
            "nonnegative": "separable:NonNegativeSpec",
            "box": "separable:BoxSpec",
            "simplex": "sets:SimplexSpec",
            "l1": "separable:L1Spec",
            "elastic_net": "separable:ElasticNetSpec",
            "l1_box": "separable:L1BoxSpec",
            "psd_cone": "matrices:PSDConeSpec",
            "spectraplex": "matrices:SpectraplexSpec",
        }.items()
    },
)

AnyRegularizer = Annotated[RegularizerSpec, ByType(REGULARIZERS)]
