"""Turns pydantic's list of errors into the one message a user needs."""

import re
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from ncfista_cli.errors import InputError, suggestion

S = TypeVar("S", bound=BaseModel)
Keys: TypeAlias = tuple[str | int, ...]

_EXPECTED = {
    "float_parsing": "a number",
    "float_type": "a number",
    "finite_number": "a finite number",
    "int_parsing": "a whole number",
    "int_type": "a whole number",
    "int_from_float": "a whole number",
    "bool_parsing": "true or false",
    "bool_type": "true or false",
    "string_type": "text (put it in quotes)",
    "list_type": "a list such as [1, 2]",
    "tuple_type": "a list such as [1, 2]",
    "dict_type": "a mapping of `key: value` lines",
    "model_type": "a mapping of `key: value` lines",
}


def validate(model: type[S], data: Any, where: Callable[[Keys], str], prefix: Keys = ()) -> S:
    """`data` as a `model`. `where` gives the file and line of a path of keys, which starts with `prefix`."""
    try:
        return model.model_validate(data)
    except ValidationError as failure:
        errors = failure.errors(include_url=False)
    # A misspelt key explains the errors around it. Among a union's members, the deepest got furthest.
    error = min(errors, key=lambda error: (error["type"] != "unknown_key", -len(_keys(error, data))))
    keys = prefix + _keys(error, data)
    dotted = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys).lstrip(".")
    raise InputError(": ".join(part for part in (where(keys), dotted, _cause(error)) if part))


def _keys(error: ErrorDetails, data: Any) -> Keys:
    """The error's place as the user wrote it, without the names that pydantic gives to union members."""
    keys: list[str | int] = []
    for part in error["loc"]:
        if (isinstance(data, dict) and part in data) or (
            isinstance(data, list) and isinstance(part, int) and part < len(data)
        ):
            keys.append(part)
            data = data[part]  # type: ignore[index]
    if error["type"] == "missing":
        keys.append(error["loc"][-1])
    elif error["type"] == "unknown_key":
        keys.append(str(error["ctx"]["key"]))
    return tuple(keys)


def _cause(error: ErrorDetails) -> str:
    kind, given, context = error["type"], error["input"], error.get("ctx", {})
    if kind == "unknown_key":
        return error["msg"]
    if kind == "missing":
        return "missing key; add it"
    if kind == "value_error":
        return str(context["error"])
    if kind == "literal_error" and isinstance(given, str):
        choices = re.findall(r"'([^']*)'", context["expected"])
        if choices:
            return f"unknown value {_shown(given)}; {suggestion(given, choices)}"
    expected = _EXPECTED.get(kind) or error["msg"].removeprefix("Input should be ")
    cause = f"{expected if expected == error['msg'] else 'expected ' + expected}, got {_shown(given)}"
    if kind.endswith("_parsing") and re.fullmatch(r"[-+\d.eE]*,[-+\d.,eE]+", str(given)):
        return f"{cause}; write numbers with a decimal point and no thousands separator"
    return cause


def _shown(value: Any) -> str:
    if value is None:
        return "nothing"
    if isinstance(value, list | dict):
        return "a list" if isinstance(value, list) else "a mapping"
    return str(value).lower() if isinstance(value, bool) else repr(value)[:80]
