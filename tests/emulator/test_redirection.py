import re
import time
from pathlib import Path

import pytest

from solvers.net.addresses import object_address, site_address
from tests.emulator.live import live, wait_until
from tests.scenarios import experiment_of, link

SMALL, BIG, OTHER_BIG = range(3)
SIZES = [2_000, 1_500_000, 1_500_000]
RING = [link("origin", "a", "8Mbit"), link("a", "b", "8Mbit"), link("b", "c"), link("c", "origin")]


@pytest.fixture(scope="module")
def net(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ring")
    trace = [(0, "a", obj, size) for obj, size in enumerate(SIZES)]
    # Under software emulation, hundreds of requests take minutes.
    experiment = experiment_of(folder, RING, trace, player={"timeout": "600s"})
    with live(experiment, folder / "logs") as running:
        yield running


def rule_packets(net, site, obj):
    flows = net.ofctl("dump-flows", site, f"table=1,ip,nw_dst={object_address(obj)}")
    return sum(map(int, re.findall(r"n_packets=(\d+)", flows)))


@pytest.mark.kernel
def test_the_switch_does_the_redirecting(net):
    net.carry_out({"b": [SMALL]}, [("a", SMALL, "b", 1.0)])
    assert rule_packets(net, "a", SMALL) == 0
    assert net.sources(net.replay((0, "a", SMALL))) == ["b"]
    wait_until(lambda: rule_packets(net, "a", SMALL) > 0)

    fallbacks = net.statistics("a")["fallbacks"]
    net.ofctl("del-flows", "a", f"table=1,ip,nw_dst={object_address(SMALL)}")
    assert net.sources(net.replay((0, "a", SMALL))) == ["origin"]
    assert net.statistics("a")["fallbacks"] == fallbacks


def test_control_routes_are_out_of_reach_of_other_sites_and_of_the_machine(net):
    def status(site, *request):
        return net.execute(
            site, "curl", "-s", "--noproxy", "*", "-o", "/dev/null", "-w", "%{http_code}", *request
        )

    net.carry_out({"b": [SMALL]})
    url = f"http://{site_address(net.sites['b'])}"
    for site in ("a", "b"):
        assert status(site, f"{url}/statistics") == "200"
        assert status(site, f"{url}/control/objects") == "404"
        assert status(site, "--data", "{}", f"{url}/control/demand") == "404"
    assert net.statistics("b")["stored_objects"] == 1

    # No device leads out, so the only way in is a socket's file, in a folder that is the user's alone.
    for site in (None, "b"):
        assert net.execute(site, "readlink", "/proc/self/ns/net").strip() != str(
            Path("/proc/self/ns/net").readlink()
        )
    assert net.execute(None, "ip", "-oneline", "address", "show", "scope", "global") == ""
    folder = Path(net.execute(None, "pwd").strip())
    for path in (folder, folder / f"site-{net.sites['b']}.sock"):
        assert path.stat().st_mode & 0o077 == 0


def test_one_site_fetches_from_two_peers_at_once(net):
    net.carry_out({"b": [BIG], "c": [OTHER_BIG]}, [("a", BIG, "b", 1.0), ("a", OTHER_BIG, "c", 1.0)])
    outcomes = net.replay((0, "a", BIG), (0, "a", OTHER_BIG))
    assert net.sources(outcomes) == ["b", "c"]
    assert max(outcome.ttfb_s for outcome in outcomes) < min(outcome.finish_s for outcome in outcomes)


def test_a_new_plan_does_not_break_a_download(tmp_path):
    """The link is slow, so that the downloads outlast the change of plan under software emulation too."""
    links = [link("origin", "b"), link("origin", "c"), link("a", "b", "300kbit"), link("a", "c")]
    with live(experiment_of(tmp_path, links, [(0, "a", 0, 150_000)]), tmp_path / "logs") as net:
        net.carry_out({"b": [0], "c": [0]}, [("a", 0, "b", 1.0)])
        net.start(*[(0, "a", 0)] * 2)
        # Two fetches and two transfers to viewers, which start with the first bytes.
        wait_until(lambda: net.statistics("a")["active"] == 4)
        net.carry_out({"c": [0]}, [("a", 0, "c", 1.0)])
        assert net.statistics("a")["fetched_from_caches"]["measured"] < 300_000
        assert net.sources(net.outcomes()) == ["b"] * 2
        assert net.sources(net.replay((0, "a", 0))) == ["c"]
        assert net.statistics("a")["fallbacks"] == 0


@pytest.mark.kernel
def test_a_route_to_a_peer_without_the_object_costs_a_fallback(net):
    net.carry_out({"b": [SMALL]})
    net.carry_out({"b": [SMALL]}, [("c", SMALL, "b", 1.0)])
    net.execute(None, "rm", f"store-{net.sites['b']}/{SMALL + 1}")
    fallbacks = net.statistics("c")["fallbacks"]
    assert net.sources(net.replay((0, "c", SMALL))) == ["origin"]
    assert net.statistics("c")["fallbacks"] == fallbacks + 1


def test_a_split_route_follows_its_shares(net):
    net.carry_out({"a": [SMALL], "b": [SMALL]}, [("c", SMALL, "a", 0.2), ("c", SMALL, "b", 0.5)])
    count = 400
    sources = net.sources(net.replay(*[(n / 150, "c", SMALL) for n in range(count)]))
    for source, share in {"a": 0.2, "b": 0.5, "origin": 0.3}.items():
        standard_error = (share * (1 - share) / count) ** 0.5
        assert sources.count(source) / count == pytest.approx(share, abs=3.5 * standard_error)


def test_an_idle_ring_stays_quiet(net):
    def sent():
        return [shaper.sent_bytes for shaper in net.sandbox.call("report").shapers]

    def flat_for_a_second():
        before = sent()
        time.sleep(1)
        return sent() == before

    net.carry_out({})
    net.replay((0, "a", SMALL), (0, "b", SMALL), (0, "c", SMALL))
    assert any(sent())
    wait_until(flat_for_a_second, timeout_s=10)


def test_losing_a_switch_or_a_daemon_makes_the_run_not_valid(tmp_path):
    with live(experiment_of(tmp_path, RING), tmp_path / "logs") as net:
        outcomes = net.replay((0, "a", 0))
        net.execute(None, "ovs-vsctl", "del-controller", "s1")
        wait_until(lambda: net.sandbox.call("report").faults)
        net.kill_worker("b")
        wait_until(lambda: any("killed" in fault for fault in net.sandbox.call("report").faults))
        checks = net.checks(outcomes).values()
    failed = {check.name: check.detail for check in checks if not check.ok}
    assert "switch 2 lost its connection" in failed["processes"]
    assert "the daemon of site 'b' was killed by signal 9" in failed["processes"]
