"""The `tuning` mapping of a problem file."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from ncfista_cli.specs.base import AnyCase, Count, Natural, Number, Spec
from ncfista_cli.specs.references import ColumnOrArray


class TuningSpec(Spec):
    """How a penalty that the problem leaves open is chosen. Every key is optional."""

    folds: Natural | None = Field(
        None,
        description="the number of folds, by default at most 5; 0 follows the path to its last weight",
    )
    groups: ColumnOrArray | None = Field(
        None, description="a column's name, or an array: rows with the same label stay in one fold"
    )
    order: ColumnOrArray | None = Field(
        None, description="a column's name, or an array of times: each fit is validated on later rows"
    )
    count: Count | None = Field(None, description="the weights on the path; 100 in regression")
    least: Annotated[Number, Field(gt=0, lt=1)] | None = Field(
        None, description="the last weight, as a share of the smallest that gives zero; 0.001 in regression"
    )
    rule: Annotated[Literal["best", "one_se"], AnyCase] = Field(
        "best", description="`one_se` takes the largest weight within a standard error of the best"
    )

    @field_validator("folds")
    @classmethod
    def _leaves_data_to_fit(cls, folds: int | None) -> int | None:
        if folds == 1:
            raise ValueError("one fold leaves nothing to fit; give 2 or more, or 0 for the path alone")
        return folds

    @model_validator(mode="after")
    def _splits_one_way(self) -> Self:
        if self.groups is not None and self.order is not None:
            raise ValueError(
                "give groups to predict for new subjects, or order to predict later rows, but not both"
            )
        return self
