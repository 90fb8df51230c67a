"""The policies against libCacheSim: its published miss counts, and its package on random traces."""

import json
import random

import pytest

from solvers.registry import EVICTION_POLICIES
from testbed.traces import read_trace

TOLERANCE = {"LRU": 0, "FIFO": 0, "Clock": 0, "Sieve": 0, "LFU": 0, "S3FIFO": 0, "GDSF": 0.001, "ARC": 0.02}
SLOWER = {"LFU", "S3FIFO", "GDSF", "ARC"}


def misses(name, capacity_bytes, requests):
    """The numbers of the requests that miss."""
    policy, missed = EVICTION_POLICIES[name.lower()](capacity_bytes), []
    for number, (obj, size_bytes) in enumerate(requests):
        if not policy.request(obj, number):
            policy.insert(obj, size_bytes, number)
            missed.append(number)
    return missed


def oracle_misses(name, capacity_bytes, requests):
    libcachesim = pytest.importorskip("libcachesim")
    cache = getattr(libcachesim, name)(capacity_bytes, hashpower=12)
    if name == "S3FIFO":
        # Until its first eviction the package fills the main queue directly, which the paper does not.
        stranger = libcachesim.Request(obj_id=10**9, obj_size=1)
        cache.get(stranger)
        cache.evict(stranger)
    missed = []
    for number, (obj, size_bytes) in enumerate(requests):
        request = libcachesim.Request(obj_id=obj, obj_size=size_bytes)
        if name == "GDSF" and cache.find(request, False) is None:
            # Given a full cache the package may decline the object, which its published counts do not.
            while cache.get_occupied_byte() + size_bytes > capacity_bytes:
                cache.evict(request)
        if not cache.get(request):
            missed.append(number)
    return missed


def random_trace(seed, alpha, largest_bytes):
    """Zipf requests whose ranks shift half-way."""
    rng = random.Random(seed)
    sizes = [rng.randint(1, largest_bytes) for _ in range(1100)]
    ranks = rng.choices(range(1000), [(rank + 1) ** -alpha for rank in range(1000)], k=6000)
    return [(obj, sizes[obj]) for obj in ranks[:3000] + [rank + 100 for rank in ranks[3000:]]]


@pytest.fixture(scope="module")
def cloud_physics(real_data):
    trace = read_trace(real_data / "traces" / "cloudPhysicsIO.oracleGeneral.bin")
    published = json.loads((real_data / "traces" / "cloudPhysicsIO.expected.json").read_text())
    return list(zip(trace.obj.tolist(), trace.size_bytes[trace.obj].tolist(), strict=True)), published


@pytest.mark.parametrize("name", TOLERANCE)
def test_published_miss_counts(cloud_physics, name):
    requests, published = cloud_physics
    cases = list(zip(published["cache_sizes_MiB"], published["expected"][name]["miss_count"], strict=True))
    for mebibytes, count in cases[:: 3 if name in SLOWER else 1]:
        assert abs(len(misses(name, mebibytes << 20, requests)) - count) <= TOLERANCE[name] * count


@pytest.mark.parametrize("name", TOLERANCE)
@pytest.mark.parametrize(
    ("seed", "alpha", "capacity_bytes"), [(1, 0.6, 200_000), (2, 0.8, 25_000), (3, 1.1, 80_000)]
)
def test_random_traces_with_unequal_sizes(name, seed, alpha, capacity_bytes):
    requests = random_trace(seed, alpha, 2000)
    ours, theirs = misses(name, capacity_bytes, requests), oracle_misses(name, capacity_bytes, requests)
    if TOLERANCE[name]:
        assert len(ours) == pytest.approx(len(theirs), rel=TOLERANCE[name])
    else:
        assert ours == theirs


@pytest.mark.parametrize("slots", [1, 10, 200])
def test_arc_on_equal_objects_of_any_size_is_arc_on_pages(slots):
    pages = random_trace(slots, 0.8, 1)
    requests = [(obj, 2**20) for obj, _ in pages]
    assert misses("ARC", slots * 2**20, requests) == oracle_misses("ARC", slots, pages)
