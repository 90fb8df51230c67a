"""The JSON Schema of scenarios, from the model's fields.

Pydantic's own describes what the model holds, such as bytes, and not what users write, such as "20MB".
"""

import tomllib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cache
from importlib import resources
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeAlias, Union, get_args, get_origin

from pydantic import TypeAdapter
from pydantic.fields import FieldInfo

from solvers.registry import BITRATE_RULES, EVICTION_POLICIES, FILTERS, FORECASTS, STRATEGIES
from solvers.viewer.audience import LOGGED
from testbed import units
from testbed.scenario.keys.changes import FlashSection
from testbed.scenario.keys.distributions import KINDS, Durations, Of, Shares
from testbed.scenario.keys.network import CachesSection, LinkSettings, ListedNetwork
from testbed.scenario.keys.section import Section
from testbed.scenario.keys.strategy import Parting, options_of, takers_of_keys
from testbed.scenario.keys.topology import TopologyNetwork
from testbed.scenario.keys.values import (
    AUTO,
    Bounded,
    Duration,
    Percent,
    Seconds,
    Size,
    read_hours,
    read_time_of_day,
)
from testbed.scenario.keys.viewers import ClassPlayerSection, Watched
from testbed.scenario.model import FORMAT, WORKLOADS, PlayerSection, Scenario, StrategySection
from testbed.scenario.presets import PRESETS
from testbed.scenario.presets.base import Preset

Schema: TypeAlias = dict[str, Any]

_TYPES = {bool: "boolean", int: "integer", float: "number", str: "string", Path: "string"}
_QUANTITIES: dict[object, str] = {
    units.parse_size: "size",
    units.parse_rate: "rate",
    units.parse_duration: "time",
}
_NUMBER = r"\+?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,3})?"


def scenario_schema() -> Schema:
    """Draft 7, which editors of TOML read."""
    networks = [
        _table(ListedNetwork),
        *(_variant(preset, "preset", name) for name, preset in PRESETS.items()),
        _table(TopologyNetwork) | {"oneOf": [{"required": ["file"]}, {"required": ["topohub"]}]},
    ]
    # These two kinds need no naming.
    workloads = [
        _variant(each, "kind", kind, kind not in ("zipf", "trace")) for kind, each in WORKLOADS.items()
    ]
    own: Schema = {
        "format": {"const": FORMAT},
        "network": {"anyOf": networks},
        "workload": {"anyOf": workloads},
    }
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "cachebed scenario",
        **_table(Scenario, own | {"strategy": _strategy()}),
        "definitions": {
            "size": _quantity(units.SIZE_UNITS, ["500kB", "20MB", "1GiB"], may_be_zero=True),
            "rate": _quantity(units.RATE_UNITS, ["5Mbit", "500kbit"], may_be_zero=False),
            "time": _quantity(units.TIME_UNITS, ["10ms", "30s", "5min"], may_be_zero=True),
        },
    }


def _table(section: type[Section], own: Mapping[str, Schema] | None = None) -> Schema:
    """`own` are the schemas of keys whose types do not tell the whole story."""
    own = dict(own or {})
    if section is CachesSection:
        own["sized_by"] = {"enum": [name for name in STRATEGIES.names() if _sizes_caches(name)]}
    if section in (PlayerSection, ClassPlayerSection):
        own["abr"] = {"enum": [*BITRATE_RULES.names(), LOGGED]}
    if section is FlashSection:
        own["object"] = {"type": ["integer", "string"], "minimum": 1, "pattern": "^[0-9]+$"}
    properties, required = {}, []
    for name, field in section.model_fields.items():
        key = field.alias or name
        written = own[key] if key in own else _value(field.rebuild_annotation())
        # A preset fills in its links, and a link its way back.
        filled_in = key == "reverse_rate" or (issubclass(section, Preset) and key != "preset")
        if issubclass(section, Preset) and field.annotation is LinkSettings:
            del written["required"]
        if field.is_required() and not filled_in:
            required.append(key)
        properties[key] = written | _default(field) | _description(section, key)
    table = {"type": "object", "properties": properties, "additionalProperties": False}
    return table | ({"required": required} if required else {})


def _variant(section: type[Section], key: str, name: str, must_be_named: bool = True) -> Schema:
    table = _table(section, {key: {"const": name}})
    if must_be_named:
        table["required"] = list(dict.fromkeys([key, *table.get("required", [])]))
    return table


