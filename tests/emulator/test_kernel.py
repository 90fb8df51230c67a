"""Rates and delays so large in effect that they show even under software emulation."""

import os

import pytest

from solvers.net.frames import PAYLOAD_SHARE
from tests.emulator.live import run
from tests.scenarios import link, write_scenario
from tests.testbed.simulator.test_faults import event

pytestmark = pytest.mark.kernel


def test_a_slow_link_a_long_link_and_a_way_round_a_cut(tmp_path):
    links = [
        link("origin", "slow", "200kbit"),
        link("origin", "far", delay="500ms"),
        link("origin", "cut"),
        link("origin", "detour"),
        link("detour", "cut"),
    ]
    trace = [(0, "slow", "A", 200_000), (3, "far", "B", 1000), (6, "cut", "C", 50_000)]
    scenario = write_scenario(tmp_path, links, trace, events=[event(0.5, "cut-link", "origin", "cut")])
    [summary] = run(scenario)
    slow, far, _ = summary["rows"]
    ideal_s = 200_000 * 8 / 200e3 / PAYLOAD_SHARE
    assert 0.95 * ideal_s < float(slow["finish_s"]) < 1.4 * ideal_s
    # A handshake and a request: two round trips.
    assert 2.0 < float(far["ttfb_s"]) < 3.9
    assert {each["name"]: each["sent_bytes"] for each in summary["shapers"]}["detour -> cut"] > 50_000
    if os.environ.get("CACHEBED_TEST_KERNEL"):
        assert (summary["datapath"], summary["delay"]) == ("kernel", "netem")
