import random
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pytest

from solvers.model import Catalogue
from solvers.net.network import Link, Network, Site
from solvers.online.chain import source_chain
from solvers.registry import STRATEGIES
from solvers.strategy import NotApplicableError, OnlineStrategy


def network_of(capacities, edges, names=None):
    """Site 0 is the origin. An edge is (site, site) or (site, site, delay)."""
    names = names or [f"s{site}" for site in range(len(capacities))]
    links = [Link(a, b, 1e6, *delay) for one, other, *delay in edges for a, b in ((one, other), (other, one))]
    return Network(list(map(Site, names, capacities)), links, 0)


def line(*capacities, names=None):
    return network_of([0, *capacities], [(site, site + 1) for site in range(len(capacities))], names)


def prepared(name, network, objects=("x",), **keys):
    strategy = STRATEGIES[name](**keys)
    strategy.prepare(network, Catalogue(objects, np.ones(len(objects), int), np.ones(len(objects))))
    return strategy


def random_network(rng):
    count = rng.randint(2, 25)
    pairs = {(rng.randrange(site), site) for site in range(1, count)}
    pairs |= {tuple(sorted(rng.sample(range(count), 2))) for _ in range(rng.randrange(count))}
    capacities = [0, *(rng.choice([0, 1, 2, 5]) for _ in range(count - 1))]
    return network_of(capacities, [(*pair, rng.randrange(3) / 8) for pair in sorted(pairs)])


@pytest.mark.parametrize("seed", range(30))
def test_on_path_strategies_follow_their_definitions(seed):
    rng = random.Random(seed)
    network = random_network(rng)
    lce, lcd, probcache = (prepared(name, network) for name in ("lce", "lcd", "probcache"))
    for viewer in range(1, len(network.sites)):
        path = [site for site in network.path(viewer, 0) if site in network.caches]
        for strategy in (lce, lcd, probcache):
            assert source_chain(strategy, network, viewer, 0) == [*(s for s in path if s != viewer), 0]
        for held_at, source in enumerate([*path, 0]):
            down = path[:held_at][::-1]
            sizes = [network.sites[site].capacity_bytes for site in down]
            assert all(lce.keeps(site, 0, viewer, source, rng) for site in down)
            assert [site for site in down if lcd.keeps(site, 0, viewer, source, rng)] == down[:1]
            for x, site in enumerate(down, 1):
                expected = sum(sizes[x - 1 :]) / (10 * sizes[x - 1]) * x / len(down)
                assert probcache.probability(site, viewer, source) == pytest.approx(expected)


def test_probcache_draws_by_its_time_window():
    strategy, rng = prepared("probcache", line(1, 1, 1), time_window_s=2), random.Random(1)
    kept = [np.mean([strategy.keeps(site, 0, 3, 0, rng) for _ in range(10_000)]) for site in (1, 2, 3)]
    assert kept == pytest.approx([1 / 2, 2 / 3, 1 / 2], abs=0.02)
    with pytest.raises(NotApplicableError, match="time_window"):
        prepared("probcache", line(1), time_window_s=0)


def homes(capacities, objects):
    network = line(*capacities.values(), names=["origin", *capacities])
    strategy = prepared("hash", network, objects)
    found = {}
    for obj, name in enumerate(objects):
        [home] = [site for site in network.caches if strategy.keeps(site, obj, 1, 0, None)]
        for site in range(1, len(network.sites)):
            assert source_chain(strategy, network, site, obj) == ([0] if site == home else [home, 0])
        found[name] = network.sites[home].name
    return found


def test_hash_shares_objects_by_capacity_and_goes_by_names():
    objects = [str(number) for number in range(12_000)]
    before = homes({"a": 1, "b": 2, "c": 0, "d": 5}, objects)
    shares = {name: count / len(objects) for name, count in Counter(before.values()).items()}
    assert shares == pytest.approx({"a": 1 / 8, "b": 2 / 8, "d": 5 / 8}, abs=0.015)
    after = homes({"new": 3, "d": 5, "b": 2, "a": 1}, objects[::-5])
    assert {home for name, home in after.items() if home != before[name]} == {"new"}


def test_hash_with_no_caches_uses_the_origin():
    assert prepared("hash", line(0)).source(1, 0, ()) == 0


@pytest.mark.parametrize("seed", range(30))
def test_nearest_agrees_with_comparing_every_path(seed):
    rng = random.Random(seed)
    network = random_network(rng)
    direct, relayed = (prepared("nearest", network, leave_copies=each) for each in (False, True))
    for site in list(range(1, len(network.sites))) * 10:
        holders = set(rng.sample(network.caches, rng.randint(0, len(network.caches))))

        def distance(other, site=site):
            links = network.path_links(site, other)
            return len(links), sum(network.links[link].delay_s for link in links), other == 0, other

        nearest = min({0, *holders} - {site}, key=distance)
        assert direct.source(site, 0, holders) == nearest
        passed = [each for each in network.path(site, nearest)[1:] if each in (nearest, *network.caches)]
        assert relayed.source(site, 0, holders) == passed[0]


@dataclass
class Listed(OnlineStrategy):
    answers: tuple = ()
    relays = True

    def source(self, site, obj, holders):
        return self.answers[site - 1]


@pytest.mark.parametrize(
    ("answers", "mistake"),
    [
        ((2, 3, 2), "loop of relays: 's2' -> 's3' -> 's2'"),
        ((2, 2), "at 's2' to the site itself"),
        ((4,), "'s4', a site with no storage"),
        *(((answer,), "not a site's index") for answer in (-1, 5, None, "s2", 2.0, False)),
    ],
)
def test_a_mistaken_source_is_named(answers, mistake):
    with pytest.raises(NotApplicableError, match=mistake):
        source_chain(Listed(answers=answers), line(1, 1, 1, 0), 1, 0)


def test_a_chain_ends_at_a_holder():
    assert source_chain(Listed(answers=(np.int64(2), 3, 2)), line(1, 1, 1), 1, 0, {3}) == [2, 3]
