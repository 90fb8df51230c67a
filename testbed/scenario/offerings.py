"""The strategies and eviction policies that a scenario can name, described for users."""

from typing import Any

from solvers.registry import EVICTION_POLICIES, STRATEGIES
from solvers.strategy import PlannedStrategy
from testbed.scenario.strategy_keys import options_of


def offerings() -> dict[str, list[dict[str, Any]]]:
    """Fit for JSON."""
    policies = [
        {"name": name, "summary": _summary(EVICTION_POLICIES[name])} for name in EVICTION_POLICIES.names()
    ]
    return {"strategies": list(map(_strategy, STRATEGIES.names())), "eviction": policies}


def _strategy(name: str) -> dict[str, Any]:
    strategy = STRATEGIES[name]
    return {
        "name": name,
        "kind": "planned" if issubclass(strategy, PlannedStrategy) else "online",
        "summary": _summary(strategy),
        "keys": [
            {"name": key, "default": option.written_default(), "required": option.required}
            for key, option in options_of(strategy).items()
        ],
    }


def _summary(described: type) -> str:
    """The docstring's first paragraph. A dataclass's made-up one is left out."""
    text = (described.__doc__ or "").strip()
    return "" if text.startswith(f"{described.__name__}(") else " ".join(text.split("\n\n")[0].split())
