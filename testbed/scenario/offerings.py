"""The strategies, eviction policies and filters that a scenario can name, described for users."""

from typing import Any

from solvers.registry import BITRATE_RULES, EVICTION_POLICIES, FILTERS, FORECASTS, STRATEGIES
from solvers.strategy import PlannedStrategy
from testbed.scenario.keys.strategy import options_of


def offerings() -> dict[str, list[dict[str, Any]]]:
    """Fit for JSON."""
    return {
        "strategies": [
            _described(name, STRATEGIES[name])
            | {"kind": "planned" if issubclass(STRATEGIES[name], PlannedStrategy) else "online"}
            for name in STRATEGIES.names()
        ],
        "eviction": [_described(name, EVICTION_POLICIES[name]) for name in EVICTION_POLICIES.names()],
        "filters": [_described(name, FILTERS[name]) for name in FILTERS.names()],
        "forecasts": [_described(name, FORECASTS[name]) | {"keys": []} for name in FORECASTS.names()],
        "abr": [_described(name, BITRATE_RULES[name]) | {"keys": []} for name in BITRATE_RULES.names()],
    }


def _described(name: str, kind: type[Any]) -> dict[str, Any]:
    keys = [
        {"name": key, "default": option.written_default(), "required": option.required}
        for key, option in options_of(kind).items()
    ]
    return {"name": name, "summary": _summary(kind), "keys": keys}


def _summary(described: type) -> str:
    """The docstring's first paragraph. A dataclass's made-up one is left out."""
    text = (described.__doc__ or "").strip()
    return "" if text.startswith(f"{described.__name__}(") else " ".join(text.split("\n\n")[0].split())
