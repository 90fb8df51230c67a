import os
import random
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import pytest

from solvers.online.local import NoCaching
from solvers.strategy import Keep, OnlineStrategy
from tests.nodes.rig import ORIGIN, Relaying, Rig, eventually
from tests.nodes.source import Source, gated

A, B, C, HUGE = range(4)
SIZES = [60_000, 101_000, 50_000, 30_000_000]
LARGE, SMALL, BEHIND_LARGE, HOLDS_ONE_HUGE = 1, 2, 3, 4


def served(response):
    return response.headers["Cachebed-Served"], int(response.headers["Cachebed-Source"])


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path, SIZES, [10**6, 100_000, 10**6, SIZES[HUGE]], redirects={BEHIND_LARGE: LARGE}) as rig:
        yield rig


def test_a_second_request_is_a_hit(rig):
    assert [served(rig.get(LARGE, obj)) for obj in (A, B, A, B)] == [("origin", 0)] * 2 + [("local", 1)] * 2


def test_an_object_larger_than_the_cache_is_served_and_evicts_nothing(rig):
    responses = [rig.get(SMALL, obj) for obj in (A, B, A)]
    assert [served(response)[0] for response in responses] == ["origin", "origin", "local"]
    assert [response.content for response in responses] == [rig.body(obj) for obj in (A, B, A)]
    assert [path.name for path in rig.store(SMALL).iterdir()] == ["1"]


def test_eviction_frees_the_disk(rig):
    rig.get(SMALL, A)
    rig.get(SMALL, C)
    assert [path.name for path in rig.store(SMALL).iterdir()] == ["3"]
    figures = rig.settled(SMALL)
    assert (figures["stored_objects"], figures["stored_bytes"], figures["capacity_bytes"]) == (
        1,
        50_000,
        100_000,
    )


def test_eviction_does_not_break_a_transfer(rig):
    rig.get(HOLDS_ONE_HUGE, HUGE)
    paused = rig.get(HOLDS_ONE_HUGE, HUGE, stream=True)
    rig.get(HOLDS_ONE_HUGE, A)
    assert rig.held(HOLDS_ONE_HUGE) == [A]
    assert rig.statistics(HOLDS_ONE_HUGE)["active"] >= 1
    assert paused.content == rig.body(HUGE)


@pytest.mark.parametrize("damage", [lambda path: path.unlink(), lambda path: path.write_bytes(b"short")])
def test_a_damaged_file_is_fetched_again(rig, damage):
    rig.get(LARGE, A)
    damage(rig.store(LARGE) / "1")
    response = rig.get(LARGE, A)
    assert (served(response), response.content) == (("origin", 0), rig.body(A))


def test_a_peer_serves_what_it_holds_and_turns_the_rest_away(rig):
    rig.get(LARGE, A)
    before = rig.settled(BEHIND_LARGE)["fallbacks"]
    assert served(rig.get(BEHIND_LARGE, A)) == ("peer", LARGE)
    assert served(rig.get(BEHIND_LARGE, B)) == ("origin", ORIGIN)
    assert rig.settled(BEHIND_LARGE)["fallbacks"] == before + 1
    assert rig.held(LARGE) == [A]


def test_demand_counts_viewers_since_the_last_call(rig):
    for site, obj in [(LARGE, A), (LARGE, C), (LARGE, A), (BEHIND_LARGE, A)]:
        rig.get(site, obj)
    rig.fill(LARGE, [B])
    keys, shares, times_s = zip(*rig.control(LARGE, "demand").json()["requests"], strict=True)
    assert (keys, shares) == ((A, C, A), (1, 1, 1))
    assert times_s[0] < times_s[1] < times_s[2]
    assert rig.control(LARGE, "demand").json() == {"requests": []}


def test_placement_never_evicts(rig):
    assert rig.fill(SMALL, [A, A]).json() == {"objects": [A]}
    refusal = rig.fill(SMALL, [A, C])
    assert (refusal.status_code, rig.held(SMALL)) == (507, [A])
    assert "the room for object 3" in refusal.json()["error"]
    assert rig.fill(SMALL, [C]).json() == {"objects": [C]}


def test_a_copy_that_a_later_plan_leaves_out_is_cached_like_any_other(rig):
    rig.fill(SMALL, [C])
    rig.fill(SMALL, [])
    rig.get(SMALL, A)
    rig.get(SMALL, C)
    assert rig.held(SMALL) == [C]


def test_bad_orders_are_explained(rig):
    for objects in (None, [4], [-1], ["1"], [True], 1):
        response = rig.fill(SMALL, objects)
        assert response.status_code == 400
        assert "from 0 to 3" in response.json()["error"]


def test_simultaneous_requests_share_one_fetch_and_stream_from_its_first_bytes(tmp_path):
    gate = threading.Event()
    with (
        Source(SIZES, gated(gate, 1000), site=ORIGIN) as origin,
        Rig(tmp_path, SIZES, [10**6], redirects={1: origin.endpoint}) as rig,
        ThreadPoolExecutor(8) as pool,
    ):
        responses = list(pool.map(lambda _: rig.get(1, A, stream=True), range(8)))
        assert [response.raw.read(1000) for response in responses] == [rig.body(A)[:1000]] * 8
        assert sorted(map(served, responses)) == [("delayed", ORIGIN)] * 7 + [("origin", ORIGIN)]
        # The reader that began the fetch leaves, and hundreds more arrive.
        responses.sort(key=served)
        responses.pop().close()
        crowd = [rig.get(1, A, stream=True) for _ in range(200)]
        assert rig.held(1) == []
        gate.set()
        assert {response.raw.read() for response in responses} == {rig.body(A)[1000:]}
        assert {response.content for response in crowd} == {rig.body(A)}
        assert (len(origin.requests), rig.held(1)) == (1, [A])


