import math
from dataclasses import dataclass
from typing import Literal

import pytest

from solvers.net.network import Link, Site, Tariff
from solvers.registry import Registry
from solvers.strategy import NotApplicableError, OnlineStrategy
from testbed.errors import InputError
from testbed.experiment import choose_strategy
from testbed.scenario import resolved_toml
from tests.testbed.scenarios import build, replay


@dataclass
class Fussy(OnlineStrategy):
    patience_s: float = 2.0
    spare_bytes: int | None = None
    floor_bps: float = math.inf
    share: float = 0.5
    copy: Literal["one", "transient"] = "one"

    def __post_init__(self):
        if self.share > 1:
            raise NotApplicableError("share is above 1")

    def prepare(self, network, catalogue):
        if not network.caches:
            raise NotApplicableError("it needs a cache")
        super().prepare(network, catalogue)


@pytest.fixture
def fussy(monkeypatch):
    registry = Registry({"local": "solvers.online.local:Local", "fussy": f"{__name__}:Fussy"})
    monkeypatch.setattr("testbed.scenario.keys.strategy.STRATEGIES", registry)


def capacities(experiment):
    return [site.capacity_bytes for site in experiment.network.sites]


def test_the_network_has_both_directions_and_each_sites_settings(tmp_path):
    overrides = ("caches.peer_up=5Mbit", "sites.a.peer_up=1Mbit", "sites.a.capacity=1MB")
    network = build(tmp_path, *overrides, "sites.origin={capacity=0,weight=0}").network
    assert network.sites == (
        Site("origin", tariff=Tariff(upload_cap_bytes=0, upload_price=1e-9)),
        Site("hub", 0, 5e6),
        Site("a", 10**6, 1e6),
        Site("Zürich", 20 * 10**6, 5e6),
    )
    assert network.links[:2] == (Link(0, 1, 16e6, 0.01), Link(1, 0, 2e6, 0.01))


def test_a_budget_is_split_over_the_sites_not_set_to_zero(tmp_path):
    alone = build(tmp_path, 'caches={budget="5MB"}')
    assert (capacities(alone), alone.notes) == ([0, 0, 2_500_000, 2_500_000], ())
    beside_capacity = build(tmp_path, "caches.budget=5MB", "sites.a.capacity=0", "scale=0.1")
    assert capacities(beside_capacity) == [0, 0, 0, 500_000]
    assert "in place of capacity" in beside_capacity.notes[0]


def test_a_network_without_caches_is_pointed_out(tmp_path):
    assert "No site has a cache" in build(tmp_path, "caches={}").notes[0]
    assert "larger than every cache" in build(tmp_path, "catalogue.size=1GB").notes[0]


def test_scale_keeps_the_load(tmp_path):
    full, small = build(tmp_path), build(tmp_path, "scale=0.1", "strategy.epoch=20s")
    assert set(small.catalogue.size_bytes) == {50_000}
    assert capacities(small) == [0, 0, 2_000_000, 2_000_000]
    assert small.requests.time_s == pytest.approx(full.requests.time_s / 10)
    assert small.known_demand() == pytest.approx(full.known_demand() * 10)
    assert (small.buffer_s, small.timeout_s, small.queue_s) == (0.05, 30, 0.05)
    assert small.network.links == full.network.links
    assert choose_strategy(small, "popular").epoch_s == 2


@pytest.mark.parametrize("scale", [1 / 3, 2 / 3, 0.29, 0.007, 1.1])
def test_scale_keeps_how_many_objects_fit(tmp_path, scale):
    experiment = build(tmp_path, f"scale={scale}")
    assert capacities(experiment)[2] // experiment.catalogue.size_bytes[0] == 40


def test_an_online_strategy_comes_prepared(tmp_path):
    experiment = build(tmp_path, "strategy.epoch=20s", "strategy.demand=known")
    choice = choose_strategy(experiment, None)
    assert (choice.name, choice.demand, choice.epoch_s) == ("local", None, None)
    assert choice.strategy.network is experiment.network


