"""All that a plug-in imports. These names keep working in later releases: see docs/plugins.md."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any, TypeVar

from solvers.cache.filters import Filter
from solvers.eviction.base import EvictionPolicy
from solvers.forecast.history import Forecast, History
from solvers.model import Objective, Part, Plan, Problem, Routes
from solvers.online.adaptive import AdaptiveStrategy, Fetched, Measured
from solvers.registry import BITRATE_RULES, EVICTION_POLICIES, FILTERS, FORECASTS, STRATEGIES, Registry
from solvers.strategy import Keep, NotApplicableError, OnlineStrategy, PlannedStrategy
from solvers.viewer.bitrate import BitrateRule
from solvers.viewer.situation import Situation

__all__ = [
    "AdaptiveStrategy",
    "BitrateRule",
    "EvictionPolicy",
    "Fetched",
    "Filter",
    "Forecast",
    "History",
    "Keep",
    "Measured",
    "NotApplicableError",
    "Objective",
    "OnlineStrategy",
    "Part",
    "Plan",
    "PlannedStrategy",
    "Problem",
    "Routes",
    "Situation",
    "register_abr",
    "register_eviction",
    "register_filter",
    "register_forecast",
    "register_strategy",
]

_Class = TypeVar("_Class", bound=type[Any])


def register_strategy(name: str) -> Callable[[_Class], _Class]:
    """Offer a strategy under `name`. The class becomes a dataclass, whose fields are its scenario keys."""
    STRATEGIES.check_new(name)

    def register(strategy: _Class) -> _Class:
        _check_class(strategy, OnlineStrategy, PlannedStrategy)
        if "__dataclass_fields__" not in vars(strategy):
            dataclasses.dataclass(kw_only=True)(strategy)
        STRATEGIES.add(name, strategy)
        return strategy

    return register


def register_eviction(name: str) -> Callable[[_Class], _Class]:
    """Offer an eviction policy under `name`."""
    return _registering(EVICTION_POLICIES, name, EvictionPolicy)


def register_filter(name: str) -> Callable[[_Class], _Class]:
    """Offer an admission filter under `name`."""
    return _registering(FILTERS, name, Filter)


def register_forecast(name: str) -> Callable[[_Class], _Class]:
    """Offer a forecast under `name`."""
    return _registering(FORECASTS, name, Forecast)


def register_abr(name: str) -> Callable[[_Class], _Class]:
    """Offer a bitrate rule under `name`."""
    return _registering(BITRATE_RULES, name, BitrateRule)


def _registering(registry: Registry[Any], name: str, base: type) -> Callable[[_Class], _Class]:
    registry.check_new(name)

    def register(given: _Class) -> _Class:
        _check_class(given, base)
        registry.add(name, given)
        return given

    return register


def _check_class(given: Any, *bases: type) -> None:
    if not isinstance(given, type) or not issubclass(given, bases):
        wanted = " or ".join(base.__name__ for base in bases)
        raise TypeError(f"{getattr(given, '__name__', given)} must be a subclass of {wanted}")
    if inspect.isabstract(given):
        missing = ", ".join(sorted(vars(given)["__abstractmethods__"]))
        raise TypeError(f"{given.__name__} must define {missing}")
