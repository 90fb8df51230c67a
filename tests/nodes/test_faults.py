import os
import resource
import signal
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import requests

from nodes.http.protocol import LAUNCHER_DEATHS
from solvers.cache.core import COPIES_AT_ONCE
from solvers.cache.spare_room import CachesInSpareRoom
from solvers.online.coop import RandCoop
from solvers.strategy import OnlineStrategy
from tests.nodes.rig import ORIGIN, CommandRig, Rig, eventually
from tests.nodes.source import Source, gated

SIZES = [300_000] * 4
DIES, FALLS_SILENT, TALKS_NONSENSE, SENDS_ANOTHER = range(4)
BROKEN_OFF = requests.exceptions.ChunkedEncodingError


def misbehave(reply):
    if reply.obj == TALKS_NONSENSE:
        reply.connection.sendall(b"nonsense\r\n")
    elif reply.obj == SENDS_ANOTHER:
        reply.connection.sendall(b'HTTP/1.1 200 OK\r\nContent-Length: 300000\r\nETag: "other"\r\n\r\nabc')
    else:
        reply.send(100_000)
        if reply.obj == FALLS_SILENT:
            reply.hang()


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


def test_a_failing_peer_costs_a_fallback_that_resumes(tmp_path):
    with (
        Source(SIZES, misbehave) as peer,
        Rig(
            tmp_path, SIZES, [10**7, 0, 0], redirects={1: peer.endpoint, 3: 2}, absent=[2], timeout_s=6
        ) as rig,
    ):
        for obj in range(4):
            assert rig.get(1, obj).content == rig.body(obj)
            assert (rig.store(1) / str(obj + 1)).read_bytes() == rig.body(obj)
        figures = rig.settled(1)
        assert (figures["fetches"], figures["fallbacks"]) == (4, 4)
        assert figures["fetched_from_caches"]["measured"] == 200_000
        assert rig.settled(ORIGIN)["sent_to_caches"]["measured"] == 1_000_000

        refused = rig.get(3, 0)
        assert (refused.headers["Cachebed-Served"], refused.content) == ("origin", rig.body(0))
        assert rig.settled(3)["fallbacks"] == 1


def test_with_the_origin_down_too_a_broken_transfer_is_never_whole(tmp_path):
    with (
        Source(SIZES, misbehave) as peer,
        Rig(tmp_path, SIZES, [10**7, 0], redirects={1: peer.endpoint}, absent=[ORIGIN, 2]) as rig,
    ):
        for _ in range(2):
            with pytest.raises(BROKEN_OFF):
                rig.get(1, DIES)
        assert rig.get(1, TALKS_NONSENSE).status_code == 502
        refusal = rig.fill(1, [DIES])
        assert refusal.status_code == 502
        assert "object 1 could not be fetched" in refusal.json()["error"]
        assert rig.settled(1)["stored_objects"] == 0
        assert [path.name for path in rig.store(1).iterdir()] == ["order"]


def test_a_worker_killed_mid_write_comes_back_with_its_whole_objects(tmp_path):
    gate = threading.Event()
    gate.set()
    with (
        Source(SIZES, gated(gate, 1000)) as peer,
        Rig(tmp_path, SIZES, [10**7, 0], redirects={1: peer.endpoint}, absent=[ORIGIN, 2]) as rig,
    ):
        rig.get(1, 0)
        gate.clear()
        cut = rig.get(1, 1, stream=True)
        os.kill(rig.worker(1), signal.SIGKILL)
        with pytest.raises(BROKEN_OFF):
            _ = cut.content
        gate.set()
        eventually(lambda: rig.answers(1))
        assert "site 'site-1' was killed by signal 9" in (tmp_path / LAUNCHER_DEATHS).read_text()
        assert rig.held(1) == [0]
        assert [path.name for path in rig.store(1).iterdir()] == ["1"]
        again = [rig.get(1, obj) for obj in (0, 1)]
        assert [response.headers["Cachebed-Served"] for response in again] == ["local", "peer"]
        assert [response.content for response in again] == [rig.body(0), rig.body(1)]
        assert len({port for port, _ in peer.requests}) == 3


def test_a_write_that_fails_stores_nothing(tmp_path):
    """A limit on file size stands in for a full disk, which takes root to arrange."""
    with Rig(tmp_path, [2_000_000, 1000], [10**7]) as rig:
        resource.prlimit(rig.worker(1), resource.RLIMIT_FSIZE, (1_000_000, 1_000_000))
        with pytest.raises(BROKEN_OFF):
            rig.get(1, 0)
        assert rig.get(1, 1).content == rig.body(1)
        assert [path.name for path in rig.store(1).iterdir()] == ["2"]


def test_the_launcher_names_a_daemon_that_cannot_start_again_and_stops_the_rest(tmp_path):
    with CommandRig(tmp_path, SIZES, [0]) as rig:
        processes = [rig.worker(site) for site in (0, 1)]
        rig.store(1).rmdir()
        rig.store(1).touch()
        os.kill(rig.worker(1), signal.SIGKILL)
        assert rig.launcher.wait(10) == 1
        assert "site 'site-1' exited with status 1" in rig.launcher.stderr.read()
        eventually(lambda: not any(map(is_running, processes)))


