"""Fields whose `type` key picks their model from a registry."""

from collections.abc import Mapping
from contextvars import ContextVar
from typing import Any

from pydantic import BaseModel, GetCoreSchemaHandler, GetJsonSchemaHandler, ValidationError
from pydantic.json_schema import JsonSchemaValue
from pydantic_core import CoreSchema, core_schema

from ncfista_cli.errors import InputError, suggestion
from ncfista_cli.specs.registry import Registry

# The registries whose JSON Schema is being written: a type may contain its own kind.
_DESCRIBING: ContextVar[frozenset[str]] = ContextVar("describing", default=frozenset())


class ByType:
    """Use as `Annotated[BaseSpec, ByType(REGISTRY)]`; BaseSpec has a field `type: str`.

    The field takes a mapping with a `type`, a bare type name, or a model that is already validated.
    """

    def __init__(self, registry: Registry[Any]) -> None:
        self._registry = registry
        self._reference = "Any" + registry.noun.title().replace(" ", "")

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        # Serialising as "any" dumps the fields of the actual subclass.
        return core_schema.with_info_plain_validator_function(
            self._validate, serialization=core_schema.simple_ser_schema("any")
        )

    def _validate(self, given: Any, info: core_schema.ValidationInfo) -> Any:
        if isinstance(given, BaseModel):
            if type(given) is self._registry[getattr(given, "type", "")]:
                return given
            given = given.model_dump()
        keys = {"type": given} if isinstance(given, str) else given
        if not isinstance(keys, Mapping):
            raise ValueError(f"expected a mapping with a 'type' key, or the name of a {self._registry.noun}")
        try:
            name = self._name(keys.get("type"))
        except InputError as error:
            place = () if isinstance(given, str) or "type" not in keys else ("type",)
            raise ValidationError.from_exception_data(
                self._reference,
                [{"type": "value_error", "loc": place, "input": keys.get("type"), "ctx": {"error": error}}],
            ) from None
        # pydantic puts this field's location in front of those of a nested ValidationError.
        return self._registry[name].model_validate({**keys, "type": name}, context=info.context)

    def _name(self, given: Any) -> str:
        if not isinstance(given, str):
            fault = "the key 'type' is missing" if given is None else f"{given!r} is not a name"
            raise InputError(f"{fault}; {suggestion('', self._registry)}")
        return self._registry.name_of(given)

    def __get_pydantic_json_schema__(
        self, schema: CoreSchema, handler: GetJsonSchemaHandler
    ) -> JsonSchemaValue:
        reference = core_schema.definition_reference_schema(self._reference)
        if self._reference in _DESCRIBING.get():
            return handler(reference)
        definition = core_schema.any_schema(
            ref=self._reference, metadata={"pydantic_js_functions": [self._alternatives]}
        )
        token = _DESCRIBING.set(_DESCRIBING.get() | {self._reference})
        try:
            return handler(core_schema.definitions_schema(reference, [definition]))
        finally:
            _DESCRIBING.reset(token)

    def _alternatives(self, schema: CoreSchema, handler: GetJsonSchemaHandler) -> JsonSchemaValue:
        alternatives: list[JsonSchemaValue] = []
        for name in self._registry:
            model = self._registry[name]
            model.model_rebuild()
            # The wrapper makes the handler file the model under $defs, as it does for any field.
            keys = handler(core_schema.definitions_schema(model.__pydantic_core_schema__, []))
            mapping = {"allOf": [keys], "properties": {"type": {"const": name}}, "required": ["type"]}
            needs_keys = any(
                field.is_required() for key, field in model.model_fields.items() if key != "type"
            )
            alternatives.append(
                {"title": name, **(mapping if needs_keys else {"anyOf": [{"const": name}, mapping]})}
            )
        return {"oneOf": alternatives}
