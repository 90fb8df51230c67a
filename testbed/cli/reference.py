"""The commands that describe cachebed itself: `strategies` and `schema`."""

import json
from typing import Any

import typer

from testbed.cli.options import AsJson, Plugins
from testbed.plugins import blaming_plugins, load_plugins

app = typer.Typer()

_HEADINGS = {
    "strategies": "Strategies, for --strategy, with their own keys in [strategy]:",
    "eviction": "\nEviction policies, for strategy.eviction:",
    "filters": "\nFilters, for strategy.filter:",
    "forecasts": "\nForecasts, for strategy.forecast:",
    "abr": "\nBitrate rules, for player.abr:",
}


@app.command()
@blaming_plugins()
def strategies(plugins: Plugins = None, as_json: AsJson = False) -> None:
    """List the strategies, eviction policies, filters, forecasts and bitrate rules, with their keys."""
    from testbed.scenario.offerings import offerings

    load_plugins(plugins or [])
    offered = offerings()
    if as_json:
        print(json.dumps(offered, indent=2))
        return
    width = max(len(each["name"]) for group in offered.values() for each in group) + 2
    for group, heading in _HEADINGS.items():
        print(heading)
        for each in offered[group]:
            start = f"  {each['name']:<{width}}" + (f"{each['kind']:<9}" if "kind" in each else "")
            print(start + each["summary"])
            if each["keys"]:
                print(" " * len(start) + ", ".join(map(_with_default, each["keys"])))


@app.command()
@blaming_plugins()
def schema(plugins: Plugins = None) -> None:
    """Print the JSON Schema of scenarios, with which an editor checks and completes them."""
    from testbed.scenario.schema import scenario_schema

    load_plugins(plugins or [])
    print(json.dumps(scenario_schema(), indent=2))


def _with_default(key: dict[str, Any]) -> str:
    if key["default"] is None:
        return f"{key['name']} ({'required' if key['required'] else 'optional'})"
    return f"{key['name']} = {json.dumps(key['default'])}"
