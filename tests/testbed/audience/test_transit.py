"""What the origin sent, interval by interval."""

import numpy as np
import pytest

from solvers.net.frames import PAYLOAD_SHARE
from testbed.experiment import choose_strategy
from testbed.results.measures.transit import describe_transit, spread
from testbed.simulator.simulate import run_engine
from tests.scenarios import experiment_of, link

LINKS = [link("origin", "a", "100Mbit")]


def transit_of(experiment, strategy="none", instant=False, compiled_from=np.inf):
    return run_engine(
        experiment, choose_strategy(experiment, strategy), instant, compiled_from=compiled_from
    )[1]


@pytest.mark.parametrize("compiled_from", [0, np.inf])
@pytest.mark.parametrize("instant", [False, True])
def test_the_busiest_twentieth_of_the_five_minutes_is_not_billed(tmp_path, instant, compiled_from):
    rows = [
        (0, "a", "first", 1),
        *((300 * n + 10, "a", n, (n + 1) * 300_000) for n in range(40)),
        (12_000, "a", "last", 1),
    ]
    experiment = experiment_of(tmp_path, LINKS, rows, simulator={"model": "flows"})
    transit = describe_transit(transit_of(experiment, "none", instant, compiled_from).transit)
    assert transit == pytest.approx(
        {"p95_bps": 38 * 8000, "peak_bps": 40 * 8000, "interval_s": 300}, rel=1e-4
    )


@pytest.mark.parametrize("keys", [{"simulator": {"model": "flows"}}, {"simulator": {"model": "packets"}}])
def test_a_full_link_is_the_peak_and_cross_traffic_does_not_count(tmp_path, keys):
    traffic = [{"from": "origin", "to": "a", "rate": "30Mbit", "start": "10s"}]
    rows = [(0, "a", "large", 60_000_000), (20, "a", "last", 1)]
    transit = transit_of(experiment_of(tmp_path, LINKS, rows, traffic=traffic, **keys)).transit
    assert transit.sent_bytes.sum() == pytest.approx(60e6)
    assert describe_transit(transit)["peak_bps"] == pytest.approx(100e6 * PAYLOAD_SHARE, rel=0.03)
    assert describe_transit(transit)["interval_s"] == 1


@pytest.mark.parametrize("instant", [False, True])
@pytest.mark.parametrize("admission", ["off", "wait"])
def test_fills_in_the_measured_time_count_and_the_first_does_not(tmp_path, instant, admission):
    rows = [(second, "a", second // 10, 1_000_000) for second in range(20)]
    keys = {
        "strategy": {"demand": "known", "epoch": "10s", "admission": admission},
        "caches": {"capacity": "1MB"},
    }
    record = transit_of(experiment_of(tmp_path, LINKS, rows, **keys), "popular", instant)
    assert record.placement_bytes == 2_000_000
    assert record.transit.sent_bytes.sum() == pytest.approx(1_000_000)


def test_transfers_are_spread_over_the_intervals_that_they_span():
    transit = spread(np.arange(4.0), *np.array([(-1, 1, 100), (0.5, 2.5, 80), (2.2, 2.2, 7)]).T)
    assert transit.sent_bytes == pytest.approx([70, 40, 27])
