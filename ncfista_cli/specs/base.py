"""The base of every mapping in a problem file."""

from typing import Annotated, Any, Protocol

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator
from pydantic_core import PydanticCustomError

from ncfista_cli.arrays import Array
from ncfista_cli.errors import suggestion

# Warnings about a file name these, and users then write them beside the reference.
_OPTIONS_OF_A_FILE = {
    "missing",
    "not_missing",
    "header",
    "index",
    "decimal",
    "delimiter",
    "transpose",
    "layout",
}


class Spec(BaseModel):
    """Validated keys. Each field's description appears in `ncfista list` and in the schemas."""

    # Validators are built on first use, so a run pays only for the types it names.
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _only_known_keys(cls, data: Any) -> Any:
        """Refuse an unknown key here, where the right ones are known, however deep the mapping lies."""
        if isinstance(data, dict) and cls.model_config.get("extra") == "forbid":
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in data:
                if key not in known and key not in cls.model_fields:
                    # A misspelt key stands for one that is not there yet: this tells `b` from `B`.
                    unused = [name for name in known if name not in data]
                    hint = suggestion(str(key), unused) if unused else "remove it"
                    if key in _OPTIONS_OF_A_FILE and "file" not in known:
                        hint = f"it goes into the reference to a file, as in {{file: data.csv, {key}: ...}}"
                    raise PydanticCustomError(
                        "unknown_key", "unknown key '{key}'; {hint}", {"key": key, "hint": hint}
                    )
        return data


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("expected a number, not true or false")
    return value


def _lower_case(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


Number = Annotated[float, BeforeValidator(_not_boolean)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_not_boolean)]
NonNegative = Annotated[float, Field(ge=0), BeforeValidator(_not_boolean)]
Count = Annotated[int, Field(ge=1), BeforeValidator(_not_boolean)]
Natural = Annotated[int, Field(ge=0), BeforeValidator(_not_boolean)]
# For keyword choices: Annotated[Literal["long", "short"], AnyCase].
AnyCase = BeforeValidator(_lower_case)


class ArrayReader(Protocol):
    """What the keys of an h need in order to read their arrays."""

    def dense(self, ref: Any, key: str, *, allow_inf: bool = False) -> Array: ...
