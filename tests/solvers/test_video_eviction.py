"""The policies that know of sessions, and of coalesced requests."""

from solvers.eviction.lru_mad import LruMad
from solvers.registry import EVICTION_POLICIES
from tests.scenarios import experiment_of, link
from tests.testbed.simulator.test_simulate import run


def test_avic_keeps_what_sessions_will_reach_and_beats_lru(tmp_path):
    def hit_rate(eviction):
        experiment = experiment_of(
            tmp_path,
            [link("origin", "a", "10Gbit")],
            caches={"capacity": "300MB"},
            catalogue={"objects": 100, "duration": "5min", "segment": "10s", "ladder": ["2Mbit"]},
            workload={"alpha": 0.9, "rate": 0.1, "warmup": 200, "requests": 600},
            viewers={},
            strategy={"eviction": eviction},
        )
        return run(experiment, "local", instant=True)[0]["byte_hit_rate"]

    assert hit_rate("avic") > hit_rate("lru") + 0.1


def test_lru_mad_keeps_the_object_whose_miss_would_hold_up_a_crowd():
    def victim(policy):
        for obj, requests_s in enumerate([[0.0], [10 + n / 20 for n in range(10)], [20.0]]):
            for now_s in requests_s:
                policy.request(obj, now_s)
            policy.insert(obj, 1, requests_s[0] + 1)
        policy.request(0, 30.0)
        return policy.insert(3, 1, 40.0)

    assert (victim(LruMad(3)), victim(EVICTION_POLICIES["lru"](3))) == ([2], [1])
