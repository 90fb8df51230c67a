"""The verdict, on a real machine."""

import json
import os
import signal

from testbed.emulator.checks import run_checks
from tests.emulator.live import live, wait_until
from tests.scenarios import cachebed, experiment_of, link, write_scenario


def test_an_overloaded_run_is_warned_of_and_then_not_valid(tmp_path):
    """Every request is due within a few milliseconds, which no machine can keep up with."""
    sections = {
        "catalogue": {"objects": 10, "size": "10kB"},
        "workload": {"rate": 100_000, "requests": 300},
    }
    scenario = write_scenario(tmp_path, [link("origin", "a", "10Gbit")], **sections)
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    done = cachebed("run", scenario, "--out", tmp_path / "out", env=environment)
    assert done.returncode == 3
    assert done.stderr.index("Set workload.rate = ") < done.stderr.index("NOT VALID. lateness")
    assert "lower the request rate" in done.stderr
    summary = json.loads((tmp_path / "out/local/summary.json").read_text())
    assert (summary["valid"], summary["partial"], summary["requests"]) == (False, False, 300)


def test_the_monitor_tells_a_switch_s_faults_from_a_link_s(tmp_path):
    def failed():
        return {check.name for check in run_checks(net.sandbox.call("report"), outcomes, 0) if not check.ok}

    def signal_switch(number):
        net.execute(None, "sh", "-c", f'kill -{number} "$(cat ovs/ovs-vswitchd.pid)"')

    links = [link("origin", "a", "4Mbit", loss=0.02)]
    with live(experiment_of(tmp_path, links, [(0, "a", "A", 60_000)]), tmp_path / "logs") as net:
        outcomes = net.replay(*[(0, "a", 0)] * 6)
        report = net.sandbox.call("report")
        assert report.readings.delivered.retransmitted > 0
        assert not failed() & {"counters", "bytes"}
        wait_until(lambda: net.sandbox.call("report").readings.lost_frames < report.shapers[0].dropped_frames)

        # Frames that no rule forwards.
        before = net.sandbox.call("report").readings.lost_frames
        net.execute("a", "bash", "-c", "for _ in {1..20}; do echo > /dev/udp/10.0.0.99/9; done")
        assert net.sandbox.call("report").readings.lost_frames >= before + 20
        assert "drops" in failed()

        # Bytes that no cache fetched, and more of them than retransmissions could explain.
        net.execute(
            "a", "curl", "--fail", "--noproxy", "*", "-o", "/dev/null", "http://10.0.0.1/objects/1?[1-6]"
        )
        assert "counters" in failed()

        # The kernel's datapath forwards without the daemon.
        if "netdev" in net.execute(None, "ovs-vsctl", "get", "Bridge", "s0", "datapath_type"):
            signal_switch(signal.SIGSTOP)
            wait_until(lambda: "delay" in failed())
