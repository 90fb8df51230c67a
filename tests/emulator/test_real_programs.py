"""nginx, Varnish and Chromium, as `scripts/setup --real` installs them."""

import csv
import json
import os
import re
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

from testbed.emulator.real_programs import missing
from tests.emulator.live import run, wait_until
from tests.scenarios import CACHEBED, cachebed, cachebed_process, link, write_scenario
from tests.testbed.video.encode import encode

pytestmark = pytest.mark.slow

LINKS = [link("origin", "hub", delay="2ms"), link("hub", "a"), link("hub", "b")]
SERVERS = ("nginx", "varnish")
#: Far enough apart that no request joins another's fetch.
TRACE = [(1.5 * n, site, name, 300_000) for n, (site, name) in enumerate(["ax", "ax", "bx", "by", "by"])]


@pytest.fixture(scope="module", autouse=True)
def installed():
    if lacking := [name for kind in (*SERVERS, "chromium") for name in missing(kind)]:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{lacking} missing: scripts/setup --real")


@pytest.fixture(scope="module")
def videos(tmp_path_factory):
    folder = tmp_path_factory.mktemp("videos")
    command = (
        "ffmpeg -nostdin -loglevel error -f lavfi -i testsrc2=d=3:s=128x72:r=10 -c:v libx264 -pix_fmt "
        "yuv420p -g 10 -b:v 200k -f hls -hls_time 1 -hls_playlist_type vod -master_pl_name master.m3u8 "
        "rung.m3u8"
    )
    subprocess.run(command.split(), cwd=folder, check=True)
    return str(folder)


def sources(summary):
    return [row["source"] for row in summary["rows"]]


@pytest.mark.parametrize("server", SERVERS)
def test_a_server_serves_from_where_the_simulator_does(tmp_path, server):
    scenario = write_scenario(tmp_path, LINKS, TRACE, caches={"capacity": "10MB", "server": server})
    lce, hashed = run(scenario, "--strategy", "lce", "--strategy", "hash")
    assert sources(lce) == ["origin", "a", "hub", "origin", "b"]
    assert lce["origin_bytes"] == hashed["origin_bytes"] == 600_000
    cachebed("simulate", scenario, "--strategy", "hash", "--instant", "--out", tmp_path / "model", check=True)
    with (tmp_path / "model/hash/requests.csv").open() as file:
        assert sources(hashed) == [row["source"] for row in csv.DictReader(file)]
    assert len(list(tmp_path.glob("out/lce/logs/site-*.[cv][oc]*"))) == 3


def test_servers_and_our_daemon_work_together_with_the_users_lines(tmp_path):
    sites = {
        "a": {"server": "nginx", "server_config": "proxy_no_cache 1;"},
        "b": {"server": "Varnish", "server_config": "sub vcl_recv { return (pass); }"},
    }
    [summary] = run(write_scenario(tmp_path, LINKS, TRACE, sites=sites), "--strategy", "lce")
    assert sources(summary) == ["origin", "hub", "hub", "origin", "hub"]


def test_varnish_keeps_short_lived_copies_within_its_capacity_and_makes_room_for_a_large_one(tmp_path):
    cycle = [(0.2 * n, "a", f"o{n % 10}", 500_000) for n in range(20)]
    small = [(5 + 0.02 * n, "a", f"s{n}", 10_000) for n in range(150)]
    trace = [*cycle, *small, (9, "a", "large", 1_500_000)]
    caches = {"capacity": "2MB", "server": "varnish", "ttl": "8s"}
    [summary] = run(write_scenario(tmp_path, LINKS, trace, caches=caches))
    assert summary["served"]["origin"] == len(trace)


def test_chunks_are_nginxs_slices(tmp_path):
    caches = {"capacity": "10MB", "server": "nginx", "chunk": "128kB"}
    [summary] = run(write_scenario(tmp_path, LINKS, TRACE, caches=caches), "--strategy", "local")
    assert sources(summary) == ["origin", "a", "origin", "origin", "b"]
    assert (summary["chunks"], summary["byte_hit_rate"], summary["origin_bytes"]) == (15, 0.4, 900_000)


@pytest.mark.parametrize(
    ("server", "said"), [("nginx", 'unknown directive "no_such"'), ("varnish", "Message from VCC-compiler")]
)
def test_a_refused_configuration_stops_the_run_with_the_servers_message(tmp_path, server, said):
    scenario = write_scenario(tmp_path, LINKS, sites={"a": {"server": server, "server_config": "no_such 1;"}})
    done = cachebed("run", scenario, "--out", tmp_path / "out")
    assert done.returncode == 1
    assert said in done.stderr


