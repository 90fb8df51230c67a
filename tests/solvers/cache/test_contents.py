import random
from dataclasses import replace

import numpy as np
import pytest

from solvers.cache.commands import Store
from solvers.cache.contents import CacheState, Contents
from solvers.cache.holders import Holders
from solvers.cache.rules import CacheRules
from solvers.cache.spare_room import CachesInSpareRoom
from solvers.messages import Order
from solvers.model import Catalogue, Parts
from solvers.net.network import Network
from solvers.online.local import Local
from solvers.online.nearest import Nearest
from solvers.registry import EVICTION_POLICIES
from solvers.strategy import KEEP, Keep
from tests.solvers.test_online import line


def catalogue_of(sizes, **more):
    return Catalogue([str(key) for key in range(len(sizes))], np.array(sizes), np.ones(len(sizes)), **more)


def rules_of(capacity_bytes, strategy=None, sizes=(10,) * 10, ttl_s=np.inf, **rules):
    strategy, network = strategy or Local(), line(capacity_bytes)
    sites = [network.sites[0], replace(network.sites[1], ttl_s=ttl_s)]
    strategy.prepare(Network(sites, network.links, 0), catalogue_of(sizes))
    return CacheRules(strategy, **rules)


class Files(set):
    """Takes the place of the queue of changes."""

    def append(self, change):
        (self.add if isinstance(change, Store) else self.remove)(change.key)


def cache_of(*arguments, **keys):
    """With the set of the files that it has reported."""
    rules, files = rules_of(*arguments, **keys), Files()
    return Contents(rules, 1, CacheState.empty(rules, 1), files), files


def play(cache, keys, now_s=0.0, keep=KEEP):
    hits = []
    for key in keys:
        hits.append(cache.request(key, now_s))
        if not hits[-1]:
            cache.offer(key, keep, now_s)
    return hits


@pytest.mark.parametrize(("strategy", "left"), [(Local, {0, 1, 2}), (Nearest, {1, 2})])
def test_only_under_a_directory_does_any_request_drop_what_has_expired(strategy, left):
    cache, files = cache_of(50, strategy(), ttl_s=10)
    for key, now_s in ((0, 0), (1, 1), (1, 12), (2, 13)):
        play(cache, [key], now_s)
    assert files == left


def test_without_spare_room_a_plan_drops_all_else():
    cache, files = cache_of(30)
    play(cache, range(3))
    cache.follow(Order([1, 7], capacity_bytes=20), (), 0)
    assert (files, cache.policy.capacity_bytes) == ({1}, 20)


def test_a_new_plan_takes_its_room_from_the_least_recently_used():
    cache, files = cache_of(30, CachesInSpareRoom())
    play(cache, [0, 1, 2, 0])
    cache.follow(Order([7], [7]), (), 2)
    assert files == {0, 1, 2}
    play(cache, [7], 3)
    assert files == {0, 2, 7}


def test_a_reserve_for_new_titles_lets_others_take_only_empty_room():
    cache, files = cache_of(20, CachesInSpareRoom())
    cache.follow(Order([], new_titles=[5]), (), 0)
    play(cache, [0, 1, 2])
    assert files == {0, 1}
    play(cache, [5])
    assert files == {1, 5}


@pytest.mark.parametrize("filter", ["none", "tinylfu"])
@pytest.mark.parametrize("eviction", EVICTION_POLICIES.names())
def test_planned_copies_always_fit_and_never_leave(eviction, filter):
    rng = random.Random(3)
    sizes = [rng.randrange(20) for _ in range(60)]
    (cache, files), arrived, most = cache_of(150, CachesInSpareRoom(eviction), sizes, filter=filter), set(), 0
    for step in range(3000):
        if step % 100 == 0:
            planned = rng.sample(range(60), rng.randrange(7))
            arrived = files.intersection(planned)
            cache.follow(Order(planned, planned, (), rng.choice([None, 120, 200])), (), step)
        play(cache, [key := rng.randrange(60)], step)
        arrived |= {key}.intersection(planned)
        assert arrived <= files == cache.policy.sizes.keys()
        assert cache.policy.used_bytes == sum(sizes[key] for key in files) <= cache.policy.capacity_bytes
        most = max(most, len(files - arrived))
    assert most > 5


@pytest.mark.parametrize(("ttl_s", "keep"), [(5, KEEP), (np.inf, Keep(5)), (5, Keep(9)), (9, Keep(5))])
def test_a_copy_expires_by_the_shorter_time_and_hits_do_not_renew_it(ttl_s, keep):
    cache, _ = cache_of(30, ttl_s=ttl_s)
    hits = [play(cache, [0], now_s, keep)[0] for now_s in (0, 3, 5, 6, 11, 12)]
    assert hits == [False, True, True, False, True, False]


def test_second_hit_stores_at_the_second_request():
    assert play(cache_of(30, filter="second-hit")[0], [0, 1, 0, 0, 1, 1]) == [0, 0, 0, 1, 0, 1]


@pytest.mark.parametrize("eviction", EVICTION_POLICIES.names())
def test_tinylfu_keeps_a_scan_out_and_lets_a_new_favourite_in(eviction):
    cache, files = cache_of(30, Local(eviction), (10,) * 50, filter="tinylfu")
    play(cache, [0, 1, 2] * 3 + list(range(3, 40)))
    assert files == {0, 1, 2}
    assert play(cache, [45] * 6)[-1]


@pytest.mark.parametrize("eviction", [name for name in EVICTION_POLICIES.names() if name != "avic"])
def test_the_next_victim_is_the_one_that_leaves(eviction):
    rng, policy, right = random.Random(1), EVICTION_POLICIES[eviction](100), []
    for fresh in range(100, 600):
        for key in rng.choices(list(policy.sizes), k=2) if policy.sizes else ():
            policy.request(key, 0)
        victim = policy.displaced_by(10, 0)
        right.append(policy.insert(fresh, 10, 0) == ([] if victim is None else [victim]))
    assert all(right)


def test_files_are_stored_and_found_by_cache_key():
    catalogue = catalogue_of([30, 10], parts=Parts(catalogue_of([10] * 4), np.array([0, 3, 4]), of=None))
    assert (list(catalogue.object_of), catalogue.keys_of([0])) == ([0, 0, 0, 1], [0, 1, 2])
    assert catalogue.whole([0, 2, 3]).tolist() == [False, True]
    holders = Holders()
    for key, held in ((0, True), (1, True), (0, False)):
        holders.note(5, key, held)
    assert [holders.of(key) for key in range(3)] == [set(), {5}, set()]
