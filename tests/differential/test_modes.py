"""The same requests, one after another, have the same sources and leave the same stores in both modes."""

from dataclasses import dataclass, field, replace

import pytest

from solvers.cache.rules import CacheRules
from solvers.eviction.lru import Lru
from solvers.plugin import Keep, OnlineStrategy
from solvers.registry import EVICTION_POLICIES, FILTERS, STRATEGIES
from testbed.experiment import Choice, choose_strategy
from testbed.simulator.simulate import run_engine
from tests.differential.rig import ControlledRig
from tests.scenarios import experiment_of, link

LINKS = [
    link(*ends, "1Gbit") for ends in (("origin", "top"), ("top", "m"), ("m", "a"), ("m", "b"), ("top", "c"))
]


def scenario(folder, caches=None, **strategy):
    return experiment_of(
        folder,
        LINKS,
        caches={"capacity": "9kB", **(caches or {})},
        sites={"top": {"weight": 0}, "m": {"weight": 0}},
        catalogue={"objects": 20, "size": ["1kB", "2kB", "3kB"], **({"bitrate": "8kbit"} if caches else {})},
        workload={"rate": 1e-3, "requests": 35 if caches else 70},
        strategy=strategy,
        simulator={"control_time": 0},  # The rig's switches are never late.
    )


def both_agree(experiment, make_choice):
    """Returns the sources."""
    with ControlledRig(experiment, make_choice()) as rig:
        rig.controller.place()
        sources, asked = [], experiment.requests
        for time_s, site, obj in zip(asked.time_s, asked.site.tolist(), asked.obj.tolist(), strict=True):
            rig.time.set(time_s)
            sources += (
                rig.chunk_sources(site, obj) if experiment.catalogue.chunks else [rig.source_of(site, obj)]
            )
        stores, faults = rig.stores(), rig.controller.finish().faults
    for instant in (True, False):
        engine, record = run_engine(experiment, make_choice(), instant)
        assert record.outcomes.source.tolist() == sources
        assert {site: sorted(engine.caches.cores[site].contents.policy.sizes) for site in stores} == stores
    assert not faults
    return sources


@pytest.mark.parametrize("name", STRATEGIES.names())
def test_every_strategy(tmp_path, name):
    experiment = scenario(tmp_path)
    sources = both_agree(experiment, lambda: choose_strategy(experiment, name))
    assert (set(sources) == {0}) == (name == "none")


@pytest.mark.parametrize("name", ["lce", pytest.param("rand-coop", marks=pytest.mark.slow)])
@pytest.mark.parametrize("eviction", EVICTION_POLICIES.names())
def test_every_eviction_policy(tmp_path, eviction, name):
    experiment = scenario(tmp_path, eviction=eviction)
    assert len(set(both_agree(experiment, lambda: choose_strategy(experiment, name)))) > 3


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        *(("nearest", {"filter": name}) for name in FILTERS.names()),
        ("lce", {"admission": "reject"}),
        ("popular", {"spare_room": "cache", "demand": "observed", "epoch": "1000d", "filter": "tinylfu"}),
    ],
)
def test_filters_admission_and_spare_room(tmp_path, name, keys):
    experiment = scenario(tmp_path, **keys)
    assert len(set(both_agree(experiment, lambda: choose_strategy(experiment, name)))) > 1


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        *((name, {}) for name in ("lce", "hash", "joint", "nearest", "rand-coop")),
        *(pytest.param(name, {}, marks=pytest.mark.slow) for name in ("lcd", "probcache", "pa")),
        *(
            pytest.param(
                "lce", {"prefix": "0.5s", "eviction": name}, marks=[pytest.mark.slow] * (name != "lru")
            )
            for name in EVICTION_POLICIES.names()
        ),
        ("hash", {"prefix": "0.5s", "filter": "second-hit"}),
        ("local", {"prefetch": 2}),
        ("popular", {"prefetch": 1}),
    ],
)
def test_chunks_prefixes_and_prefetch(tmp_path, name, keys):
    experiment = scenario(tmp_path, {"chunk": "700B"}, **keys)
    sources = both_agree(experiment, lambda: choose_strategy(experiment, name))
    assert len(sources) > 2 * len(experiment.requests)
    assert len(set(sources)) > 3


@dataclass
class OneCopyInAll(OnlineStrategy):
    """What one site keeps decides what the others keep, and where their misses go."""

    home: dict = field(default_factory=dict)

    def source(self, site, obj, holders):
        home = self.home.get(obj, site)
        return self.network.origin if home == site else home

    def keeps(self, site, obj, viewer, source, rng):
        return self.home.setdefault(obj, site) == site


@dataclass
class StaleFromPeers(OnlineStrategy):
    uses_directory = True

    def source(self, site, obj, holders):
        return min(holders, default=self.network.origin)

    def keeps(self, site, obj, viewer, source, rng):
        return source == self.network.origin or Keep(ttl_s=0.0)


class TwoHitsACopy(Lru):
    """Its `request` calls the third hit a miss, and lets the copy go."""

    def request(self, obj, now_s):
        hits = vars(self).setdefault("hits", {})
        hits[obj] = hits.get(obj, 0) + 1 if obj in self else 0
        if hits[obj] > 2:
            self.remove(obj)
        return super().request(obj, now_s)


class WithTwoHitsACopy(CacheRules):
    def new_policy(self, capacity_bytes):
        return TwoHitsACopy(capacity_bytes)


def own_choice(experiment, kind):
    strategy = kind()
    strategy.prepare(experiment.network, experiment.catalogue)
    return Choice("own", strategy, CacheRules(strategy))


@pytest.mark.parametrize("kind", [OneCopyInAll, StaleFromPeers])
def test_a_plugin_with_state_that_sites_share_or_with_copies_that_expire(tmp_path, kind):
    experiment = scenario(tmp_path)
    sources = both_agree(experiment, lambda: own_choice(experiment, kind))
    assert any(
        source not in (0, site) for source, site in zip(sources, experiment.requests.site, strict=True)
    )


@pytest.mark.parametrize("name", ["local", "nearest"])
def test_both_obey_what_a_policy_says_of_a_request(tmp_path, name):
    experiment = scenario(tmp_path)

    def make_choice():
        choice = choose_strategy(experiment, name)
        return replace(choice, rules=WithTwoHitsACopy(choice.strategy))

    plain = run_engine(experiment, choose_strategy(experiment, name), instant=True)[1]
    assert both_agree(experiment, make_choice) != plain.outcomes.source.tolist()


@dataclass
class TakingTurns(OnlineStrategy):
    """What it has fetched of one object changes the source of all, which no switch is told."""

    fetches: int = 0

    def source(self, site, obj, holders):
        return 1 if self.fetches and site != 1 else self.network.origin

    def keeps(self, site, obj, viewer, source, rng):
        self.fetches += 1
        return True


def test_a_source_that_changes_unannounced_is_a_fault(tmp_path):
    experiment = scenario(tmp_path)
    with ControlledRig(experiment, own_choice(experiment, TakingTurns)) as rig:
        rig.source_of(3, 0)
        [fault] = rig.controller.finish().faults
    assert "source() changed its answers" in fault
