"""Marks that tell the JSON Schema what users write, such as "20MB", where the model holds something else."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from pydantic import BeforeValidator, GetJsonSchemaHandler, TypeAdapter, WithJsonSchema
from pydantic_core import CoreSchema, core_schema

_NUMBER = r"\+?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,3})?"


@dataclass(frozen=True)
class WrittenAs:
    """The types are made only for the schema, since every command would otherwise wait for them."""

    types: Callable[[], Iterable[Any]]

    def __get_pydantic_json_schema__(self, _: CoreSchema, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        return handler(core_schema.union_schema([TypeAdapter(each).core_schema for each in self.types()]))


@dataclass(frozen=True)
class Bounded(BeforeValidator):
    """A check that shows its limits."""

    least: float = 0
    most: float = 0

    def __get_pydantic_json_schema__(self, held: CoreSchema, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        return handler(held) | {"minimum": self.least, "maximum": self.most}


def quantity(unit_names: Iterable[str], example: str, may_be_zero: bool = True) -> WithJsonSchema:
    """Patterns in a schema have no flag for letter case."""
    spelt = (
        "".join(f"[{c}{c.upper()}]" if c.isascii() and c.isalpha() else c for c in name)
        for name in unit_names
    )
    text = {"type": "string", "pattern": rf"^\s*{_NUMBER}\s*({'|'.join(spelt)})\s*$", "examples": [example]}
    return WithJsonSchema({"anyOf": [text, {"enum": [0, "0"]}]} if may_be_zero else text)
