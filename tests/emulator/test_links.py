"""Links carry what the scenario says. A busy machine only adds time, so the best of a few tries counts."""

import os
import shutil

import pytest

from solvers.net.frames import FRAME_BYTES, PAYLOAD_BYTES
from testbed.emulator.network.devices import link_device
from tests.emulator.live import live
from tests.scenarios import cachebed_process, experiment_of, link, write_scenario

MEGABYTE, SMALL, QUARTER, TINY, LARGE = range(5)
SIZES = [1_000_000, 30_000, 250_000, 100, 2_500_000]
LINKS = [
    link("origin", "hub", "1.5Gbit"),
    link("hub", "down8", "8Mbit", reverse_rate="2Mbit"),
    link("hub", "up8", "40Mbit", reverse_rate="8Mbit"),
    link("hub", "forward", "20Mbit", reverse_rate="2Mbit"),
    link("backward", "hub", "2Mbit", reverse_rate="20Mbit"),
    link("hub", "slow", "500kbit"),
    link("hub", "far", "5 Mbit/s", delay="20ms"),
    link("hub", "near", "5000kbit"),
    link("hub", "lossy", "20Mbit", loss=0.03),
    link("hub", "gives", "100Mbit"),
    link("hub", "takes", "100Mbit"),
]


@pytest.fixture(scope="module")
def net(tmp_path_factory):
    folder = tmp_path_factory.mktemp("links")
    trace = [(0, "hub", obj, size) for obj, size in enumerate(SIZES)]
    sites = {"gives": {"peer_up": "4Mbit"}, "takes": {"peer_down": "4Mbit"}}
    with live(experiment_of(folder, LINKS, trace, sites=sites), folder / "logs") as running:
        yield running


def ideal_s(obj, rate_bps):
    return SIZES[obj] * 8 / rate_bps * FRAME_BYTES / PAYLOAD_BYTES


def fetch_s(net, site, obj, source, at_most_s):
    """The time of a lone fetch, tried again while it is over `at_most_s`."""
    if source == "origin":
        net.carry_out({})
    else:
        net.carry_out({source: [obj]}, [(site, obj, source, 1.0)])
    for _ in range(15):
        [outcome] = net.replay((0.05, site, obj))
        assert net.sources([outcome]) == [source]
        if outcome.finish_s <= at_most_s:
            break
    return outcome.finish_s


@pytest.mark.alone
@pytest.mark.parametrize(
    ("source", "site", "obj", "rate_bps"),
    [
        ("origin", "down8", MEGABYTE, 8e6),
        ("up8", "hub", MEGABYTE, 8e6),
        ("forward", "hub", QUARTER, 2e6),
        ("backward", "hub", QUARTER, 2e6),
        ("origin", "forward", LARGE, 20e6),
        ("origin", "backward", LARGE, 20e6),
        ("gives", "hub", QUARTER, 4e6),
        ("hub", "takes", QUARTER, 4e6),
    ],
)
def test_each_direction_and_peer_limit_has_its_own_rate(net, source, site, obj, rate_bps):
    expected_s = ideal_s(obj, rate_bps)
    assert fetch_s(net, site, obj, source, expected_s * 1.05) == pytest.approx(expected_s, rel=0.05)


@pytest.mark.alone
@pytest.mark.parametrize(("source", "site"), [("origin", "takes"), ("origin", "gives"), ("takes", "gives")])
def test_peer_limits_leave_other_traffic_alone(net, source, site):
    limited_s = ideal_s(MEGABYTE, 4e6)
    assert fetch_s(net, site, MEGABYTE, source, limited_s / 4) <= limited_s / 4


@pytest.mark.alone
def test_an_idle_slow_link_gives_no_free_burst(net):
    assert 0.44 < fetch_s(net, "slow", SMALL, "origin", 0.55) <= 0.55


