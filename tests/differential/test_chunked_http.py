"""What a real client gets from caches that hold chunks."""

import pickle
import random
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from controller.openflow.flows import REDIRECT
from nodes.content import Content
from testbed.experiment import choose_strategy
from tests.differential.rig import ControlledRig
from tests.nodes.rig import eventually
from tests.scenarios import experiment_of, link

LINKS = [link("origin", "a"), link("a", "b")]
A, B = 1, 2


@contextmanager
def running(folder, sizes, chunk, capacity="100MB", name="local", **strategy):
    rows = [(0, site, f"f{n}", size) for n, size in enumerate(sizes) for site in "ab"]
    caches = {"capacity": capacity, "chunk": chunk}
    experiment = experiment_of(folder, LINKS, rows, caches=caches, strategy=strategy)
    with ControlledRig(experiment, choose_strategy(experiment, name)) as rig:
        rig.controller.place()
        rig.bytes_of = lambda title, part: Content(experiment.seed).read(title, part.start, len(part))
        yield rig


def ranged(rig, site, title, part):
    response = rig.get(site, title, headers={"Range": f"bytes={part.start}-{part.stop - 1}"})
    assert response.content == rig.bytes_of(title, part)
    return response.headers["Cache-Status"]


def fetched_bytes(rig, site):
    return rig.settled(site)["fetched_from_origin"]["measured"]


def test_a_range_moves_only_its_chunks_and_the_status_says_so(tmp_path):
    with running(tmp_path, [1_050_000], "100kB") as rig:
        assert ranged(rig, A, 0, range(499_999, 600_001)) == '"a"; fwd=uri-miss'
        # The response ends with the first byte of chunk 6, whose fetch goes on.
        assert fetched_bytes(rig, A) == 300_000
        assert rig.stores()[A] == [4, 5, 6]
        assert ranged(rig, A, 0, range(400_000, 700_000)) == '"a"; hit'
        assert ranged(rig, A, 0, range(650_000, 1_050_000)) == '"a"; fwd=partial'
        assert fetched_bytes(rig, A) == 650_000
        assert "Cache-Status" not in rig.get(0, 0).headers


@pytest.mark.parametrize("keys", [{}, {"prefetch": 2, "prefix": "0.1s"}])
def test_every_byte_is_right_while_chunks_are_evicted_under_their_readers(tmp_path, keys):
    sizes, rng = [300_001, 65_536, 1, 777_777], random.Random(1)
    asked = [
        (
            rng.choice([A, B]),
            title := rng.randrange(4),
            range(*sorted(rng.sample(range(sizes[title] + 1), 2))),
        )
        for _ in range(150)
    ]
    with running(tmp_path, sizes, "32768B", "100kB", "lce", **keys) as rig, ThreadPoolExecutor(6) as pool:
        statuses = list(pool.map(lambda each: ranged(rig, *each), asked))
        assert {'"a"; hit', '"b"; fwd=uri-miss'} <= set(statuses)
        assert all(0 < rig.settled(site)["stored_bytes"] <= 100_000 for site in (A, B))


def test_switch_rules_go_by_range_however_many_chunks_there_are(tmp_path):
    with running(tmp_path, [2_000_000], "20kB", name="hash") as rig:
        assert rig.chunk_sources(A, 0) == [0] * 100
        tables = pickle.loads(rig.addressing.tables.read_bytes())
    assert sum(match[:2] == (REDIRECT, 2) for site in (A, B) for match in tables[site]) == 3


def test_a_directory_sends_a_miss_to_a_peer_only_for_the_chunks_that_it_holds(tmp_path):
    with running(tmp_path, [2_000_000], "20kB", name="rand-coop") as rig:
        ranged(rig, A, 0, range(1_000_000, 1_200_000))
        assert rig.chunk_sources(B, 0) == [0] * 50 + [A] * 10 + [0] * 40
        assert rig.settled(B)["fallbacks"] == 0


def test_a_viewer_who_leaves_stops_the_fetch(tmp_path):
    with running(tmp_path, [50_000_000], "100kB") as rig:
        with socket.socket() as viewer:
            viewer.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 50_000)
            viewer.connect(rig.addressing.of_site(A))
            viewer.sendall(b"GET /objects/1 HTTP/1.1\r\nHost: a\r\n\r\n")
            assert len(viewer.makefile("rb").read(250_000)) == 250_000
        assert 300_000 <= fetched_bytes(rig, A) <= 800_000


@pytest.mark.parametrize(
    "hint",
    [
        {"headers": {"CMCD-Request": 'bl=2100,nor="2",su'}},
        {"params": {"CMCD": 'br=400,nor="..%2Fobjects%2F2"'}},
    ],
)
def test_what_a_player_says_comes_next_is_fetched_ahead(tmp_path, hint):
    with running(tmp_path, [1000, 2000], "100kB", prefetch=1) as rig:
        for nonsense in ('nor="9"', 'nor="http://[x"', "nor=2"):
            assert rig.get(A, 0, headers={"CMCD-Request": nonsense}).ok
        assert fetched_bytes(rig, A) == 1000
        assert rig.get(A, 0, **hint).ok
        eventually(lambda: fetched_bytes(rig, A) == 3000)
        assert (rig.settled(A)["unclaimed"]["measured"], rig.stores()[A]) == (2000, [0])
        response = rig.get(A, 1)
        assert (response.content, response.headers["Cachebed-Served"]) == (
            rig.bytes_of(1, range(2000)),
            "origin",
        )
        assert (fetched_bytes(rig, A), rig.settled(A)["unclaimed"]["measured"]) == (3000, 0)
        assert rig.stores()[A] == [0, 1]