def watched(folder, videos, requests, **sections):
    return write_scenario(
        folder,
        LINKS,
        catalogue={"folder": videos},
        viewers={"access": {"rate": "5Mbit", "delay": "50ms"}},
        workload={"rate": 1, "requests": requests},
        **sections,
    )


def test_chromium_plays_some_of_the_sessions_behind_their_access_links(tmp_path, videos):
    [summary] = run(watched(tmp_path, videos, 4, player={"kind": "chromium", "browsers": 0.5}))
    with (tmp_path / "out/local/sessions.csv").open() as file:
        sessions = list(csv.DictReader(file))
    played = [each for each in sessions if each["browser_s"]]
    assert (len(sessions), len(played), summary["browser"]["started"]) == (4, 2, 2)
    for session in played:
        # Two playlists and a segment, each a round trip away.
        assert float(session["startup_s"]) - float(session["browser_s"]) > 0.3
        assert float(session["watched_s"]) > 2.5


def test_chromiums_bitrate_is_that_of_the_ranges_that_it_played(tmp_path):
    """hls.js orders renditions by their peak rate, and here their averages have the other order."""
    master = encode(tmp_path / "videos", "hls-one-file") / "master.m3u8"
    text = master.read_text()
    head, variants = text[: text.index("#EXT-X-STREAM-INF")], [(90_000, 700_000, 0), (240_000, 200_000, 1)]
    stated = 'CODECS="avc1.42c00b,mp4a.40.2",AUDIO="group_a"'
    master.write_text(
        head
        + "".join(
            f"#EXT-X-STREAM-INF:BANDWIDTH={a},AVERAGE-BANDWIDTH={b},{stated}\ns{n}.m3u8\n"
            for a, b, n in variants
        )
    )
    [summary] = run(watched(tmp_path, "videos", 1, player={"kind": "chromium"}))
    ranges = [re.match(r"(s[01])\.m4s from byte [1-9]", row["object"]) for row in summary["rows"]]
    played_bps = [{"s0": 700_000, "s1": 200_000}[each[1]] for each in ranges if each]
    assert summary["qoe"]["bitrate_bps"] == pytest.approx(sum(played_bps) / 4, rel=0.05)


@pytest.mark.parametrize("server", ["cachebed", *SERVERS])
def test_up_lets_a_page_ask_for_ranges(tmp_path, server):
    folder = encode(tmp_path / "videos", "hls-one-file")
    length, start = map(int, re.findall(r"BYTERANGE:(\d+)@(\d+)", (folder / "s0.m3u8").read_text())[1])
    keys = {
        "caches": {"capacity": "10MB", "server": server},
        "catalogue": {"folder": "videos"},
        "viewers": {},
    }
    environment = os.environ | {"XDG_RUNTIME_DIR": str(tmp_path)}

    def ask(*options):
        curl = [
            "curl",
            "-fsS",
            "-D",
            "-",
            "-o",
            tmp_path / "body",
            "-H",
            "Origin: http://page.test",
            *options,
        ]
        done = cachebed_process(
            "exec", "a", "--", *curl, "http://localhost/s0.m4s", env=environment, check=True
        )
        return done.stdout.splitlines()

    command = [CACHEBED, "up", write_scenario(tmp_path, LINKS, **keys)]
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as up:
        try:
            assert up.stdout.readline().startswith("scenario is up")
            assert "Access-Control-Allow-Headers: *" in ask("-X", "OPTIONS")
            for first in (start, start + 1):
                assert ask("-r", f"{first}-{start + length - 1}").count("Access-Control-Allow-Origin: *") == 1
                assert (tmp_path / "body").read_bytes() == (folder / "s0.m4s").read_bytes()[
                    first : start + length
                ]
            metrics = ["exec", "a", "--", "curl", "-fsS", "http://localhost/metrics"]
            assert (
                'cachebed_capacity_bytes{site="a"} 1e+07'
                in cachebed_process(*metrics, env=environment).stdout
            )
        finally:
            up.send_signal(signal.SIGTERM)
        up.communicate()


def test_nginxs_own_log_of_chromium_gives_the_viewings_back(tmp_path, videos):
    caches = {
        "capacity": "10MB",
        "server": "nginx",
        "server_config": f"access_log {tmp_path}/edge.log timed;",
    }
    run(
        watched(
            tmp_path,
            videos,
            4,
            player={"kind": "chromium"},
            caches=caches,
            sites={"hub": {"capacity": 0, "weight": 0}, "b": {"weight": 0}},
        )
    )
    found = json.loads(cachebed("trace", tmp_path / "edge.log", "--json").stdout)
    assert (found["video"]["viewings"], found["video"]["titles"], found["sites"]) == (4, 1, 1)
    assert found["logged"]["byte_hit_rate"] > 0.4


