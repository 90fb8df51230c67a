"""Writes the manual's reference pages from the code: `python -m testbed.manual docs/reference`."""

import json
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from typer.main import get_command

from testbed.cli import app
from testbed.comments import own_comments
from testbed.results import fields
from testbed.scenario import model
from testbed.scenario.keys import (
    changes,
    distributions,
    emulator,
    events,
    logs,
    network,
    thresholds,
    topology,
    traffic,
    viewers,
    workload,
)
from testbed.scenario.keys.section import Section
from testbed.scenario.keys.strategy import strategy_keys
from testbed.scenario.offerings import offerings
from testbed.scenario.presets import PRESETS
from testbed.scenario.schema import written_default

#: A class is listed with the classes that it inherits from, unless an earlier heading has those.
_SECTIONS: dict[str, Iterable[type[Section]]] = {
    "`[network]`": [network.ListedNetwork],
    "A link": [network.LinkSection],
    "`[network]` with a preset": PRESETS.values(),
    "`[network]` from a file": [topology.TopologyNetwork],
    "`[caches]` or `[sites.NAME]`": [network.CacheSettings],
    "`[caches]` alone": [network.CachesSection],
    "`[sites.NAME]` alone": [network.SiteSection],
    "`[catalogue]`": [model.CatalogueSection],
    "`catalogue.live`": [model.LiveSection],
    "A distribution": distributions.KINDS.values(),
    "`[workload]`": [workload.WorkloadSection],
    "A synthetic workload": [workload.ZipfWorkload, workload.OverlapWorkload],
    "`workload.releases`": [changes.ReleasesSection],
    "`workload.shift`": [changes.ShiftSection],
    "`workload.flash`": [changes.FlashSection],
    "`sans` and `maws`": [workload.MawsWorkload],
    "`rounds`": [workload.RoundsWorkload],
    "A trace": [workload.TraceWorkload],
    "`workload.key`": [logs.CacheKeySection],
    "`[viewers]`": [viewers.ViewersSection],
    "`viewers.access`": [viewers.AccessSection],
    "`[viewers.classes.NAME]`": [viewers.ClassSection],
    "`[player]`": [model.PlayerSection],
    "`[emulator]`": [emulator.EmulatorSection],
    "`[checks]`": [thresholds.ChecksSection],
    "`[simulator]`": [model.SimulatorSection],
    "`[[events]]`": [events.EventSection],
    "`[[traffic]]`": [traffic.TrafficSection],
    "`[strategy]`": [model.StrategySection],
}
_OFFERED = {"strategies": "Strategies", "eviction": "Eviction policies", "filters": "Filters"}
_FILES = {
    "summary.json": fields.Summary,
    "`qoe`": fields.Quality,
    "A simulation's summary": fields.Simulated,
    "An emulation's summary": fields.Emulated,
    "plan.json": fields.PlanFile,
    "requests.csv": fields.RequestRow,
    "sessions.csv": fields.SessionRow,
    "link_use.csv": fields.LinkRow,
    "transit.csv": fields.TransitRow,
}


def pages() -> dict[str, str]:
    """By file name."""
    made = {"keys.md": _keys(), "commands.md": _commands(), "fields.md": _fields()}
    head = "<!-- Written by testbed/manual.py. -->"
    return {name: "\n".join([head, *lines, ""]) for name, lines in made.items()}


def _keys() -> Iterator[str]:
    yield "# Scenario keys\n"
    yield "A default is in brackets, before any other choices. [Files](files.md#scenarios) has the units."
    listed: set[type] = set()
    yield from ["\n## Top level\n", *list(_own_keys(model.Scenario))[:3]]
    for heading, sections in _SECTIONS.items():
        yield f"\n## {heading}\n"
        for base in (base for each in sections for base in each.__mro__[::-1] if issubclass(base, Section)):
            if base not in listed:
                listed.add(base)
                yield from _own_keys(base)
    yield "\n## Keys of single strategies\n\nIn a comparison, each takes those that it has.\n"
    for key in strategy_keys():
        yield _entry(key.name, key.default, key.written_types[0], key.meaning)
    offered = offerings()
    for kind, heading in _OFFERED.items():
        yield f"\n## {heading}\n"
        for each in offered[kind]:
            yield f"- `{each['name']}`{' (planned)' * (each.get('kind') == 'planned')}: {each['summary']}"


def _own_keys(section: type[Section]) -> Iterator[str]:
    for name, text in own_comments(section).items():
        if field := section.model_fields.get(name):
            yield _entry(field.alias or name, written_default(field), field.annotation, text)


def _entry(key: str, default: object, written: Any, text: str) -> str:
    literals = [each for each in (written, *get_args(written)) if get_origin(each) is Literal]
    choices = [choice for each in literals for choice in get_args(each) if choice != default]
    choices = choices if len(choices) > 1 or default is not None else []
    said = [f"`{json.dumps(default)}`"] * (default is not None)
    said += [f'`"{each}"`' for each in choices]
    return f"- `{key}` ({', '.join(said)}): {text}" if said else f"- `{key}`: {text}"


def _commands() -> Iterator[str]:
    yield "# Commands\n\nEach option is described where it first appears."
    yield "`--install-completion` sets up Tab completion. [Files](files.md#exit-status) has the exit status."
    described = set()
    group: Any = get_command(app)
    for name, command in group.commands.items():
        arguments = [each.metavar for each in command.params if each.param_type_name == "argument"]
        yield f"\n## {name}\n\n`{' '.join(['cachebed', name, *arguments])}`: {command.help}\n"
        again = []
        for option in (each for each in command.params if each.param_type_name == "option"):
            if (option.opts[0], option.help) in described:
                again.append(f"`{option.opts[0]}`")
                continue
            described.add((option.opts[0], option.help))
            yield f"- `{' '.join(filter(None, [option.opts[0], option.metavar]))}`: {option.help}"
        yield from [f"- {', '.join(again)}"] * bool(again)


def _fields() -> Iterator[str]:
    yield "# Result fields\n\n[Files](files.md#results) says where these are."
    for heading, kind in _FILES.items():
        yield f"\n## {heading}\n"
        yield from (f"- `{name.removesuffix('_')}`: {text}" for name, text in own_comments(kind).items())


if __name__ == "__main__":
    for file, page in pages().items():
        Path(sys.argv[1], file).write_text(page, "utf-8")
