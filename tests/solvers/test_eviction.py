"""What every policy owes its callers, and the behaviour that libCacheSim cannot check."""

import pickle
import random
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest

from solvers.eviction.avic import Avic
from solvers.eviction.dynsimple import DynSimple
from solvers.eviction.fifo import Fifo
from solvers.eviction.lru import Lru
from solvers.model import Catalogue
from solvers.registry import EVICTION_POLICIES

IGNORE_MISSES = [name for name in EVICTION_POLICIES.names() if name not in ("dynsimple", "avic", "lru-mad")]
FILES = Catalogue([""] * 40, np.ones(40, int), np.ones(40))


@pytest.fixture(params=EVICTION_POLICIES.names())
def make(request):
    def made(capacity_bytes):
        policy = EVICTION_POLICIES[request.param](capacity_bytes)
        policy.catalogue = FILES
        return policy

    return made


def play(policy, objects, size_bytes=10):
    for obj in objects:
        if not policy.request(obj, 0):
            policy.insert(obj, size_bytes, 0)


@pytest.mark.parametrize("capacity_bytes", [0, 1, 9, 30, 100])
def test_accounting_under_any_order_of_calls(make, capacity_bytes):
    for seed in range(10):
        rng = random.Random(seed)
        sizes = [rng.choice([0, 1, 1, 2, 5, 9, 30, 31]) for _ in range(rng.choice([4, 12, 40]))]
        policy, held = make(capacity_bytes), {}
        for now_s in range(400):
            obj, action = rng.randrange(len(sizes)), rng.random()
            if action < 0.5:
                assert policy.request(obj, now_s) == (obj in held)
            elif action < 0.9:
                evicted = policy.insert(obj, sizes[obj], now_s)
                is_declined = isinstance(policy, Avic) and obj not in policy
                if obj in held or sizes[obj] > capacity_bytes or is_declined:
                    assert evicted == []
                else:
                    held[obj] = sizes[obj]
                    for victim in evicted:
                        assert sum(held.values()) > capacity_bytes
                        del held[victim]
                    assert obj in policy
            elif obj in held:
                policy.remove(obj)
                del held[obj]
            assert policy.sizes == held
            assert policy.used_bytes == sum(held.values()) <= capacity_bytes


def test_memory_does_not_grow_with_hits_or_removals(make):
    policy, sizes = make(100), []
    for _ in range(2000):
        play(policy, [1, 1, 2, 3])
        policy.remove(3)
        sizes.append(len(pickle.dumps({**vars(policy), "catalogue": None})))
    assert max(sizes[1000:]) - max(sizes[:1000]) < 100
    # avic also keeps up to 49 times for each title.
    assert sizes[-1] < 2000 or isinstance(policy, EVICTION_POLICIES["avic"])


@pytest.mark.parametrize("name", IGNORE_MISSES)
def test_memory_does_not_grow_with_objects_seen(name):
    policy = EVICTION_POLICIES[name](100)
    for first in range(1, 10_000, 10):
        # Ten small objects, each hit, and then a large one that returns to evict them all.
        play(policy, [first + step // 2 for step in range(20)])
        play(policy, [0], 100)
    assert len(pickle.dumps(policy)) < 2000


@pytest.mark.parametrize("name", IGNORE_MISSES)
def test_misses_that_share_a_fetch_count_once(name):
    rng = random.Random(1)
    plain, crowded = EVICTION_POLICIES[name](200), EVICTION_POLICIES[name](200)
    for now_s in range(2000):
        obj = rng.randrange(40)
        assert crowded.request(obj, now_s) == plain.request(obj, now_s)
        if obj not in plain:
            for other in (obj, obj, rng.randrange(40)):
                if other not in crowded:
                    crowded.request(other, now_s)
            assert crowded.insert(obj, obj + 1, now_s) == plain.insert(obj, obj + 1, now_s)


def test_dynsimple_evicts_the_least_requests_a_byte():
    rng = random.Random(1)
    sizes = [rng.choice([9, 18, 36]) for _ in range(30)]
    policy, counts, by_recency = DynSimple(150), Counter(), []
    for now_s in range(2000):
        obj = min(rng.randrange(30), rng.randrange(30))
        counts[obj] += 1
        if policy.request(obj, now_s):
            by_recency.remove(obj)
        elif rng.random() < 0.3:
            continue
        else:
            in_turn = sorted(by_recency, key=lambda held: Fraction(counts[held], sizes[held]))
            evicted = policy.insert(obj, sizes[obj], now_s)
            assert evicted == in_turn[: len(evicted)]
            by_recency = [held for held in by_recency if held not in evicted]
        by_recency.append(obj)
        assert policy.worth(obj) == counts[obj] / sizes[obj]


def test_s3fifo_keeps_objects_larger_than_its_small_queue():
    policy = EVICTION_POLICIES["s3fifo"](30)
    play(policy, [1, 1, 1, *range(2, 20)])
    assert set(policy.sizes) == {1, 18, 19}


@pytest.mark.parametrize("base", [Fifo, Lru])
def test_a_subclass_can_decline_an_object_until_its_second_miss(base):
    class Picky(base):
        def __init__(self, capacity_bytes):
            super().__init__(capacity_bytes)
            self.misses = Counter()

        def on_miss(self, obj, now_s):
            self.misses[obj] += 1

        def admit(self, obj, size_bytes, now_s):
            return self.misses[obj] > 1

    policy = Picky(10)
    play(policy, [1, 1, 2])
    assert policy.sizes == {1: 10}
    play(policy, [2])
    assert policy.sizes == {2: 10}


def test_the_hooks_of_lru_agree_with_its_fast_path():
    class Hooked(Lru):
        pass

    rng, fast, hooked = random.Random(1), Lru(100), Hooked(100)
    for obj in rng.choices(range(30), k=1000):
        assert fast.request(obj, 0) == hooked.request(obj, 0)
        assert fast.insert(obj, obj, 0) == hooked.insert(obj, obj, 0)


def test_a_victim_that_is_not_held_names_the_policy():
    class Careless(Fifo):
        def pop_victim(self, now_s):
            return 99

    with pytest.raises(ValueError, match=r"Careless\.pop_victim\(\) returned 99"):
        play(Careless(10), [1, 2])
