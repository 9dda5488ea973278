"""The `constraints` of a problem."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from ncfista_cli.specs.base import Spec
from ncfista_cli.specs.references import ArrayRef


class ConstraintSpec(Spec):
    """The rows lower ≤ Az ≤ upper, or Az = equals. With Q, one row in which ½ zᵀQz is added to Az."""

    A: ArrayRef | None = Field(
        None, description="constraints × entries of z, dense or sparse; a vector is one row"
    )
    Q: ArrayRef | None = Field(
        None, description="a square matrix, dense or sparse; only its symmetric part matters"
    )
    lower: ArrayRef | None = Field(None, description="a number or one for each row; -.inf for no limit")
    upper: ArrayRef | None = Field(None, description="a number or one for each row; .inf for no limit")
    equals: ArrayRef | None = Field(None, description="in place of both limits")

    @model_validator(mode="after")
    def _has_limits(self) -> Self:
        if self.A is None and self.Q is None:
            raise ValueError("missing key 'A'; give it for linear rows, or `Q` for a quadratic one")
        if (self.equals is None) == (self.lower is None and self.upper is None):
            raise ValueError("give `lower`, `upper` or both, or else `equals`")
        return self


def _listed(given: Any) -> Any:
    if not isinstance(given, dict | list | None):
        raise ValueError("expected a mapping such as {A: /A, upper: 1}, or a list of them")
    return [given] if isinstance(given, dict) else given


Constraints = Annotated[
    list[ConstraintSpec] | None,
    BeforeValidator(_listed, json_schema_input_type=ConstraintSpec | list[ConstraintSpec] | None),
]
