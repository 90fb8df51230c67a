"""Real players on one testbed that stays up. Each test has files of its own, so their order is free."""

import os
import random
import shutil
import signal
import subprocess
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.emulator.live import wait_until
from tests.emulator.test_lifecycle import processes_marked
from tests.scenarios import CACHEBED, cachebed_process, link, write_scenario

URL = "http://localhost"
FAR = "Zürich West"
LINKS = [link("origin", "hub", delay="2ms"), link("hub", "a"), link("hub", FAR)]
FFMPEG = ["ffmpeg", "-nostdin", "-loglevel", "error"]
HUGE_BYTES = 200_000_000


@pytest.fixture(scope="module")
def media(tmp_path_factory):
    if not shutil.which("ffmpeg"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("ffmpeg is missing: scripts/setup --tests")
    folder = tmp_path_factory.mktemp("media")
    (folder / "hls").mkdir()
    # Noise makes the clip long enough for a seek to need a new request. Its index comes last.
    source = ["-f", "lavfi", "-i", "testsrc=duration=8:size=160x120:rate=10,noise=alls=60:allf=t"]
    encode = ["-c:v", "libx264", "-preset", "ultrafast", "-pix_fmt", "yuv420p", "-g", "10", "-qp", "15"]
    subprocess.run([*FFMPEG, *source, *encode, "clip.mp4"], cwd=folder, check=True)
    cut = ["-c", "copy", "-hls_time", "2", "-hls_playlist_type", "vod", "hls/index.m3u8"]
    subprocess.run([*FFMPEG, "-i", "clip.mp4", *cut], cwd=folder, check=True)
    (folder / "talk #1 é.bin").write_bytes(random.Random(1).randbytes(900_000))
    with (folder / "huge.bin").open("wb") as huge:
        huge.seek(HUGE_BYTES - 7)
        huge.write(b"the end")
    return folder


class Testbed:
    __test__ = False

    def __init__(self, folder, scenario):
        self.scenario = scenario
        self.scratch = folder / "scratch"
        self.scratch.mkdir()
        self.environment = os.environ | dict.fromkeys(("TMPDIR", "XDG_RUNTIME_DIR"), str(self.scratch))
        # Nothing listens there, inside the site or out.
        self.environment |= dict.fromkeys(("http_proxy", "ALL_PROXY"), "http://127.0.0.1:9") | {
            "no_proxy": ""
        }

    def attempt(self, site, *command, **options):
        return cachebed_process("exec", site, "--", *command, env=self.environment, **options)

    def run(self, site, *command, **options):
        done = self.attempt(site, *command, **options)
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout

    def headers(self, site, path, *options):
        said = self.run(site, "curl", "-fsS", "-D", "-", *(options or ("-o", os.devnull)), f"{URL}/{path}")
        status, *lines = said.strip().splitlines()
        return {"status": status.split()[1]} | dict(line.split(": ", 1) for line in lines)

    def metric(self, address, name, **labels):
        text = self.run("a", "curl", "-fsS", f"http://{address}/metrics")
        samples = (sample for family in text_string_to_metric_families(text) for sample in family.samples)
        return sum(
            each.value for each in samples if each.name == name and labels.items() <= each.labels.items()
        )


@pytest.fixture(scope="module")
def testbed(media, tmp_path_factory):
    """Its request list has one request, so nearly all that the tests ask for is not on it."""
    folder = tmp_path_factory.mktemp("up")
    sections = {"sites": {"hub": {"capacity": 0, "weight": 0}}, "workload": {"requests": 1}}
    testbed = Testbed(folder, write_scenario(folder, LINKS, catalogue={"folder": str(media)}, **sections))
    command = [CACHEBED, "up", testbed.scenario, "--strategy", "nearest"]
    with subprocess.Popen(command, env=testbed.environment, stdout=subprocess.PIPE, text=True) as up:
        try:
            assert up.stdout.readline().startswith("scenario is up")
            yield testbed
        finally:
            up.terminate()
        assert f"cachebed exec '{FAR}' -- ffplay {URL}/hls/index.m3u8" in up.stdout.read()
    assert up.returncode == 128 + signal.SIGTERM
    assert list(testbed.scratch.iterdir()) == []
    assert not processes_marked(f"TMPDIR={testbed.scratch}")


@pytest.mark.parametrize(
    ("path", "media_type"), [("clip.mp4", "video/mp4"), ("hls/index.m3u8", "application/vnd.apple.mpegurl")]
)
def test_ffmpeg_seeks_and_plays(testbed, media, path, media_type):
    for seek, frames in ((["-ss", "5"], 30), ([], 80)):
        local = subprocess.check_output(
            [*FFMPEG, *seek, "-i", media / path, "-f", "framemd5", "-"], text=True
        )
        played = testbed.run("a", *FFMPEG, *seek, "-i", f"{URL}/{path}", "-f", "framemd5", "-")
        assert played == local
        assert sum(not line.startswith("#") for line in played.splitlines()) == frames
    assert testbed.headers("a", path)["Content-Type"] == media_type


def test_curl_resumes_and_a_second_site_gets_the_file_from_the_first(testbed, media, tmp_path):
    path, whole = "talk%20%231%20%C3%A9.bin", (media / "talk #1 é.bin").read_bytes()
    changes = testbed.metric("localhost:9653", "cachebed_flow_changes_total")
    first = testbed.headers(FAR, path, "-r", "0-99999", "-o", tmp_path / "first")
    assert first["Cachebed-Source-Name"] == "origin"
    assert testbed.headers(FAR, path, "-C", "-", "-o", tmp_path / "first")["status"] == "206"
    assert (tmp_path / "first").read_bytes() == whole

    wait_until(lambda: testbed.metric("10.0.0.4", "cachebed_stored_bytes", site=FAR) == len(whole))
    wait_until(lambda: testbed.metric("localhost:9653", "cachebed_flow_changes_total") > changes)
    second = testbed.headers("a", path, "-o", tmp_path / "second")
    assert (second["Cachebed-Served"], second["Cachebed-Source-Name"]) == ("peer", "Z%C3%BCrich%20West")
    assert (tmp_path / "second").read_bytes() == whole
    assert testbed.metric("localhost", "cachebed_requests_total", by="viewers", served="peer") == 1
    assert testbed.metric("10.0.0.4", "cachebed_sent_bytes_total", to="caches") == len(whole)


def test_a_far_seek_does_not_fetch_what_comes_before(testbed):
    assert testbed.run("a", "curl", "-fsS", "-r", "-7", f"{URL}/huge.bin") == "the end"
    assert 0 < testbed.metric("10.0.0.1", "cachebed_sent_bytes_total") < HUGE_BYTES / 10


def test_a_program_keeps_its_folder_streams_and_status(testbed, tmp_path):
    done = testbed.attempt(
        "a", "sh", "-c", "pwd; cat; yes | head -1 >&2; exit 7", cwd=tmp_path, input="typed"
    )
    assert (done.returncode, done.stdout, done.stderr) == (7, f"{tmp_path}\ntyped", "y\n")
    assert testbed.attempt("a", tmp_path / "absent").returncode == 127


def test_a_wrong_site_is_explained(testbed):
    done = testbed.attempt("zürich west", "true")
    assert done.returncode == 2
    assert f'Did you mean "{FAR}"?' in done.stderr


def test_a_program_runs_at_a_router(testbed):
    assert "cachebed_requests_total" in testbed.run("hub", "curl", "-fsS", "http://10.0.0.1/metrics")


def test_nothing_listens_outside_the_sandbox(testbed):
    listening = subprocess.check_output(["ss", "--listening", "--processes", "-tuxH"], text=True)
    processes = processes_marked(f"TMPDIR={testbed.scratch}")
    assert len(processes) > 10
    assert [pid for pid in processes if f"pid={pid}," in listening] == []
    assert Path(testbed.scratch, "cachebed").stat().st_mode & 0o777 == 0o700
