import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from testbed.experiment import build_experiment, choose_strategy
from testbed.scenario import load_scenario, resolved_toml
from tests.testbed.scenarios import TRACE, build, load


def with_unit(numbers, *units):
    return st.builds("{}{}".format, numbers, st.sampled_from(units))


SIZES = with_unit(st.floats(1, 1e4), "B", "kB", "MiB")
RATES = with_unit(st.floats(1, 1e4), "bit", "kbps", " Mbit/s")
TIMES = with_unit(st.floats(1, 1e3), "ms", "s", "min")
NAMES = st.text(min_size=1).map(lambda name: json.dumps(f"x{name}", ensure_ascii=False))


def spread(values):
    tables = (
        '["{0}", "{1}"]',
        '{{kind="choice", values=["{0}", "{1}"], weights=[1, 2]}}',
        '{{kind="lognormal", mean="{0}", sigma=0.5}}',
        '{{kind="pareto", min="{0}"}}',
        '{{kind="uniform", min="{0}", max="{0}"}}',
    )
    return values | st.builds(str.format, st.sampled_from(tables), values, values)


SETTINGS = st.fixed_dictionaries(
    {},
    optional={
        "seed": st.integers(0, 2**63 - 1),
        "scale": st.floats(1e-3, 10),
        "network.queue": TIMES,
        "network.links.0.rate": RATES,
        "network.links.1.rate": RATES,
        "network.links.1.to": NAMES.map(lambda name: name.replace("\x7f", "\\u007f")),
        "network.links.2.delay": TIMES,
        "network.links.2.loss": st.floats(0, 0.5),
        "caches.capacity": SIZES,
        "caches.budget": SIZES,
        "caches.peer_up": RATES,
        "caches.upload_cap": SIZES,
        "caches.download_price": st.floats(0, 10),
        "network.origin_price": st.floats(0, 10),
        "sites.Zürich.download_cap": SIZES,
        "sites.Zürich.upload_price": st.floats(0, 10),
        "sites.Zürich.group": st.just("rack 1"),
        "sites.Zürich.peer_down": RATES,
        "sites.Zürich.weight": st.floats(0, 10),
        "catalogue.size": spread(SIZES),
        "catalogue.bitrate": spread(RATES),
        "workload.taste": st.floats(0, 1),
        "workload.shift.every": with_unit(st.floats(1, 100), "s"),
        "workload.flash": st.sampled_from(
            ["[]", '{start=0, end="9s", rate=2}', '[{object=7, start="1s", end="2s", rate=9, sites=["hub"]}]']
        ),
        "workload.alpha": st.floats(0, 3),
        "workload.q": st.floats(0, 100),
        "workload.warmup": st.integers(0, 50),
        "player.buffer": TIMES,
        "strategy.epoch": TIMES,
        "strategy.demand": st.sampled_from(["known", "observed"]),
        "strategy.smoothing": st.floats(0, 1),
        "strategy.fill": st.just("on-request"),
        "strategy.admission": st.just("reject"),
        "strategy.headroom": st.floats(0.1, 0.5),
    },
)


def contents(experiment, name):
    network, catalogue, requests = experiment.network, experiment.catalogue, experiment.requests
    arrays = (catalogue.size_bytes, catalogue.bitrate_bps, requests.time_s, requests.site, requests.obj)
    return (
        (network.sites, network.links, network.origin, list(catalogue.names), requests.warmup),
        (experiment.seed, experiment.buffer_s, experiment.timeout_s, experiment.queue_s),
        [array.tolist() for array in (*arrays, np.ravel(experiment.known_demand()))],
        choose_strategy(experiment, name),
    )


@given(settings=SETTINGS, name=st.sampled_from(["none", "local", "popular", "pa"]))
def test_a_resolved_scenario_gives_the_same_experiment(tmp_path_factory, settings, name):
    folder = tmp_path_factory.mktemp("resolved")
    first = build(folder, *(f"{key}={value}" for key, value in settings.items()))
    text = resolved_toml(first.scenario, name)
    second = build(folder, text=text)
    assert contents(second, None) == contents(first, name)
    assert resolved_toml(second.scenario, name) == text


@pytest.mark.parametrize(
    "workload",
    [
        '{kind="overlap", overlap=0.3, rate=7}',
        '{kind="sans", period="1.5min", warmup=9}',
        '{kind="maws", users=9, friends=2, shares=1, locality=0.4, churn=0.3}',
    ],
)
def test_every_kind_of_workload_is_stored(tmp_path, workload):
    first = build(tmp_path, f"workload={workload}", "scale=0.3")
    text = resolved_toml(first.scenario, "popular")
    second = build(tmp_path, text=text)
    assert contents(second, None) == contents(first, "popular")
    assert resolved_toml(second.scenario, "popular") == text


def test_defaults_are_written_out(tmp_path):
    tables = tomllib.loads(resolved_toml(load(tmp_path), "none"))
    shared = {"fill": "ahead", "admission": "off"}
    assert tables["strategy"] == {"name": "none", "eviction": "lru", "below_bitrate": False, **shared}
    assert tables["player"] == {"buffer": "500ms", "timeout": "30s"}
    assert (tables["format"], tables["seed"], tables["workload"]["alpha"]) == (1, 1, 0.8)


def test_a_stored_scenario_finds_its_trace_from_another_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("trace.csv").write_text("time,object,size\n0,A,10\n1,B,20\n")
    first = build(Path(), text=TRACE)
    stored = tmp_path / "results" / "scenario.toml"
    stored.parent.mkdir()
    stored.write_text(resolved_toml(first.scenario, "popular"), encoding="utf-8")
    monkeypatch.chdir(stored.parent)
    assert contents(build_experiment(load_scenario(stored)), None) == contents(first, "popular")


def test_a_time_that_would_round_to_beyond_its_limit_is_written_in_full(tmp_path):
    scenario = load(tmp_path, 'player.timeout="1000000000s"')
    assert tomllib.loads(resolved_toml(scenario, "local"))["player"]["timeout"] == "1000000000.0s"
