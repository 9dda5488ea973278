"""The key `factors`, which a regression adds to some types of penalty."""

import functools
from typing import Annotated, Any

from pydantic import Field, create_model

from ncfista_cli.specs.base import Number, Spec
from ncfista_cli.specs.references import FileRef, Forms, as_reference


class FactorsByName(Spec, extra="allow"):
    """A factor for each feature or column that is named. The others have 1."""

    __pydantic_extra__: dict[str, Number]


def _as_factors(value: Any) -> Any:
    if not isinstance(value, dict) or any(isinstance(value.get(key), str) for key in ("file", "dataset")):
        return as_reference(value)
    # YAML reads a name such as 2024 as a number.
    return FactorsByName.model_validate({str(name): factor for name, factor in value.items()}).model_extra


@functools.cache
def with_factors(model: type[Any]) -> type[Any]:
    description = "What multiplies the weight of each feature: {name: factor}, or an array. 1 by default."
    form = Annotated[Any, Forms(_as_factors, FileRef, FactorsByName)]
    field: Any = form | None, Field(None, description=description)
    return create_model(f"Regression{model.__name__}", __base__=model, __doc__=model.__doc__, factors=field)
