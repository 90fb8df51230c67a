"""The JSON Schema of scenarios. Pydantic writes it, but for the choices that are made as a file is read."""

from collections.abc import Iterable
from typing import Any, TypeAlias, Union

from pydantic import TypeAdapter
from pydantic.fields import FieldInfo
from pydantic.json_schema import GenerateJsonSchema
from pydantic_core import core_schema

from solvers.registry import BITRATE_RULES, EVICTION_POLICIES, FILTERS, FORECASTS, STRATEGIES
from solvers.viewer.audience import LOGGED
from testbed.comments import comment_on
from testbed.scenario.keys.distributions import KINDS
from testbed.scenario.keys.network import LinkSettings, ListedNetwork
from testbed.scenario.keys.strategy import strategy_keys
from testbed.scenario.keys.topology import TopologyNetwork
from testbed.scenario.keys.workload import WORKLOADS
from testbed.scenario.model import FORMAT, Scenario, StrategySection
from testbed.scenario.presets import PRESETS
from testbed.scenario.presets.base import Preset

Schema: TypeAlias = dict[str, Any]


def scenario_schema() -> Schema:
    """Draft 7, which editors of TOML read."""
    head = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "cachebed scenario"}
    return Scenario.model_json_schema(schema_generator=_AsWritten) | head


def written_default(field: FieldInfo) -> object:
    if field.is_required() or field.default_factory or field.default is None:
        return None
    return TypeAdapter(field.rebuild_annotation()).dump_python(field.default)


class _AsWritten(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: object) -> bool:
        return False

    def nullable_schema(self, schema: core_schema.NullableSchema) -> Schema:
        """TOML has no null."""
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: core_schema.WithDefaultSchema) -> Schema:
        """Pydantic would give the default as it is held, in seconds or bytes."""
        return self.generate_inner(schema["schema"])

    def model_schema(self, schema: core_schema.ModelSchema) -> Schema:
        section, table = schema["cls"], super().model_schema(schema)
        keys, chosen = table["properties"], self._chosen(section)
        for name, field in section.model_fields.items():
            key, default = field.alias or name, written_default(field)
            keys[key] = chosen.get(key, keys[key]) | {"description": comment_on(section, name)}
            keys[key] |= {} if default is None else {"default": default}
        if section is StrategySection:
            keys |= self._strategy_keys()
        if section is TopologyNetwork:
            table["oneOf"] = [{"required": ["file"]}, {"required": ["topohub"]}]
            # Only a preset fills in a link's rate.
            keys["origin_link"] = {
                "allOf": [{"$ref": keys["origin_link"].pop("$ref")}, {"required": ["rate"]}],
                **keys["origin_link"],
            }
        required = [key for key in table.pop("required", ()) if key != "reverse_rate"]
        if issubclass(section, Preset) or section is LinkSettings:
            required = [key for key in required if key == "preset"]
        if section in WORKLOADS.values() and section not in (WORKLOADS["zipf"], WORKLOADS["trace"]):
            required.append("kind")
        table.pop("description", None)
        return table | {"additionalProperties": False, "required": required}

    def _chosen(self, section: Any) -> dict[str, Schema]:
        """The schemas of keys whose values are names in some table."""
        if section is Scenario:
            networks = Union[ListedNetwork, TopologyNetwork, *PRESETS.values()]  # type: ignore[valid-type]
            return {"format": {"const": FORMAT}, "network": self._of(networks)}
        base = section.__pydantic_generic_metadata__["origin"] or section
        names = {
            "preset": [name for name, each in PRESETS.items() if each is base],
            "kind": [name for name, each in KINDS.items() if each is base],
            "sized_by": [name for name in STRATEGIES.names() if getattr(STRATEGIES[name], "sizes_caches", 0)],
            "abr": [*BITRATE_RULES.names(), LOGGED],
            "name": STRATEGIES.names(),
            "forecast": FORECASTS.names(),
        }
        return {key: {"enum": each} for key, each in names.items() if each}

    def _strategy_keys(self) -> dict[str, Schema]:
        names = {"eviction": EVICTION_POLICIES.names(), "filter": ["none", *FILTERS.names()]}
        return {
            key.name: {"description": key.meaning}
            | ({"enum": names[key.name]} if key.name in names else self._any_of(key.written_types))
            for key in strategy_keys()
            if key.name not in StrategySection.written_keys()
        }

    def _any_of(self, written: Iterable[Any]) -> Schema:
        return self.get_union_of_schemas([self._of(each) for each in written])

    def _of(self, written: Any) -> Schema:
        return self.generate_inner(TypeAdapter(written).core_schema)

    def handle_invalid_for_json_schema(self, schema: object, error_info: str) -> Schema:
        """A plug-in's key of such a type is left to the loader."""
        return {}
