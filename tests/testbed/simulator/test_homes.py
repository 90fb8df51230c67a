"""The setting of Ghandeharizadeh and Shayandeh: its presets, its rounds, and its checked values."""

import numpy as np
import pytest

from testbed.errors import InputError
from testbed.experiment import choose_strategy
from testbed.scenario import resolved_toml
from tests.testbed.scenarios import build, site_of_each_request
from tests.testbed.simulator.test_simulate import run

DAGGER = """
network = { preset = "dagger" }
caches = { budget = "1814.4GB" }
workload = { kind = "rounds", rounds = 20, warmup = 0, cooldown = 0 }
strategy = { eviction = "dynsimple", admission = "wait" }
"""
ASYMMETRIC = 'events=[{at="1d", kind="set-rate", from="1", to="2", rate="1Mbit", reverse_rate="14Mbit"}]'


def home(folder, *overrides):
    return build(folder, *overrides, text=DAGGER)


@pytest.mark.parametrize(
    ("preset", "core"), [("dagger", "1"), ("kyte", "0"), ("string", "1"), ("household", "5")]
)
def test_the_papers_cores_are_elected(tmp_path, preset, core):
    details = run(home(tmp_path, f"network.preset={preset}"), "cont-coop")[0]["details"]
    assert (details["core"], details["elections"][0]["votes"]) == (core, {core: 6})


@pytest.mark.parametrize("instant", [True, False])
def test_an_asymmetric_link_moves_the_strings_core(tmp_path, instant):
    experiment = home(tmp_path, "network.preset=string", "network.rate=8Mbit", ASYMMETRIC)
    details = run(experiment, "cont-coop", instant)[0]["details"]
    assert [(each["at_s"], each["core"]) for each in details["elections"]] == [(0, "1"), (86400, "2")]
    assert details["core"] == "2"


@pytest.mark.parametrize(
    ("strategy", "setting", "local_hit_rate", "db"),
    [
        ("cont-coop", "copy=transient", 0.357, None),
        ("cont-coop", "replica_order=descending", 0.175, None),
        ("cont-coop", "copy=one", 0.17, 0.986),
        ("local", "copy=transient", None, 0.28),
    ],
)
def test_the_checked_values_at_the_papers_scale(tmp_path, strategy, setting, local_hit_rate, db):
    summary, _ = run(home(tmp_path, "workload.rounds=10000", f"strategy.{setting}"), strategy, instant=True)
    for found, checked in ((summary["local_hit_rate"], local_hit_rate), (summary["resident"]["db"], db)):
        assert checked is None or found == pytest.approx(checked, abs=0.03)


def test_cooperation_shortens_the_wait_in_the_household(tmp_path):
    experiment = home(tmp_path, "network.preset=household", "workload.warmup=500", "workload.rounds=300")
    local, coop = (run(experiment, name)[0] for name in ("local", "cont-coop"))
    assert coop["wait_s"]["mean"] < local["wait_s"]["mean"] / 2
    assert coop["local_hit_rate"] < local["local_hit_rate"]
    assert local["resident"]["db"] < local["resident"]["freq_db"] < coop["resident"]["freq_db"] < 1
    assert (coop["streams"]["max"], coop["stalled"]) == (6, 0)


def test_three_streams_fill_a_preset_link_even_when_it_relays_them(tmp_path):
    experiment = home(tmp_path, "catalogue.size=1GB", "workload.rounds=1")
    summary, record = run(experiment, "none")
    assert sorted(np.round(record.outcomes.wait_s).tolist()) == [0, 0, 0, 2000, 2000, 2000]
    assert (summary["waited"], summary["mean_hops"]) == (0.5, pytest.approx(16 / 6))


def test_rounds_rotate_and_never_overlap_by_default(tmp_path):
    experiment = home(tmp_path, "workload.rounds=2", "workload.warmup=1", "scale=0.5", "sites.5.weight=0")
    assert "".join(site_of_each_request(experiment)) == "01234" + "12340" + "23401"
    assert experiment.requests.time_s.tolist() == [0] * 5 + [18000] * 5 + [36000] * 5
    assert (experiment.requests.warmup, len(experiment.catalogue)) == (5, 864)
    assert experiment.catalogue.size_bytes[:4].tolist() == [1.8e9, 0.9e9, 0.45e9, 1.8e9]
    assert experiment.known_demand().sum() == pytest.approx(5 / 18000)


def test_a_stored_scenario_gives_the_same_run(tmp_path):
    experiment = home(
        tmp_path, "network.preset=household", "strategy.core=3", ASYMMETRIC.replace('"1"', '"3"')
    )
    again = build(tmp_path, text=resolved_toml(experiment.scenario, "cont-coop"))
    first, second = (run(each, "cont-coop")[0] | {"setup_s": 0} for each in (experiment, again))
    assert first == second
    assert first["details"]["core"] == "3"


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["strategy.core=9"], "core is 9, which is not a cache"),
        (["strategy.copy=two"], "strategy.copy.*'transient'"),
        (["network.radio=one"], "network.radio.*'shared'"),
        (["workload.rounds=20000000"], "workload.rounds.*at most 16,666,666"),
        (["workload.period=1min", "workload.stagger=13s"], "workload.stagger.*at most 12 s"),
        ([ASYMMETRIC.replace('"2"', '"3"')], 'events.0.*: no link joins "1" and "3"'),
        ([ASYMMETRIC.replace('"2"', '"x"')], 'events.0.to.*: "x" is on no link'),
        (['events=[{at="1s", kind="set-rate", from="1", to="2"}]'], "events.0.rate.*: missing"),
    ],
)
def test_mistakes_are_named(tmp_path, overrides, message):
    with pytest.raises(InputError, match=message):
        choose_strategy(home(tmp_path, *overrides), "cont-coop")
