"""The JSON Schema, against the jsonschema package and the loader."""

import json
import re
import tomllib
from pathlib import Path

import pytest
from jsonschema import Draft7Validator
from typer.testing import CliRunner

from testbed.cli import app
from testbed.errors import InputError
from testbed.scenario import load_scenario, resolved_toml
from testbed.scenario.overrides import apply_change, read_override
from testbed.scenario.schema import scenario_schema
from tests.testbed.scenarios import ZIPF, load

ROOT = Path(__file__).parents[3]


@pytest.fixture(scope="module")
def schema():
    return Draft7Validator(json.loads(json.dumps(scenario_schema())))


def changed(override):
    tables = tomllib.loads(ZIPF)
    apply_change(tables, read_override(override))
    return tables


def test_every_example_passes_as_written_and_as_stored(schema):
    Draft7Validator.check_schema(schema.schema)
    files = [
        *ROOT.glob("examples/*.toml"),
        *ROOT.glob("benchmarks/agreement/*.toml"),
        *ROOT.glob("testbed/starters/*.toml"),
    ]
    assert len(files) > 10
    for file in files:
        schema.validate(tomllib.loads(file.read_text("utf-8")))
        scenario = load_scenario(file)
        schema.validate(tomllib.loads(resolved_toml(scenario, scenario.strategy.name)))
    for page in ROOT.glob("docs/**/*.md"):
        for block in re.findall(r"```toml\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
            schema.validate({"network": {"preset": "star"}} | tomllib.loads(block))


@pytest.mark.parametrize(
    "override",
    [
        *("caches.capacity=1.5 GiB", "caches.capacity=0", "caches.peer_up=5mbps", "player.buffer=1e3µs"),
        *("workload.requests=1e3", "strategy.time_limit=2min", "strategy.core=a", "caches.sized_by=greedy"),
        'workload.flash={object="7",start=0,end="1s",rate=2}',
        'catalogue.size={kind="choice",values=["1MB"],weights=[2]}',
    ],
)
def test_what_the_loader_takes_passes(schema, tmp_path, override):
    load(tmp_path, override)
    schema.validate(changed(override))


@pytest.mark.parametrize(
    "override",
    [
        *(
            "sead=1",
            "caches.capacty=1MB",
            "sites.a.wieght=1",
            "strategy.evicton=lru",
            "network.links.0.rat=1",
        ),
        *(
            "caches.capacity=20",
            "caches.capacity=5Mbit",
            "caches.peer_up=0",
            "workload.alpha=high",
            "format=2",
        ),
        *("workload.alpha=-1", "workload.requests=1.5", "workload.rounds=3", "workload.kind=zip"),
        *("strategy.exact=1", "strategy.time_window=10", "network={}", "network.preset=star"),
        'network={preset="ring",depth=2}',
        'network={topohub="sndlib/polska",origin_link={delay="1ms"}}',
        "workload.clock=evening",
        'workload.flash={object=0,start=0,end="1s",rate=2}',
        'network.links.0={from="origin",to="hub"}',
        'catalogue.size={kind="uniform",min="1MB"}',
        'events=[{at="1s",kind="explode"}]',
    ],
)
def test_typos_and_wrong_types_fail_as_in_the_loader(schema, tmp_path, override):
    with pytest.raises(InputError):
        load(tmp_path, override)
    assert not schema.is_valid(changed(override))


def test_every_key_is_described(schema):
    def undescribed(node):
        if isinstance(node, dict):
            yield from (
                key for key, each in node.get("properties", {}).items() if not each.get("description")
            )
        for child in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
            yield from undescribed(child)

    assert not set(undescribed(schema.schema))


def test_a_plugin_joins_the_schema_and_the_list_of_strategies(schema, tmp_path, forget_plugins):
    plugin = tmp_path / "mine.py"
    plugin.write_text(
        "from solvers.plugin import *\n@register_strategy('mine')\nclass Mine(OnlineStrategy):\n"
        "    small_bytes: int = 2000\n"
    )

    def output(*arguments):
        return CliRunner().invoke(app, [*arguments, "--plugin", str(plugin)], catch_exceptions=False).stdout

    tables = changed('strategy={name="mine",small="1MB"}')
    assert not schema.is_valid(tables)
    Draft7Validator(json.loads(output("schema"))).validate(tables)
    *built_in, mine = json.loads(output("strategies", "--json"))["strategies"]
    assert all(each["summary"] for each in built_in)
    assert (mine["kind"], mine["summary"], mine["keys"][1]["default"]) == ("online", "", "2kB")
    assert 'small = "2kB"' in output("strategies")
