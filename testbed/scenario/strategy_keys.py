"""The `[strategy]` keys that belong to strategies, which declare them as dataclass fields."""

import dataclasses
from collections.abc import Mapping
from typing import Any, get_type_hints

from pydantic import ConfigDict, TypeAdapter, ValidationError

from solvers.registry import STRATEGIES
from solvers.strategy import PlannedStrategy, Strategy
from testbed.scenario.model import StrategySection
from testbed.scenario.validation import first_problem
from testbed.scenario.values import Duration, Rate, Size
from testbed.scenario.wording import BadKeyError, shown, suggestion

_UNIT_ENDINGS: dict[str, Any] = {"_s": Duration, "_bytes": Size, "_bps": Rate}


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
        mend = suggestion(name, STRATEGIES.names())
        raise BadKeyError(("strategy", "name"), f"{shown(name)} is not a strategy. {mend}")
    return STRATEGIES[name]


def sizing_class(name: str) -> type[PlannedStrategy]:
    """The strategy that `caches.sized_by` names."""
    if found := _if_it_sizes(name):
        return found
    mend = suggestion(name, filter(_if_it_sizes, STRATEGIES.names()))
    raise BadKeyError(("caches", "sized_by"), f"{shown(name)} is not a strategy that sizes caches. {mend}")


def _if_it_sizes(name: str) -> type[PlannedStrategy] | None:
    if name not in STRATEGIES.names():
        return None
    found = STRATEGIES[name]
    return found if issubclass(found, PlannedStrategy) and found.sizes_caches else None


def options_of(strategy: type[Strategy]) -> dict[str, Option]:
    """By the key that a scenario uses."""
    hints = get_type_hints(strategy, include_extras=True)
    options = {}
    for field in dataclasses.fields(strategy):
        if field.init:
            ending = next((ending for ending in _UNIT_ENDINGS if field.name.endswith(ending)), "")
            key = field.name.removesuffix(ending)
            options[key] = Option(key, field, _UNIT_ENDINGS.get(ending, hints[field.name]))
    return options


def arguments_for(strategy: type[Strategy], written: Mapping[str, object]) -> dict[str, Any]:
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
    for key, value in section.options.items():
        _check_option(key, value)


def _check_option(key: str, value: object) -> None:
    known = StrategySection.written_keys()
    refusal = None
    # Solvers are slow to import, so look no further than the first strategy that takes the value.
    for name in STRATEGIES.names():
        options = options_of(STRATEGIES[name])
        known += options
        if key in options:
            try:
                options[key].read(value)
                return
            except BadKeyError as error:
                refusal = refusal or error
    raise refusal or BadKeyError(("strategy", key), f"unknown key. {suggestion(key, dict.fromkeys(known))}")
