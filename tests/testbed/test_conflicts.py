"""Every pair of features either works or is in the table of conflicts, which the manual prints."""

from itertools import combinations
from pathlib import Path

import pytest

from testbed.emulator import real_programs
from testbed.errors import InputError
from testbed.experiment import build_experiment, choose_strategy
from testbed.results.record import CANCELLED, FAILED
from testbed.scenario import load_scenario
from testbed.scenario.conflicts import CONFLICTS, FEATURES
from testbed.simulator.simulate import simulate
from tests.scenarios import link, write_scenario

CHUNKS, SEGMENTS = {"caches.chunk": "30kB"}, {"catalogue.segment": "0.5s"}
#: Keys, and the features of the table that they use.
EXAMPLES = {
    "scale": ({"scale": 0.5}, "scale"),
    "access": ({"viewers.access.rate": "5Mbit"}, "sessions"),
    "segments": (SEGMENTS, "sessions, parts"),
    "chunks": (CHUNKS, "sessions, parts, chunks"),
    "prefix": ({"strategy.prefix": "0.5s"}, "sessions, parts, chunks, ahead"),
    "prefetch": (CHUNKS | {"strategy.prefetch": 2}, "sessions, parts, chunks, ahead"),
    "upstream cache": ({"viewers.use_upstream_cache": "true"}, "sessions, upstream cache"),
    "seeks": ({"viewers.seek": "1s", "viewers.resume": 0.3}, "sessions, jumps"),
    "classes": ({"viewers.classes": '{slow={share=0.5,access={rate="2Mbit"}}}'}, "sessions"),
    "failover": ({"viewers.failover": "1s"}, "sessions, failover"),
    "top bitrate": (SEGMENTS | {"player.max_bitrate": "1Mbit"}, "sessions, parts, top bitrate"),
    "live": (SEGMENTS | {"catalogue.live": "{share=0.5}"}, "sessions, parts, live"),
    "day": (
        {"workload.daily": "evening", "workload.duration": "4s", "workload.releases": '{every="2d"}'},
        "",
    ),
    "reject": ({"strategy.admission": "reject"}, "admission"),
    "wait": ({"strategy.admission": "wait"}, "admission"),
    "below bitrate": (
        {"strategy.admission": "wait", "strategy.below_bitrate": "true"},
        "admission, below bitrate",
    ),
    "relays": ({"strategy.name": "lce"}, "relays"),
    "directory": ({"strategy.name": "nearest"}, "other strategy, relays"),
    "group": ({"strategy.name": "rand-coop"}, "other strategy"),
    "automatic warm-up": ({"workload.warmup": "auto", "workload.cooldown": "auto"}, ""),
    "plan": ({"strategy.name": "popular", "strategy.epoch": "2s"}, "other strategy"),
    "eviction": ({"strategy.eviction": "s3fifo"}, "eviction"),
    "filter": ({"strategy.filter": "second-hit"}, "filter"),
    "ttl": ({"caches.ttl": "1s"}, ""),
    "no keepalive": ({"caches.keepalive": 0}, ""),
    "slow start": ({"network.slow_start_after_idle": "true"}, ""),
    "flows": ({"simulator.model": "flows"}, ""),
    "traffic": ({"traffic": '[{from="origin",to="a",rate="2Mbit"},{from="b",to="a",flows=2,end="2s"}]'}, ""),
    "restart": ({"events": '[{at="1s",kind="restart-cache",site="hub"}]'}, ""),
    "nginx": ({"caches.server": "nginx"}, "server"),
    "varnish": ({"caches.server": "varnish"}, "server, varnish"),
    "window": ({"emulator.window": "1s"}, "warm start"),
    "slowdown": ({"emulator.slowdown": 2}, "slowdown"),
    "browser": ({"player.kind": "chromium"}, "sessions, browser"),
}
LINKS = [link("origin", "hub", "20Mbit", delay="5ms"), link("hub", "a", delay="1ms"), link("hub", "b")]


def pairs_with(name):
    """Two examples that give one key different values are alternatives."""
    keys, features = EXAMPLES[name]
    for other, (more, more_features) in list(EXAMPLES.items())[: list(EXAMPLES).index(name)]:
        if keys | more == more | keys:
            yield other, keys | more, {*features.split(", "), *more_features.split(", ")}


@pytest.mark.parametrize("name", list(EXAMPLES)[1:])
def test_every_pair(tmp_path, monkeypatch, name):
    monkeypatch.setattr(real_programs, "missing", lambda kind: [])
    monkeypatch.setattr(real_programs, "_browser_problems", lambda experiment: [])
    keys = {
        "catalogue": {"objects": 6, "size": "100kB", "bitrate": "800kbit"},
        "workload": {"rate": 6, "requests": 20},
    }
    path = write_scenario(tmp_path, LINKS, **keys, sites={"b": {"capacity": 0}})

    def run(keys):
        experiment = build_experiment(load_scenario(path, [f"{key}={value}" for key, value in keys.items()]))
        real_programs.require_real_programs(experiment, choice := choose_strategy(experiment, None))
        return simulate(experiment, choice)

    for other, keys, features in pairs_with(name):
        used = features - {"chunks"} if SEGMENTS.keys() <= keys.keys() else features | {"plain"}
        if reasons := [reason for pair, reason in CONFLICTS.items() if used.issuperset(pair)]:
            with pytest.raises(InputError, match="|".join(reasons)):
                run(keys)
        else:
            served = run(keys).outcomes.served
            assert (served[served != CANCELLED] < FAILED).mean() >= (0.8 if "events" in keys else 1), other


WITH_A_TRACE = {
    ("jumps", "scripts"): {"viewers": {"seek": "1s"}, "catalogue": {"segment": "1s"}},
    ("live", "own files"): {"catalogue": {"segment": "1s", "live": {"share": 0.5}}},
}


@pytest.mark.parametrize("pair", WITH_A_TRACE)
def test_what_a_trace_says_for_itself(tmp_path, pair):
    path = write_scenario(tmp_path, LINKS, [], **WITH_A_TRACE[pair])
    (tmp_path / "trace.csv").write_text("time,site,object,size,range\n0,a,film,900000,bytes=100000-200000\n")
    with pytest.raises(InputError, match=CONFLICTS[pair]):
        build_experiment(load_scenario(path))


def test_each_conflict_has_an_example():
    used = [features | {"plain"} for name in EXAMPLES for _, _, features in pairs_with(name)]
    used += [{*pair} for pair in WITH_A_TRACE]
    assert {pair for features in used for pair in combinations(sorted(features), 2)} >= {
        tuple(sorted(pair)) for pair in CONFLICTS
    }


def test_the_manual_prints_the_table():
    rows = [
        f"| {FEATURES[first].words} | {FEATURES[second].words} | {reason[0].upper()}{reason[1:]} |"
        for (first, second), reason in CONFLICTS.items()
    ]
    page = Path(__file__).parents[2].joinpath("docs/limitations.md").read_text("utf-8").replace("`", "")
    assert "| --- |\n" + "\n".join(rows) + "\n\n" in page
