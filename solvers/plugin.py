"""All that a plug-in imports. These names keep working in later releases: see docs/plugins.md."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any, TypeVar

from solvers.eviction.base import EvictionPolicy
from solvers.model import Plan, Problem, Routes
from solvers.registry import EVICTION_POLICIES, STRATEGIES
from solvers.strategy import NotApplicableError, OnlineStrategy, PlannedStrategy

__all__ = [
    "EvictionPolicy",
    "NotApplicableError",
    "OnlineStrategy",
    "Plan",
    "PlannedStrategy",
    "Problem",
    "Routes",
    "register_eviction",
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
    EVICTION_POLICIES.check_new(name)

    def register(policy: _Class) -> _Class:
        _check_class(policy, EvictionPolicy)
        EVICTION_POLICIES.add(name, policy)
        return policy

    return register


def _check_class(given: Any, *bases: type) -> None:
    if not isinstance(given, type) or not issubclass(given, bases):
        wanted = " or ".join(base.__name__ for base in bases)
        raise TypeError(f"{getattr(given, '__name__', given)} must be a subclass of {wanted}")
    if inspect.isabstract(given):
        missing = ", ".join(sorted(vars(given)["__abstractmethods__"]))
        raise TypeError(f"{given.__name__} must define {missing}")
