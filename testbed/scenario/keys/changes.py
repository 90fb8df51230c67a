"""The keys that make a synthetic workload change over time."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, TypeAdapter, WithJsonSchema, model_validator

from solvers.net.addresses import MAX_OBJECTS
from testbed.scenario.keys.section import Section
from testbed.scenario.keys.values import Duration, PositiveDuration, Text, number, whole_number
from testbed.scenario.keys.written import WrittenAs
from testbed.wording import BadKeyError, shown

_Weights = tuple[Annotated[float, number(0, 1e12)], ...]


def _name_as_number(value: Any) -> Any:
    """Results show an object's name as text, so it may be written that way."""
    return int(value) if isinstance(value, str) and value.isdecimal() and len(value) < 20 else value


def _read_daily(value: object) -> Any:
    if value == "evening":
        return value
    if not isinstance(value, list) or len(value) != 24 or not any(value):
        found = f"a list of {len(value)}" if isinstance(value, list) and any(value) else shown(value)
        raise ValueError(f'{found} is no daily cycle. Write "evening", or 24 weights, from midnight on.')
    return TypeAdapter(_Weights).validate_python(value)


_Name = Annotated[
    int,
    whole_number(1, MAX_OBJECTS),
    BeforeValidator(_name_as_number),
    WithJsonSchema({"type": ["integer", "string"], "minimum": 1, "pattern": "^[0-9]+$"}),
]
Daily = Annotated[
    Literal["evening"] | _Weights,
    PlainValidator(_read_daily),
    WrittenAs(lambda: (Literal["evening"], _Weights)),
]


class ReleasesSection(Section):
    #: The time between new titles.
    every_s: PositiveDuration = Field(alias="every")
    #: The share of the sessions that they take together.
    share: Annotated[float, number(0, 1)] = 0.5
    #: The time in which a new title's audience halves.
    half_life_s: PositiveDuration = Field(default=7 * 86400.0, alias="half_life")
    #: How much their audiences differ: the standard deviation of the natural logarithm.
    sigma: Annotated[float, number(0, 5)] = 1.0


class ShiftSection(Section):
    #: The time between shifts.
    every_s: PositiveDuration = Field(alias="every")
    #: The share of the ranks that each shuffles.
    share: Annotated[float, number(0, 1)] = 0.1


class FlashSection(Section):
    """No `obj` stands for the catalogue's last object, and no `sites` for all of them."""

    #: The title's name, from 1. The default is the last.
    obj: _Name | None = Field(default=None, alias="object")
    #: When the crowd comes.
    start_s: Duration = Field(alias="start")
    #: When it leaves.
    end_s: Duration = Field(alias="end")
    #: Extra requests a second, all of its sites together.
    rate_per_s: Annotated[float, number(1e-9, 1e9)] = Field(alias="rate")
    #: The sites that share it evenly. The default is all, by weight.
    sites: tuple[Text, ...] | None = None

    @classmethod
    def explain_unknown(cls, key: str) -> str:
        if key == "duration":
            return 'unknown key. Give the time at which the crowd leaves, such as end = "90s".'
        return super().explain_unknown(key)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.end_s <= self.start_s:
            raise BadKeyError(("end",), "this is not after start. Count both from the start of the run.")
        if self.sites == ():
            raise BadKeyError(("sites",), "the list is empty. Name a site, or remove the key to mean all.")
        return self


#: One crowd may be written as a table, without the list.
Flashes = Annotated[
    tuple[FlashSection, ...],
    BeforeValidator(lambda value: [value] if isinstance(value, dict) else value),
    WrittenAs(lambda: (FlashSection, list[FlashSection])),
]
