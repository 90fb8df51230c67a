"""The verdict, on a real machine."""

import json
import signal

from tests.emulator.live import live, wait_until
from tests.scenarios import cachebed, experiment_of, link, write_scenario


def test_an_overloaded_run_is_warned_of_and_then_not_valid(tmp_path, monkeypatch):
    """Every request is due within a few milliseconds, which no machine can keep up with."""
    sections = {
        "catalogue": {"objects": 10, "size": "10kB"},
        "workload": {"rate": 100_000, "requests": 300},
    }
    scenario = write_scenario(tmp_path, [link("origin", "a", "10Gbit")], **sections)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    done = cachebed("run", scenario, "--out", tmp_path / "out")
    assert done.returncode == 3
    assert done.stderr.index("Set emulator.slowdown = ") < done.stderr.index("NOT VALID. lateness")
    assert "emulator.slowdown" in done.stderr.split("NOT VALID. lateness")[1]
    summary = json.loads((tmp_path / "out/local/summary.json").read_text())
    assert (summary["valid"], summary["partial"], summary["requests"]) == (False, False, 300)


def test_the_monitor_tells_a_switch_s_faults_from_a_link_s(tmp_path):
    def failed():
        return {check.name for check in net.checks(outcomes).values() if not check.ok}

    def signal_switch(number):
        net.execute(None, "sh", "-c", f'kill -{number} "$(cat ovs/ovs-vswitchd.pid)"')

    links = [link("origin", "a", "4Mbit", loss=0.02)]
    with live(experiment_of(tmp_path, links, [(0, "a", "A", 60_000)]), tmp_path / "logs") as net:
        outcomes = net.replay(*[(0, "a", 0)] * 6)
        report = net.sandbox.call("report")
        assert report.readings.delivered[0].retransmitted > 0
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


def test_hosts_have_tcp_buffers_of_their_own_and_a_dead_monitor_is_a_fault(tmp_path):
    with live(experiment_of(tmp_path, [link("origin", "a")]), tmp_path / "logs") as net:
        for site in ("origin", "a"):
            settings = net.execute(site, "cat", *(f"/proc/sys/net/ipv4/tcp_{way}mem" for way in "rw"))
            assert [int(line.split()[-1]) for line in settings.splitlines()] == [128 << 20] * 2
        outcomes = net.replay((0, "a", 0))
        assert net.checks(outcomes)["processes"].ok
        # Only in the sandbox, whose mounts are its own.
        net.execute(None, "mount", "--bind", "/dev/null", "/proc/stat")
        net.execute(None, "sleep", "2")
        net.execute(None, "umount", "/proc/stat")
        assert "the monitor stopped" in net.checks(outcomes)["processes"].detail
