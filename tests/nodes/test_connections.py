"""A cache keeps its connections, and loses no request to one that has gone."""

import os
import signal
import time

import pytest

from solvers.net.tcp import Tcp
from solvers.online.local import NoCaching
from tests.nodes.rig import ORIGIN, Rig, eventually
from tests.nodes.source import Source

SIZES = [300_000, 0, 2_000_000]


def connections(rig, site):
    figures = rig.settled(site)
    return figures["peer_connections"]["measured"], figures["peer_requests"]["measured"]


@pytest.mark.parametrize(("keepalive_s", "opened"), [(60, 1), (0, 4)])
def test_whole_files_empty_ones_and_ranges_share_a_connection(tmp_path, keepalive_s, opened):
    with Rig(tmp_path, SIZES, [0], NoCaching(), tcp=Tcp(keepalive_s)) as rig:
        assert (
            rig.get(1, 2, headers={"Range": "bytes=1000000-1000999"}).content
            == rig.body(2)[1_000_000:][:1000]
        )
        rig.settled(1)
        assert [rig.get(1, obj).content for obj in range(3)] == [rig.body(obj) for obj in range(3)]
        assert connections(rig, ORIGIN) == (opened, 4)


def test_an_idle_connection_is_kept_only_so_long(tmp_path):
    with Rig(tmp_path, SIZES, [0], tcp=Tcp(0.2)) as rig:
        rig.get(1, 0)
        time.sleep(0.3)
        rig.get(1, 0)
        assert connections(rig, ORIGIN) == (2, 2)


def test_a_peer_that_refuses_keeps_its_connection(tmp_path):
    with Rig(tmp_path, SIZES, [0, 10**7], redirects={1: 2}) as rig:
        assert [rig.get(1, 0).headers["Cachebed-Served"] for _ in range(3)] == ["origin"] * 3
        assert connections(rig, 2) == connections(rig, ORIGIN) == (1, 3)


def test_a_source_that_was_restarted_costs_no_fallback(tmp_path):
    with Rig(tmp_path, SIZES, [0]) as rig:
        rig.get(1, 0)
        os.kill(rig.worker(ORIGIN), signal.SIGKILL)
        eventually(lambda: (figures := rig.answers(ORIGIN)) and not figures["peer_requests"]["measured"])
        assert rig.get(1, 0).content == rig.body(0)
        assert rig.settled(1)["fallbacks"] == 0


def test_nor_does_one_that_closes_just_as_it_is_asked(tmp_path):
    def once(reply):
        reply.send()
        reply.hang()

    with Source(SIZES, once) as peer, Rig(tmp_path, SIZES, [0, 0], redirects={1: peer.endpoint}) as rig:
        assert [rig.get(1, 0).headers["Cachebed-Served"] for _ in range(3)] == ["peer"] * 3
        assert (len(peer.requests), rig.settled(1)["fallbacks"]) == (3, 0)
