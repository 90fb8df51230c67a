"""Tariffs, groups, the budget, and caches that a strategy sizes."""

import math
from dataclasses import dataclass

import numpy as np
import pytest

from solvers.model import Plan, Routes
from solvers.net.network import Tariff
from solvers.registry import Registry
from solvers.strategy import NotApplicableError, PlannedStrategy
from testbed.errors import InputError
from testbed.experiment import choose_strategy
from testbed.scenario import resolved_toml
from tests.testbed.scenarios import build, replay


@dataclass
class ByDemand(PlannedStrategy):
    """Shares out `part` of the budget in proportion to the sites' demand."""

    part: float = 1.0
    sizes_caches = True

    def solve(self, problem):
        if not self.part:
            raise NotApplicableError("it needs a part")
        shares = problem.demand.sum(axis=1) / problem.demand.sum()
        capacities = np.rint(shares * problem.network.budget_bytes * self.part).astype(np.int64)
        return Plan(np.zeros(problem.demand.shape, dtype=bool), Routes.of(), 1.0, capacities=capacities)


@pytest.fixture
def by_demand(monkeypatch):
    names = {
        "local": "solvers.online.local:Local",
        "popular": "solvers.placement.popular:Popular",
        "by-demand": f"{__name__}:ByDemand",
    }
    monkeypatch.setattr("testbed.scenario.keys.strategy.STRATEGIES", Registry(names))
    return "caches.sized_by=by-demand"


def capacities(experiment):
    return [site.capacity_bytes for site in experiment.network.sites]


def test_a_sites_tariff_overrides_the_shared_one_and_scale_shrinks_only_the_caps(tmp_path):
    shared = 'caches={capacity="1MB",upload_cap="100B",upload_price=2,download_cap="1kB",download_price=3}'
    own = "sites.a={upload_cap=0,download_price=0}"
    experiment = build(tmp_path, shared, own, "network.origin_price=5", "scale=0.29")
    origin, _, a, other = (site.tariff for site in experiment.network.sites)
    assert (origin, a, other) == (
        Tariff(0, math.inf, 5e-9, 0),
        Tariff(0, 290, 2e-9, 0),
        Tariff(29, 290, 2e-9, 3e-9),
    )
    assert [note.split()[0] for note in experiment.notes] == ["scale"]


def test_by_default_only_the_origin_pays(tmp_path):
    assert [site.tariff.charge(2e9, 7e9) for site in build(tmp_path).network.sites] == [2, 0, 0, 0]


def test_a_price_without_a_cap_is_pointed_out(tmp_path):
    (note,) = build(tmp_path, "sites.a.download_price=1").notes
    assert "download_price has no effect" in note


def test_the_budget_is_as_written_or_the_sum_of_the_capacities(tmp_path):
    assert build(tmp_path, "sites.a.capacity=1MB").network.budget_bytes == 21e6
    assert build(tmp_path, "caches.budget=5MB", "scale=0.1").network.budget_bytes == 5e5


def test_joined_sites_may_form_a_group(tmp_path):
    network = build(tmp_path, "sites.a.group=rack", "sites.hub.group=rack").network
    assert [site.group for site in network.sites] == [None, "rack", "rack", None]


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        (["sites.origin.upload_price=0"], "sites.origin.upload_price.*network.origin_price"),
        (["sites.origin.upload_cap=1GB"], "sites.origin.upload_cap.*every byte"),
        (["sites.origin.download_cap=0"], "sites.origin.download_cap.*downloads nothing"),
        (["sites.origin.download_price=1"], "sites.origin.download_price.*downloads nothing"),
        (["sites.origin.group=x"], "sites.origin.group.*origin has none"),
        (["sites.a.group=x", "sites.Zürich.group=x"], 'sites.Zürich.group.*"a" and "Zürich".*no link'),
        (["caches.group=x"], r"caches.group.*belongs in \[sites.NAME\]"),
        (["caches.origin_price=1"], r"belongs in \[network\]"),
        (["caches.upload_cap=5"], "caches.upload_cap.*no unit"),
        (["caches.upload_price=-1"], "caches.upload_price.*from 0"),
        (["network.origin_price=1/GB"], "network.origin_price.*without quotes or a unit"),
        (["strategy.smoothing=1.5"], "strategy.smoothing.*from 0 to 1"),
        (["strategy.fill=lazy"], "strategy.fill.*'ahead' or 'on-request'"),
        (["strategy.admission=true"], "strategy.admission.*'off'.*'reject'"),
    ],
)
def test_a_mistake_is_refused_by_its_key(tmp_path, overrides, expected):
    with pytest.raises(InputError, match=expected):
        build(tmp_path, *overrides)


def test_one_strategy_sizes_the_caches_for_another(tmp_path, by_demand):
    keys = ("caches.budget=8MB", "sites.a.weight=3", "scale=0.5", "strategy.part=0.5")
    experiment = build(tmp_path, by_demand, *keys)
    assert capacities(experiment) == [0, 0, 1_500_000, 500_000]
    assert experiment.network.budget_bytes == 4e6
    assert experiment.notes[:1] == (
        "by-demand sized the caches for the known demand: 2 MB of the budget of 4 MB, at 2 of 2 sites.",
    )
    assert choose_strategy(experiment, "local").strategy.network is experiment.network
    assert capacities(build(tmp_path, text=resolved_toml(experiment.scenario, "local"))) == capacities(
        experiment
    )


def test_sizing_for_a_trace_says_that_it_saw_all_of_it(tmp_path, by_demand):
    experiment = replay(tmp_path, ["0,A,1,a", "1,B,1,a"], by_demand, header="time,object,size,site")
    assert capacities(experiment) == [0, 0, 40e6, 0]
    assert "the whole trace" in experiment.notes[-1]


@pytest.mark.parametrize(
    ("override", "expected"),
    [
        ("caches.sized_by=by-demnd", 'Did you mean "by-demand"'),
        ("caches.sized_by=popular", 'not a strategy that sizes caches. Choose from "by-demand"'),
        ("caches.sized_by=local", "not a strategy that sizes caches"),
        ("caches.capacity=0", "no storage to share out"),
        ("strategy.part=0", "cannot be used here: it needs a part"),
        ("strategy.part=2", "did not share the budget out"),
        ("strategy.part=-1", "did not share the budget out"),
        ("sites.hub.weight=1", "did not share the budget out"),
    ],
)
def test_sizing_that_cannot_work_is_refused(tmp_path, by_demand, override, expected):
    with pytest.raises(InputError, match=f"caches.sized_by.*{expected}"):
        build(tmp_path, by_demand, override)