@pytest.mark.alone
def test_delay_shows_in_time_to_first_byte(net):
    net.carry_out({})
    outcomes = net.replay(*[(0.12 * n, site, TINY) for n, site in enumerate(["far", "near"] * 6)])
    far_s, near_s = (min(outcome.ttfb_s for outcome in outcomes[first::2]) for first in (0, 1))
    # A request on a kept connection: one round trip.
    assert far_s - near_s == pytest.approx(2 * 0.020, abs=0.008)


@pytest.mark.kernel
def test_a_lossy_link_loses_frames_but_not_bytes(net):
    def retransmitted():
        names, values = (
            line.split() for line in net.execute("origin", "grep", "^Tcp", "/proc/net/snmp").splitlines()
        )
        return int(values[names.index("RetransSegs")])

    before = retransmitted()
    net.carry_out({})
    [outcome] = net.replay((0, "lossy", MEGABYTE))
    assert outcome.received_bytes == SIZES[MEGABYTE]
    assert retransmitted() - before >= 5


@pytest.mark.kernel
def test_tc_itself_shows_the_rates(net):
    def shown(site):
        index = net.network.link_index[net.network.path(net.sites[site], 0)[1], net.sites[site]]
        return net.execute(None, "tc", "qdisc", "show", "dev", f"q-{link_device(index)}")

    assert "rate 5Mbit" in shown("far")
    assert "rate 5Mbit" in shown("near")
    assert "rate 1500Mbit" in shown("hub")


def test_the_slowest_and_fastest_rates_can_be_shaped(tmp_path):
    links = [link("origin", "a", "10Tbit"), link("a", "b", "100bit", reverse_rate="1bit")]
    with live(experiment_of(tmp_path, links, sites={"a": {"peer_up": "1bit"}}), tmp_path / "logs") as net:
        assert net.sources(net.replay((0, "a", 0))) == ["origin"]


def test_tampered_shapers_make_the_run_not_valid(tmp_path):
    experiment = experiment_of(tmp_path, [link("origin", "a"), link("a", "b")])
    with live(experiment, tmp_path / "logs") as net:
        outcomes = net.replay((0, "b", 0))
        net.execute(None, "tc", "qdisc", "del", "dev", "q-link0", "root")
        net.execute(None, "tc", "qdisc", "del", "dev", "link1", "clsact")
        slower = ["tbf", "rate", "1Mbit", "burst", "3028", "limit", "30000"]
        net.execute(None, "tc", "qdisc", "change", "dev", "q-link2", "root", *slower)
        shaping = net.checks(outcomes)["shaping"]
    assert (shaping.name, shaping.ok) == ("shaping", False)
    assert "origin -> a: its token bucket is missing" in shaping.detail
    assert "a -> origin: the filter" in shaping.detail
    assert "a -> b: its rate is 1000000" in shaping.detail
    assert "b -> a" not in shaping.detail


@pytest.mark.parametrize(
    ("behaviour", "said"),
    [
        pytest.param("echo 'no such qdisc' >&2; exit 2", "no such qdisc", marks=pytest.mark.slow),
        ("exit 0", "could not shape origin -> a"),
    ],
)
def test_a_run_is_refused_when_tc_fails_aloud_or_in_silence(tmp_path, behaviour, said):
    broken = tmp_path / "tc"
    real = shutil.which("tc", path=f"{os.environ['PATH']}:/usr/sbin:/sbin")
    broken.write_text(f'#!/bin/sh\nif [ "$1" = -batch ]; then {behaviour}; fi\nexec {real} "$@"\n')
    broken.chmod(0o755)
    scenario = write_scenario(tmp_path, [link("origin", "a")])
    environment = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    done = cachebed_process("run", scenario, "--out", tmp_path / "out", env=environment)
    assert done.returncode == 1
    assert said in done.stderr
    assert "Traceback" not in done.stderr
    assert not list(tmp_path.glob("out/*/summary.json"))
