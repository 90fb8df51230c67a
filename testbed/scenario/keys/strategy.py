"""The `[strategy]` keys that strategies, eviction policies and filters declare, as annotated attributes."""

import dataclasses
import inspect
from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Annotated, Any, NamedTuple, get_type_hints

from pydantic import ConfigDict, TypeAdapter, ValidationError

from solvers.cache.rules import CacheRules
from solvers.registry import EVICTION_POLICIES, FILTERS, FORECASTS, STRATEGIES, Registry
from solvers.strategy import OnlineStrategy, PlannedStrategy, Strategy
from testbed.comments import comment_on
from testbed.scenario.keys.values import Duration, Rate, Size, whole_number
from testbed.scenario.model import Scenario, StrategySection
from testbed.scenario.validation import first_problem
from testbed.wording import BadKeyError, shown, suggestion

FROM_A_PLUGIN = "If it comes from a plug-in, load that with --plugin FILE."
_UNIT_ENDINGS: dict[str, Any] = {"_s": Duration, "_bytes": Size, "_bps": Rate}
MAX_PREFETCH = 16


@dataclasses.dataclass
class Parting:
    """Keys for what a cache does with the parts of a title. A strategy that has one of its own keeps it."""

    #: Online strategies keep this much of each title's start in preference to anything else.
    prefix_s: float = 0.0
    #: The segments or chunks that a cache fetches ahead of its viewer, up to 16.
    prefetch: Annotated[int, whole_number(0, MAX_PREFETCH)] = 0


@dataclasses.dataclass(frozen=True)
class Option:
    """One field of a strategy, and the type of what is written for it."""

    key: str
    field: dataclasses.Field[Any]
    written_type: Any

    @property
    def required(self) -> bool:
        return self.field.default is self.field.default_factory is dataclasses.MISSING

    def read(self, value: object) -> Any:
        adapter = TypeAdapter(self.written_type, config=ConfigDict(allow_inf_nan=False))
        # Strict checking keeps booleans and text from passing as numbers, but takes no list for a tuple.
        try:
            return adapter.validate_python(value, strict=not isinstance(value, list))
        except ValidationError as error:
            raise BadKeyError(("strategy", self.key), str(first_problem(error))) from None

    def written_default(self) -> object:
        """None if there is no default that a scenario could hold."""
        default = self.field.default
        if default in (None, dataclasses.MISSING, float("inf")):
            return None
        return TypeAdapter(self.written_type).dump_python(default, mode="json")


def strategy_class(name: str) -> type[Strategy]:
    if name not in STRATEGIES.names():
        fix = suggestion(name, STRATEGIES.names())
        raise BadKeyError(("strategy", "name"), f"{shown(name)} is not a strategy. {fix} {FROM_A_PLUGIN}")
    return STRATEGIES[name]


def sizing_class(name: str) -> type[PlannedStrategy]:
    """The strategy that `caches.sized_by` names."""
    if found := _if_it_sizes(name):
        return found
    fix = suggestion(name, filter(_if_it_sizes, STRATEGIES.names()))
    raise BadKeyError(("caches", "sized_by"), f"{shown(name)} is not a strategy that sizes caches. {fix}")


def _if_it_sizes(name: str) -> type[PlannedStrategy] | None:
    if name not in STRATEGIES.names():
        return None
    found = STRATEGIES[name]
    return found if issubclass(found, PlannedStrategy) and found.sizes_caches else None


def options_of(strategy: type[Any]) -> dict[str, Option]:
    """By the key that a scenario uses."""
    if not issubclass(strategy, OnlineStrategy | PlannedStrategy | Parting):
        strategy = _settings_of(strategy)
    hints = get_type_hints(strategy, include_extras=True)
    options = {}
    for field in dataclasses.fields(strategy):
        if field.init:
            ending = next((ending for ending in _UNIT_ENDINGS if field.name.endswith(ending)), "")
            key = field.name.removesuffix(ending)
            options[key] = Option(key, field, _UNIT_ENDINGS.get(ending, hints[field.name]))
    return options


def _settings_of(kind: type[Any]) -> type[Any]:
    """A policy's or a filter's keys are its public attributes with an annotation and a plain default."""
    annotated = {
        name: hint for base in reversed(kind.__mro__) for name, hint in inspect.get_annotations(base).items()
    }
    fields = [
        (name, type(default) if isinstance(hint, str) else hint, default)
        for name, hint in annotated.items()
        if isinstance(default := getattr(kind, name, None), str | int | float)
        and not name.startswith("_")
        and "ClassVar" not in str(hint)
    ]
    return dataclasses.make_dataclass(kind.__name__, fields)