def test_without_caching_nothing_joins_and_each_fetch_has_a_port_of_its_own(tmp_path):
    gate = threading.Event()
    with (
        Source(SIZES, gated(gate, 1000), site=ORIGIN) as origin,
        Rig(tmp_path, SIZES, [10**6], NoCaching(), {1: origin.endpoint}) as rig,
    ):
        responses = [rig.get(1, A, stream=True) for _ in range(3)]
        gate.set()
        assert [(served(one), one.content) for one in responses] == [(("origin", 0), rig.body(A))] * 3
        assert len({port for port, _ in origin.requests}) == 3
        assert list(rig.store(1).iterdir()) == []


def test_placement_shares_a_viewers_fetch_and_stores_whatever_the_strategy_says(tmp_path):
    gate = threading.Event()
    with (
        Source(SIZES, gated(gate, 1000)) as peer,
        Rig(tmp_path, SIZES, [10**6, 0], OnlineStrategy(), {1: peer.endpoint}, absent=[0, 2]) as rig,
        ThreadPoolExecutor() as pool,
    ):
        first = rig.get(1, A, stream=True)
        placing = pool.submit(rig.fill, 1, [A, B])
        eventually(lambda: len(peer.requests) == 2)
        assert served(rig.get(1, B, stream=True)) == ("delayed", 2)
        gate.set()
        assert placing.result().json() == {"objects": [A, B]}
        assert first.content == rig.body(A)
        rig.get(1, C)
        assert rig.held(1) == [A, B]
        assert rig.settled(1)["fetched_from_caches"] == {
            "warmup": 0,
            "measured": 110_000,
            "placement": 101_000,
        }


@dataclass
class KeepsForOthers(Relaying):
    def keeps(self, site, obj, viewer, source, rng):
        return site != viewer and source == ORIGIN


def test_relays_pass_on_the_viewer_the_source_and_the_delay(tmp_path):
    gate = threading.Event()
    with (
        Source(SIZES, gated(gate, 1000), site=ORIGIN) as origin,
        Rig(tmp_path, SIZES, [10**6] * 3, KeepsForOthers(), {1: origin.endpoint, 2: 1, 3: 1}) as rig,
    ):
        responses = [rig.get(site, A, stream=True, headers={"Cachebed-Purpose": "warmup"}) for site in (2, 3)]
        gate.set()
        assert [served(response) for response in responses] == [("origin", ORIGIN), ("delayed", ORIGIN)]
        assert [response.content for response in responses] == [rig.body(A)] * 2
        assert [rig.held(site) for site in (1, 2, 3)] == [[A], [], []]
        assert served(rig.get(2, A)) == ("peer", 1)
        [(_, head)] = origin.requests
        assert "Cachebed-Viewer: 2\r\nCachebed-Purpose: warmup" in head


def test_bytes_agree_between_players_caches_and_origin(tmp_path):
    rng = random.Random(1)
    sizes = [0, *(rng.randrange(400_000) for _ in range(19))]
    rows = [(index * 0.004, rng.randrange(4), rng.randrange(20)) for index in range(150)]
    with Rig(tmp_path, sizes, [10**6, 0, 500_000], Relaying(), {2: 1, 3: 2}, verbose=True) as rig:
        assert rig.fill(3, [5]).ok
        outcomes = rig.replay(rows, warmup=50)
        origin, *caches = everyone = [rig.settled(site) for site in range(4)]
    assert [outcome.received_bytes for outcome in outcomes] == [sizes[obj] for _, _, obj in rows]
    assert {outcome.error for outcome in outcomes} == {None}
    for purpose, played in [("warmup", outcomes[:50]), ("measured", outcomes[50:]), ("placement", [])]:

        def total(daemons, name, purpose=purpose):
            return sum(figures[name][purpose] for figures in daemons)

        assert total(everyone, "sent_to_viewers") == sum(outcome.received_bytes for outcome in played)
        assert total(caches, "fetched_from_origin") == origin["sent_to_caches"][purpose] > 0
        assert total(caches, "fetched_from_caches") == total(caches, "sent_to_caches") > 0
    assert "GET /objects/6" in (tmp_path / "0.log").read_text()


@dataclass
class EveryOtherTime(OnlineStrategy):
    asked: int = 0

    def keeps(self, site, obj, viewer, source, rng):
        self.asked += 1
        return self.asked % 2 == 1


def test_a_seek_draws_the_decision_to_keep_once(tmp_path):
    with Rig(tmp_path, [600_000] * 4, [10**7], EveryOtherTime()) as rig:
        for obj in range(4):
            assert rig.get(1, obj, headers={"Range": "bytes=500000-"}).content == rig.body(obj)[500_000:]
            rig.settled(1)
        assert eventually(lambda: rig.held(1) == [0, 2])


@dataclass
class Fleeting(OnlineStrategy):
    def keeps(self, site, obj, viewer, source, rng):
        return Keep(ttl_s=[0.0, 1000.0][obj])


def test_a_copys_age_outlives_its_daemon(tmp_path):
    with Rig(tmp_path, [1000] * 2, [10**6], Fleeting()) as rig:
        assert [rig.get(1, obj).headers["Cachebed-Served"] for obj in (0, 1)] == ["origin"] * 2
        rig.settled(1)
        os.kill(rig.worker(1), signal.SIGKILL)
        eventually(lambda: (figures := rig.answers(1)) and not figures["fetches"])
        assert [rig.get(1, obj).headers["Cachebed-Served"] for obj in (0, 1)] == ["origin", "local"]
