import random

import numpy as np
import pytest

from controller.openflow.wiring import Wiring
from controller.routing.directory import Directory
from controller.routing.redirects import redirects_for
from solvers.messages import Notice
from solvers.model import Requests
from solvers.net.addresses import object_address, site_address
from solvers.strategy import NotApplicableError
from tests.controller.switch_model import Packet, Switches
from tests.solvers.test_online import line, prepared, random_network

OBJECTS = tuple("uvwxyz")


def set_up(name, network, pairs=None):
    wiring = Wiring(network, tuple(range(len(network.sites))))
    pairs = pairs or [(site, obj) for site in wiring.cache_hosts for obj in range(len(OBJECTS))]
    strategy = prepared(name, network, OBJECTS)
    redirects = redirects_for(strategy, wiring, Requests(np.zeros(len(pairs)), *np.array(pairs).T))
    switches = Switches(wiring)
    switches.apply(redirects.changes(strategy))
    return strategy, redirects, switches


def reached(switches, site, obj, port=10000):
    path, _ = switches.send(site, Packet(site_address(site), port + obj, object_address(obj), 80))
    return path[-1]


@pytest.mark.parametrize("name", ["local", "lce", "hash"])
@pytest.mark.parametrize("seed", range(3))
def test_switches_send_each_miss_where_the_strategy_says(name, seed):
    strategy, redirects, switches = set_up(name, random_network(random.Random(seed)))
    assert name == "hash" or not redirects.rules
    for site in switches.wiring.cache_hosts:
        for obj in range(len(OBJECTS)):
            assert reached(switches, site, obj) == strategy.source(site, obj, ())


def test_only_what_is_requested_gets_a_rule_up_to_a_limit(monkeypatch):
    monkeypatch.setattr("controller.routing.redirects.MAX_RULES", 2)
    assert set_up("hash", line(1, 0), [(2, 0), (1, 1), (2, 4), (2, 4)])[1].rules == {(2, 0): 1, (2, 4): 1}
    for name in ("hash", "nearest"):
        with pytest.raises(NotApplicableError, match="switches take 2 in all"):
            set_up(name, line(1, 0))


@pytest.mark.parametrize("seed", range(3))
def test_the_switches_follow_the_directory_by_differences_alone(seed):
    rng = random.Random(seed)
    network = random_network(rng)
    strategy, redirects, switches = set_up("nearest", network)
    directory = Directory(strategy, redirects)
    stores = {site: set() for site in network.caches}
    pairs = [(site, obj) for site in switches.wiring.cache_hosts for obj in range(len(OBJECTS))]
    before = {pair: strategy.source(*pair, ()) for pair in pairs}
    for step in range(15):
        notices = []
        for site in rng.choices(network.caches, k=3):
            old, new = stores[site], set(rng.sample(range(len(OBJECTS)), 2))
            stores[site] = new
            whole = Notice(site, [*new], whole=True)
            notices.append(rng.choice([whole, Notice(site, [*new - old], [*old - new])]))
        changes = directory.update(notices)
        switches.apply(changes)
        after = {pair: reached(switches, *pair, port=10000 + 10 * step) for pair in before}
        for (site, obj), source in after.items():
            assert source == strategy.source(site, obj, {each for each in stores if obj in stores[each]})
        assert sum(map(len, changes.values())) == sum(before[pair] != after[pair] for pair in before)
        before = after