def test_a_starved_browser_is_not_valid(tmp_path, videos):
    scenario = watched(tmp_path, videos, 1, player={"kind": "chromium"}, checks={"max_lateness": "0.001ms"})
    [summary] = run(scenario)
    assert "browser" in {check["name"] for check in summary["checks"] if not check["ok"]}


def descendants(pid):
    """By id, each one's name."""
    found = {}
    with suppress(OSError):
        for task in Path(f"/proc/{pid}/task").iterdir():
            with suppress(OSError):
                for child in (task / "children").read_text().split():
                    found |= {child: Path(f"/proc/{child}/comm").read_text().strip(), **descendants(child)}
    return found


def is_running(pid):
    with suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    return False


def test_sigkill_leaves_nothing_behind(tmp_path, videos):
    sites = {"a": {"server": "nginx"}, "b": {"server": "varnish"}}
    scenario = watched(tmp_path, videos, 300, player={"kind": "chromium"}, sites=sites)
    (scratch := tmp_path / "scratch").mkdir()
    command = [CACHEBED, "run", scenario, "--out", tmp_path / "out"]
    with subprocess.Popen(command, env=os.environ | {"TMPDIR": str(scratch)}) as running:
        try:
            wait_until(lambda: any(path.stat().st_size for path in scratch.glob("*/outcomes-*")))
            started = descendants(running.pid)
        finally:
            running.kill()
    assert all(any(name in each for each in started.values()) for name in ("nginx", "varnishd", "chrom"))
    wait_until(lambda: not any(map(is_running, started)) and not any(scratch.iterdir()), timeout_s=30)


@pytest.mark.parametrize("server", ["cachebed", "nginx"])
def test_up_keeps_the_requests_of_the_users_players(tmp_path, server):
    scenario = write_scenario(tmp_path, LINKS, caches={"capacity": "10MB", "server": server})
    environment = os.environ | {"XDG_RUNTIME_DIR": str(tmp_path)}
    command = [CACHEBED, "up", scenario, "--strategy", "lce", "--out", tmp_path / "out"]
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as up:
        try:
            assert up.stdout.readline().startswith("scenario is up")
            for site, *options in (["a"], ["b"], ["b", "-r", "100-1099"]):
                curl = ["curl", "-fsS", "-o", os.devnull, *options, "http://localhost/objects/3"]
                cachebed_process("exec", site, "--", *curl, env=environment, check=True)
        finally:
            up.send_signal(signal.SIGTERM)
        up.communicate()
    with (tmp_path / "out/lce/requests.csv").open() as file:
        rows = [(row["site"], row["source"], row["size"]) for row in csv.DictReader(file)]
    assert rows == [("a", "origin", "20000"), ("b", "hub", "20000"), ("b", "b", "1000")]
    summary = json.loads((tmp_path / "out/lce/summary.json").read_text())
    assert (summary["requests"], summary["origin_bytes"]) == (3, 20_000)
    cachebed("report", tmp_path / "out", check=True)


@pytest.mark.parametrize("server", ["cachebed", "nginx"])
def test_up_counts_the_chunks_of_the_users_requests(tmp_path, server):
    caches, catalogue = (
        {"capacity": "10MB", "server": server, "chunk": "100kB"},
        {"objects": 3, "size": "400kB"},
    )
    scenario = write_scenario(tmp_path, LINKS, caches=caches, catalogue=catalogue)
    environment = os.environ | {"XDG_RUNTIME_DIR": str(tmp_path)}
    command = [CACHEBED, "up", scenario, "--out", tmp_path / "out"]
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as up:
        try:
            assert up.stdout.readline().startswith("scenario is up")
            for options in (["-r", "150000-249999"], []):
                curl = ["curl", "-fsS", "-o", os.devnull, *options, "http://localhost/objects/3"]
                cachebed_process("exec", "a", "--", *curl, env=environment, check=True)
        finally:
            up.send_signal(signal.SIGTERM)
        up.communicate()
    with (tmp_path / "out/local/requests.csv").open() as file:
        rows = [(row["object"], row["size"], row["hit_bytes"]) for row in csv.DictReader(file)]
    assert rows == [("3", "100000", "0"), ("3", "400000", "200000")]
    cachebed("report", tmp_path / "out", check=True)