@pytest.mark.parametrize(("stop", "status"), [(signal.SIGTERM, 0), (signal.SIGKILL, -9)])
def test_nothing_outlives_the_launcher(tmp_path, stop, status):
    with CommandRig(tmp_path, [50_000_000], [0]) as rig, rig.get(1, 0, stream=True):
        processes = [rig.worker(site) for site in (0, 1)]
        rig.launcher.send_signal(stop)
        assert rig.launcher.wait(10) == status
        eventually(lambda: not any(map(is_running, processes)))


@pytest.mark.slow
def test_a_stream_of_over_thirty_seconds_completes_while_statistics_answer(tmp_path):
    def trickle(reply):
        for second in range(32):
            reply.send(second * 1000 + 1)
            time.sleep(1)
        reply.send()

    with (
        Source(SIZES, trickle) as peer,
        Rig(tmp_path, SIZES, [10**7, 0], redirects={1: peer.endpoint}, absent=[ORIGIN, 2]) as rig,
        ThreadPoolExecutor() as pool,
    ):
        playing = pool.submit(rig.replay, [(0.0, 1, 0)])
        for progress in (5_000, 15_000, 25_000):
            eventually(lambda least=progress: rig.statistics(1)["sent_to_viewers"]["measured"] > least, 30)
            assert rig.statistics(1)["active"] == 2
        [outcome] = playing.result()
    assert (outcome.served, outcome.received_bytes) == ("peer", SIZES[0])
    assert outcome.finish_s > 30


def test_a_full_disk_is_counted_as_a_fault_of_the_machine_and_a_dead_peer_is_not(tmp_path):
    with Rig(tmp_path, [2_000_000], [10**7, 0], redirects={1: 2}, absent=[2]) as rig:
        resource.prlimit(rig.worker(1), resource.RLIMIT_FSIZE, (1_000_000, 1_000_000))
        with pytest.raises(BROKEN_OFF):
            rig.get(1, 0)
        figures = rig.settled(1)
        assert (figures["fallbacks"], figures["faults"]) == (1, {"File too large": 1})
        rig.store(1).rmdir()
        assert rig.get(1, 0).status_code == 500
        assert rig.settled(1)["faults"]["No such file or directory"] == 1


@pytest.mark.parametrize(("first_bytes", "direct"), [(1000, ()), (None, {1})])
def test_a_slow_origin_gets_the_whole_timeout(tmp_path, first_bytes, direct):
    def pause(reply):
        if first_bytes:
            reply.send(first_bytes)
        time.sleep(2.2)
        reply.send()

    with (
        Source(SIZES, pause, site=ORIGIN) as origin,
        Rig(tmp_path, SIZES, [10**7], redirects={1: origin.endpoint}, timeout_s=4, direct=direct) as rig,
    ):
        assert rig.get(1, 0).content == rig.body(0)
        assert rig.settled(1)["fallbacks"] == 0


def test_bytes_that_a_cache_gave_up_on_are_not_counted_as_delivered(tmp_path):
    with Rig(tmp_path, [1_000_000], [0]) as rig:
        with socket.socket() as connection:
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
            connection.bind(("127.0.1.2", 0))
            connection.connect(rig.addressing.of_site(ORIGIN))
            connection.sendall(b"GET /objects/1 HTTP/1.1\r\nHost: origin\r\nCachebed-Fetcher: 1\r\n\r\n")
            eventually(lambda: rig.statistics(ORIGIN)["sent_to_caches"]["measured"] > 50_000)
        figures = rig.settled(ORIGIN)
    delivered = figures["sent_to_caches"]["measured"] - figures["undelivered_to_caches"]["measured"]
    assert figures["delivered_to_site"]["1"] == delivered < 20_000


def test_a_cache_that_cannot_reach_the_directory_says_so(tmp_path):
    with Rig(tmp_path, SIZES, [10**7], RandCoop(), channel="nobody.sock") as rig:
        assert rig.get(1, 0).content == rig.body(0)
        assert rig.settled(1)["acted_alone"] == 1


def test_a_new_plan_replaces_the_copies_that_the_last_one_ordered(tmp_path):
    gate, sizes = threading.Event(), [2000] * 8
    with (
        Source(sizes, gated(gate, 1000)) as peer,
        Rig(tmp_path, sizes, [14_000, 0], OnlineStrategy(), {1: peer.endpoint}, absent=[ORIGIN, 2]) as rig,
    ):
        assert rig.control(1, "plan", planned=[*range(7)], fetch=[*range(7)], keep=[]).ok
        eventually(lambda: len(peer.requests) == COPIES_AT_ONCE)
        assert rig.control(1, "plan", planned=[0, 7], fetch=[0, 7], keep=[]).ok
        gate.set()
        assert rig.control(1, "filled").json()["objects"] == [0, 7]
        assert len(peer.requests) == COPIES_AT_ONCE + 1


def test_spare_room_caches_around_a_plans_copies_in_a_new_worker_too(tmp_path):
    with Rig(tmp_path, [1000] * 4, [2000], CachesInSpareRoom()) as rig:
        rig.control(1, "plan", planned=[0], fetch=[0], keep=[])
        rig.control(1, "filled")
        os.kill(rig.worker(1), signal.SIGKILL)
        eventually(lambda: (tmp_path / LAUNCHER_DEATHS).exists() and rig.answers(1))
        for obj in (1, 2, 3):
            rig.get(1, obj)
        assert rig.held(1) == [0, 3]
