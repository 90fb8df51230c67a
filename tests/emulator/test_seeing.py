"""Packet captures, and programs behind an access link."""

import signal
import subprocess

import pytest

from tests.emulator.live import run
from tests.emulator.test_up import URL, Testbed
from tests.scenarios import CACHEBED, cachebed, cachebed_process, link, write_scenario

LINKS = [link("origin", "hub"), link("hub", "a")]


def test_a_capture_has_the_frames_of_its_link_alone(tmp_path):
    scenario = write_scenario(
        tmp_path, [*LINKS, link("hub", "b")], [(0, "a", "A", 90_000), (0, "b", "B", 20_000)]
    )
    run(scenario, "--capture", "hub:a", "--capture", "hub:origin")
    near, far = (
        (tmp_path / f"out/local/logs/capture-hub-{end}.pcap").read_bytes() for end in ("a", "origin")
    )
    assert (near.count(b"GET /objects/"), far.count(b"GET /objects/")) == (1, 2)
    assert 90_000 < len(near) < 110_000 < len(far)
    assert 'Did you mean "hub:a"?' in cachebed("run", scenario, "--capture", "hub-a").stderr


@pytest.mark.alone
@pytest.mark.kernel
def test_behind_an_access_link_a_download_fills_the_scenario_s_queue(tmp_path):
    (tmp_path / "files").mkdir()
    (tmp_path / "files/a film.bin").write_bytes(bytes(300_000))
    keys = {
        "catalogue": {"folder": "files"},
        "viewers": {"access": {"rate": "500kbit", "delay": "20ms"}},
        "sites": {"hub": {"capacity": 0, "weight": 0}},
    }
    testbed = Testbed(tmp_path, write_scenario(tmp_path, LINKS, **keys))
    options = [
        "--set",
        "network.queue=1s",
        "--capture",
        "hub:a",
        "--capture",
        "a:viewers",
        "--logs",
        tmp_path / "logs",
    ]
    curl = f"curl -fsS -o /dev/null -w '%{{time_total}}\\n' {URL}"
    script = f"{curl}/a%20film.bin & sleep 2.5; {curl}/a%20film.bin -I; wait"
    with subprocess.Popen(
        [CACHEBED, "up", testbed.scenario, *options],
        env=testbed.environment,
        stdout=subprocess.PIPE,
        text=True,
    ) as up:
        try:
            assert up.stdout.readline().startswith("scenario is up")
            done = cachebed_process(
                "exec", "--access", "a", "--", "sh", "-c", script, env=testbed.environment, check=True
            )
            assert (
                "no access link"
                in cachebed_process("exec", "--access", "hub", "true", env=testbed.environment).stderr
            )
        finally:
            up.send_signal(signal.SIGTERM)
        up.communicate()
    queued_s, whole_s = sorted(map(float, done.stdout.split()))
    assert 5 < whole_s < 9
    # The handshake and the answer each wait in the queue.
    assert 1 < queued_s < 4
    for name in ("hub-a", "a-viewers"):
        assert b"a%20film.bin HTTP/1.1" in (tmp_path / f"logs/capture-{name}.pcap").read_bytes()