def _strategy() -> Schema:
    table = _table(
        StrategySection, {"name": {"enum": STRATEGIES.names()}, "forecast": {"enum": FORECASTS.names()}}
    )
    table["properties"]["filter"] = {"enum": ["none", *FILTERS.names()]} | _description(
        StrategySection, "filter"
    )
    for key, option in options_of(Parting).items():
        table["properties"][key] = _value(option.written_type) | _description(StrategySection, key)
    takers: dict[str, dict[str, Schema]] = {}
    for name, taker in takers_of_keys():
        for key, option in options_of(taker).items():
            written = (
                {"enum": EVICTION_POLICIES.names()} if key == "eviction" else _value(option.written_type)
            )
            takers.setdefault(key, {})[name] = written
    for key, schemas in takers.items():
        meaning = _description(StrategySection, key).get("description", "")
        described = {"description": f"{meaning} For {', '.join(schemas)}.".strip()}
        table["properties"].setdefault(key, _any_of(schemas.values()) | described)
    return table


def _value(written: Any) -> Schema:
    origin, arguments = get_origin(written), get_args(written)
    if origin is Annotated:
        return _annotated(arguments[0], arguments[1:])
    if origin in (Union, UnionType):
        return _any_of(_value(each) for each in arguments if each is not NoneType)
    if origin is Literal:
        return {"enum": list(arguments)}
    if origin is list or (origin is tuple and arguments[1:] == (...,)):
        items = _value(arguments[0])
        several = {"type": "array", "items": items}
        return _any_of([several, items]) if arguments[0] is FlashSection else several
    if origin in (Mapping, dict):
        return {"type": "object", "additionalProperties": _value(arguments[1])}
    if isinstance(written, type) and issubclass(written, Section):
        return _table(written)
    # A plug-in's key of any other type is left to the loader.
    return {"type": _TYPES[written]} if written in _TYPES else {}


def _annotated(base: Any, marks: tuple[Any, ...]) -> Schema:
    for mark in marks:
        if isinstance(mark, Bounded):
            return _value(base) | {"minimum": mark.least, "maximum": mark.most}
        if quantity := _QUANTITIES.get(getattr(mark, "func", None)):
            # Draft 7 ignores whatever stands beside a reference.
            return {"allOf": [{"$ref": f"#/definitions/{quantity}"}]}
        if getattr(mark, "func", None) is read_time_of_day:
            return {"type": "string", "pattern": r"^\s*[0-9]{1,2}(:[0-5][0-9]){1,2}\s*$"}
        if getattr(mark, "func", None) is read_hours:
            return {"type": "string", "examples": ["02:00-06:00"]}
        if isinstance(mark, Of):
            amount = mark.amount
            kinds = (_variant(section[amount], "kind", kind) for kind, section in KINDS.items())
            return _any_of([_value(amount), _value(list[amount]), *kinds])  # type: ignore[valid-type]
    if Percent in get_args(base):
        return _any_of([_value(Size), {"type": "string", "pattern": rf"^\s*{_NUMBER}\s*%\s*$"}])
    if Seconds in get_args(base):
        return _any_of([{"type": "integer", "minimum": 0}, _value(Duration), {"enum": [AUTO]}])
    return _any_of([_value(Shares), _value(Durations)]) if base is Watched else _value(base)


def _any_of(schemas: Iterable[Schema]) -> Schema:
    distinct: list[Schema] = []
    for schema in schemas:
        if schema not in distinct:
            distinct.append(schema)
    return distinct[0] if len(distinct) == 1 else {"anyOf": distinct}


def _quantity(names: Iterable[str], examples: list[str], may_be_zero: bool) -> Schema:
    """Patterns in a schema have no flag for letter case."""
    spelt = (
        "".join(f"[{c}{c.upper()}]" if c.isascii() and c.isalpha() else c for c in name) for name in names
    )
    text = {"type": "string", "pattern": rf"^\s*{_NUMBER}\s*({'|'.join(spelt)})\s*$", "examples": examples}
    return {"anyOf": [text, {"enum": [0, "0"]}]} if may_be_zero else text


def _sizes_caches(name: str) -> bool:
    return getattr(STRATEGIES[name], "sizes_caches", False)


def _default(field: FieldInfo) -> Schema:
    if field.is_required() or field.default_factory or field.default is None:
        return {}
    return {"default": TypeAdapter(field.rebuild_annotation()).dump_python(field.default)}


def _description(section: type[Section], key: str) -> Schema:
    for ancestor in section.__mro__:
        with suppress(KeyError):
            return {"description": _descriptions()[ancestor.__name__][key]}
    return {}


@cache
def _descriptions() -> dict[str, dict[str, str]]:
    return tomllib.loads(resources.files(__package__).joinpath("descriptions.toml").read_text("utf-8"))
