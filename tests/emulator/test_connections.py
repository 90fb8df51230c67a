"""Kept connections on the wire, cross traffic, and admission by viewing."""

import subprocess
import sys
from pathlib import Path

import pytest

from testbed.emulator.real_programs import missing
from tests.emulator.live import live, run, wait_until
from tests.scenarios import experiment_of, link, write_scenario

#: Notes each SYN that leaves a host, from a raw capture of its frames.
CAPTURE = """
import socket, sys
wire = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(3))
with open(sys.argv[1], "w") as seen:
    while True:
        frame, (device, *_) = wire.recvfrom(64)
        if device != "lo" and frame[23] == socket.IPPROTO_TCP and frame[47] == 2:
            print("SYN", file=seen, flush=True)
"""


@pytest.mark.parametrize(
    "server", ["cachebed", *(pytest.param(name, marks=pytest.mark.slow) for name in ("nginx", "varnish"))]
)
def test_a_dozen_misses_take_one_handshake(tmp_path, server):
    assert server == "cachebed" or not missing(server), "run scripts/setup --real"
    caches = {"capacity": "10MB", "server": server}
    experiment = experiment_of(
        tmp_path, [link("origin", "a")], caches=caches, catalogue={"objects": 12, "size": "20kB"}
    )
    (script := tmp_path / "capture.py").write_text(CAPTURE)
    with live(experiment, tmp_path / "logs", "local") as net:
        seen = tmp_path / "seen"
        net.execute("a", "sh", "-c", '"$@" >/dev/null 2>&1 &', "-", sys.executable, str(script), str(seen))
        wait_until(seen.exists)
        for obj in range(12):
            net.execute(
                "a",
                "curl",
                "--fail",
                "--noproxy",
                "*",
                "-o",
                "/dev/null",
                f"http://127.0.0.1/objects/{obj + 1}",
            )
        assert seen.read_text() == "SYN\n"
        assert net.statistics("origin")["peer_requests"]["measured"] == 12


def test_cross_traffic_takes_its_share_and_is_accounted_for(tmp_path):
    """A steady rate leaves a third of one link, and a greedy flow half of the other."""
    links = [link("origin", site, "6Mbit", delay="5ms") for site in "ab"]
    traffic = [{"from": "origin", "to": "a", "rate": "4Mbit"}, {"from": "origin", "to": "b", "flows": 1}]
    trace = [(0, "a", 0, 1000), (1, "a", 1, 750_000), (1, "b", 1, 750_000)]
    [summary] = run(write_scenario(tmp_path, links, trace, traffic=traffic))
    assert all(float(row["finish_s"]) > 1.4 for row in summary["rows"][1:])
    assert (summary["origin_bytes"], summary["connections"]) == (1_501_000, {"opened": 2, "fetches": 3})


@pytest.mark.slow
def test_bbr_and_slow_start_after_idle_reach_the_hosts(tmp_path):
    if "bbr" not in Path("/proc/sys/net/ipv4/tcp_available_congestion_control").read_text():
        subprocess.run(["modprobe", "tcp_bbr"], check=True)
    network = {"links": [link("origin", "a")], "congestion_control": "bbr", "slow_start_after_idle": True}
    with live(experiment_of(tmp_path, [], network=network), tmp_path / "logs") as net:
        net.replay((0, "a", 0))
        assert " bbr " in net.execute("origin", "ss", "--tcp", "--info")
        assert net.execute("origin", "cat", "/proc/sys/net/ipv4/tcp_slow_start_after_idle") == "1\n"


def test_a_viewing_in_segments_waits_once_and_is_not_paced(tmp_path):
    """The link has room for one viewing, which holds it for its 3 s and two more."""
    keys = {"catalogue": {"bitrate": "1Mbit", "segment": "1s"}, "strategy": {"admission": "wait"}}
    trace = [(0, "a", 0, 375_000), (0.5, "a", 1, 375_000)]
    [summary] = run(write_scenario(tmp_path, [link("origin", "a", "2Mbit")], trace, **keys))
    waits_s = [float(row["wait_s"]) for row in summary["rows"]]
    assert ([wait_s > 4 for wait_s in waits_s if wait_s], summary["admission"]["streams"]) == ([True], 2)
    assert summary["connections"]["opened"] == 1