@pytest.mark.parametrize(
    ("overrides", "demand", "epoch_s"),
    [
        ([], "observed", 2),
        (["workload.warmup=1"], "observed", None),
        (["strategy.epoch=5s"], "observed", 5),
        (["strategy.demand=known"], "known", None),
        (["workload.limit=1"], "observed", None),
    ],
)
def test_a_plan_for_a_trace_sees_only_the_past(tmp_path, overrides, demand, epoch_s):
    choice = choose_strategy(replay(tmp_path, ["0,A,1", "22,B,1"], *overrides), "popular")
    assert (choice.demand, choice.epoch_s) == (demand, epoch_s)


def test_a_plan_for_a_synthetic_workload_is_told_the_demand(tmp_path):
    choice = choose_strategy(build(tmp_path, "strategy.eviction=lru", "strategy.headroom=0.25"), "pa")
    assert (choice.demand, choice.epoch_s, choice.strategy.headroom) == ("known", None, 0.25)


@pytest.mark.parametrize(
    ("override", "name", "expected"),
    [
        ("seed=1", "populr", 'Did you mean "popular"'),
        ("strategy.name=locl", None, 'strategy.name: .*Did you mean "local"'),
        ("strategy.eviction=LRU", "local", 'strategy.eviction: .*Did you mean "lru"'),
        ("strategy.epoch=1us", "popular", "strategy.epoch: .*100,000 epochs"),
        ("strategy.epoch=1us", "local", "strategy.epoch: .*100,000 epochs"),
    ],
)
def test_a_bad_choice_is_refused(tmp_path, override, name, expected):
    with pytest.raises(InputError, match=expected):
        choose_strategy(build(tmp_path, override), name)


def test_only_plans_are_limited_by_the_size_of_the_demand_matrix(tmp_path):
    links = ",".join(f'{{from="origin",to="{name}",rate="1Mbit"}}' for name in ["hub", *range(1000)])
    experiment = build(tmp_path, f"network.links=[{links}]", "catalogue.objects=100000")
    assert choose_strategy(experiment, "local").name == "local"
    for step in (
        experiment.known_demand,
        lambda: choose_strategy(experiment, "pa"),
    ):
        with pytest.raises(InputError, match=r"catalogue\.objects: .* at most 99,800 objects"):
            step()


@pytest.mark.usefixtures("fussy")
def test_each_strategy_takes_its_own_keys_with_their_units(tmp_path):
    experiment = build(tmp_path, 'strategy={spare="1kB",floor="1Mbit",share=1,copy="transient"}')
    expected = Fussy(spare_bytes=1000, floor_bps=1e6, share=1, copy="transient")
    assert choose_strategy(experiment, "fussy").strategy == expected
    assert not hasattr(choose_strategy(experiment, "local").strategy, "share")


@pytest.mark.usefixtures("fussy")
def test_a_strategys_defaults_are_stored(tmp_path):
    text = resolved_toml(build(tmp_path).scenario, "fussy")
    assert 'patience = "2s"' in text
    assert choose_strategy(build(tmp_path, text=text), None).strategy == Fussy()


@pytest.mark.usefixtures("fussy")
@pytest.mark.parametrize(
    ("override", "expected"),
    [
        ("strategy.patience=5", "strategy.patience.*no unit"),
        ("strategy.patience_s=5s", 'Did you mean "patience"'),
        ("strategy.share=true", "strategy.share.*a number"),
        ("strategy.share=nan", "strategy.share.*a finite number"),
        ("strategy.copy=two", "strategy.copy.*'one' or 'transient'"),
        ("strategy.share=2", '"fussy" cannot be used here: share is above 1'),
        ("caches.capacity=0", '"fussy" cannot be used here: it needs a cache'),
    ],
)
def test_a_strategys_keys_are_checked(tmp_path, override, expected):
    with pytest.raises(InputError, match=expected):
        choose_strategy(build(tmp_path, override), "fussy")
