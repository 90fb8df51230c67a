"""Keys and fixed words may be typed in any letter case. Names that the user makes up stay as they are."""

from typing import Any

from solvers.registry import EVICTION_POLICIES, STRATEGIES
from testbed.scenario.model import StrategySection

_FIXED_WORDS = (
    "kind",
    "preset",
    "demand",
    "fill",
    "admission",
    "radio",
    "siblings",
    "server",
    "model",
    "daily",
)
_DEPTH = 7


def in_usual_case(tables: dict[str, Any]) -> dict[str, Any]:
    tables = _lower_keys(tables)
    return {key: _section(key, value) for key, value in tables.items()}


def _section(name: str, table: Any) -> Any:
    if name == "sites":
        return _named(table, _DEPTH)
    if name == "strategy" and isinstance(table, dict):
        # A plug-in's own keys may have capitals, and their values may mean anything.
        ours = (*StrategySection.written_keys(), "eviction")
        table = _lower_keys(table, only=ours)
        return {key: _word(key, value) if key in ours else value for key, value in table.items()}
    return _folded(table, _DEPTH)


def _named(tables: Any, depth: int) -> Any:
    return (
        {name: _folded(keys, depth) for name, keys in tables.items()} if isinstance(tables, dict) else tables
    )


def _folded(value: Any, depth: int) -> Any:
    if depth and isinstance(value, list):
        return [_folded(item, depth - 1) for item in value]
    if depth and isinstance(value, dict):
        return {
            key: _named(item, depth - 1) if key == "classes" else _folded(_word(key, item), depth - 1)
            for key, item in _lower_keys(value).items()
        }
    return value


def _lower_keys(table: dict[str, Any], only: tuple[str, ...] | None = None) -> dict[str, Any]:
    """Two spellings of one key stay two, so that the odd one is refused and neither is lost."""
    lowered = {
        key.lower() if only is None or key.lower() in only else key: item for key, item in table.items()
    }
    return lowered if len(lowered) == len(table) else table


def _word(key: str, value: Any) -> Any:
    if not isinstance(value, str):
        return value
    if key in ("name", "sized_by", "eviction"):
        names = EVICTION_POLICIES.names() if key == "eviction" else STRATEGIES.names()
        return next((name for name in names if name.lower() == value.lower()), value)
    return value.lower() if key in _FIXED_WORDS else value