def cache_rules(strategy: OnlineStrategy, written: Mapping[str, object], chosen: Strategy) -> CacheRules:
    """`strategy` is the caches' own under the `chosen` one. If it has a key `filter`, it keeps that."""
    policy = _named(EVICTION_POLICIES, "eviction", strategy.eviction, "an eviction policy")
    name = "none" if "filter" in options_of(type(strategy)) else str(written.get("filter", "none"))
    settings = {} if name == "none" else arguments_for(_named(FILTERS, "filter", name, "a filter"), written)
    own = options_of(type(chosen))
    keys = Parting(**arguments_for(Parting, {key: written[key] for key in written if key not in own}))
    prefix_s = keys.prefix_s if strategy is chosen else 0.0
    return CacheRules(strategy, arguments_for(policy, written), name, settings, prefix_s, keys.prefetch)


def parting_of(scenario: Scenario) -> Parting:
    """Without the keys that some plug-in has for its own."""
    written = {key: value for key, value in scenario.strategy.options.items() if key in options_of(Parting)}
    for _, taker in takers_of_keys() if written else ():
        for key in options_of(taker):
            written.pop(key, None)
    return Parting(**arguments_for(Parting, written))


def cuts_files(scenario: Scenario) -> bool:
    """Whether caches hold plain files in parts."""
    if scenario.catalogue.segment_s or scenario.catalogue.manifest:
        return False
    return bool(scenario.caches.chunk_bytes or parting_of(scenario).prefix_s)


def _named(registry: Registry[Any], key: str, name: str, what: str) -> type[Any]:
    if name not in registry.names():
        fix = suggestion(name, registry.names())
        raise BadKeyError(("strategy", key), f"{shown(name)} is not {what}. {fix} {FROM_A_PLUGIN}")
    return registry[name]


def takers_of_keys() -> Iterator[tuple[str, type[Any]]]:
    """By name. Each is imported only when its turn comes, and the solvers, which are slow to, come last."""
    registries: tuple[Registry[Any], ...] = (EVICTION_POLICIES, FILTERS, STRATEGIES)
    return ((name, registry[name]) for registry in registries for name in registry.names())


class StrategyKey(NamedTuple):
    name: str
    default: object
    written_types: list[Any]
    meaning: str


def strategy_keys() -> Iterator[StrategyKey]:
    """Those that `StrategySection` lacks. A key that several take is described at the first of them."""
    yield StrategyKey("filter", "none", [str], "Which files may enter a cache. A plan's copies are exempt.")
    takers: dict[str, list[tuple[str, type[Any], Option]]] = {}
    for name, taker in chain([("", Parting)], takers_of_keys()):
        for key, option in options_of(taker).items():
            takers.setdefault(key, []).append((name, taker, option))
    for key, own in takers.items():
        _, taker, option = own[0]
        names = ", ".join(f"`{name}`" for name, _, _ in own if name and key != "eviction")
        meaning = comment_on(taker, option.field.name) + f" For {names}." * bool(names)
        yield StrategyKey(key, option.written_default(), [each.written_type for _, _, each in own], meaning)


def arguments_for(strategy: type[Any], written: Mapping[str, object]) -> dict[str, Any]:
    """The arguments of a strategy's constructor, from those of the written keys that it has."""
    arguments = {}
    for key, option in options_of(strategy).items():
        if key in written:
            arguments[option.field.name] = option.read(written[key])
        elif option.required:
            raise BadKeyError(("strategy", key), "missing, and this strategy has no default. Add it.")
    return arguments


def check_options(section: StrategySection) -> None:
    """Refuse a key that no strategy has, and a value that none of those with the key would take."""
    if section.forecast:
        _named(FORECASTS, "forecast", section.forecast, "a forecast")
        if section.demand == "known":
            raise BadKeyError(("strategy", "forecast"), 'known demand needs none. Use demand = "observed".')
    for key, value in section.options.items():
        try:
            _check_option(key, value)
        except BadKeyError:
            strategy_class(section.name)  # If the strategy is missing, that is the cause.
            raise


def _check_option(key: str, value: object) -> None:
    known = [*StrategySection.written_keys(), "filter"]
    if key == "filter" and isinstance(value, str):
        return
    refusal = None
    for _, taker in chain([("", Parting)], takers_of_keys()):
        options = options_of(taker)
        known += options
        if key in options:
            try:
                options[key].read(value)
                return
            except BadKeyError as error:
                refusal = refusal or error
    raise refusal or BadKeyError(("strategy", key), f"unknown key. {suggestion(key, dict.fromkeys(known))}")
