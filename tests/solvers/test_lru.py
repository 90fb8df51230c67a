import functools
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from solvers.eviction.lru import Lru


@pytest.mark.parametrize("slots", [1, 3, 10])
def test_equal_sizes_hit_exactly_when_the_standard_library_does(slots):
    rng = random.Random(slots)
    oracle, cache = functools.lru_cache(slots)(lambda obj: obj), Lru(100 * slots)
    for now_s in range(2000):
        obj, hits = rng.randrange(15), oracle.cache_info().hits
        oracle(obj)
        assert cache.request(obj, now_s) == (oracle.cache_info().hits > hits)
        cache.insert(obj, 100, now_s)


@given(st.integers(0, 30), st.lists(st.tuples(st.integers(0, 12), st.booleans()), min_size=20))
def test_unequal_sizes_and_removals_match_a_plain_list(capacity_bytes, steps):
    """Each object's size is its number."""
    cache, held = Lru(capacity_bytes), []
    for now_s, (obj, drop) in enumerate(steps):
        assert cache.request(obj, now_s) == (obj in held)
        if obj in held:
            held.remove(obj)
            if drop:
                cache.remove(obj)
            else:
                held.append(obj)
        else:
            held += [obj] if obj <= capacity_bytes else []
            evicted = []
            while sum(held) > capacity_bytes:
                evicted.append(held.pop(0))
            assert cache.insert(obj, obj, now_s) == evicted
        assert cache.used_bytes == sum(held)
        assert {other for other in range(13) if other in cache} == set(held)


def test_an_object_too_large_for_the_cache_evicts_nothing():
    cache = Lru(100_000)
    cache.insert(0, 60_000, 0)
    assert cache.insert(1, 101_000, 1) == []
    assert cache.request(0, 2)
    assert 1 not in cache
