import pytest

from testbed.errors import InputError
from tests.scenarios import experiment_of
from tests.testbed.simulator.test_simulate import ONE_CACHE, run
from tests.testbed.video.encode import LAYOUTS, encode


def watching(tmp_path, **more):
    sections = {"workload": {"requests": 1}, "player": {"abr": "highest"}, "catalogue": {"folder": "videos"}}
    return experiment_of(tmp_path, ONE_CACHE, **sections | more)


@pytest.mark.parametrize("layout", [name for name in LAYOUTS if name != "dash-one-file"])
def test_a_session_plays_what_ffmpeg_wrote(tmp_path, layout):
    encode(tmp_path / "videos/film", layout)
    experiment = watching(tmp_path)
    [shape], files = experiment.audience.videos.layouts, experiment.catalogue.files
    summary, record = run(experiment)
    asked = [files.names[key] for key in record.outcomes.obj]
    assert len(shape.ladder_bps) == (1 if layout == "hls-alone" else 2)
    assert bool(shape.beside) == (layout not in ("hls", "hls-alone"))
    assert record.sessions.watched_s == pytest.approx([8], abs=0.2)
    assert asked[0].endswith((".mpd", ".m3u8"))
    assert len(set(asked)) == len(asked) >= 5
    assert summary["bytes"]["origin"] == sum((tmp_path / "videos" / name).stat().st_size for name in asked)
    assert sorted(files.names) == sorted(
        path.relative_to(tmp_path / "videos").as_posix()
        for path in (tmp_path / "videos").rglob("*")
        if path.is_file()
    )


def test_without_a_key_for_viewers_each_file_stays_an_object_and_a_note_says_so(tmp_path):
    encode(tmp_path / "videos", "hls-alone")
    experiment = watching(tmp_path, player={})
    assert (experiment.audience, len(experiment.catalogue)) == (None, 5)
    assert any("player.abr" in note for note in experiment.notes)


def test_a_trace_names_videos_by_their_manifests(tmp_path):
    for name in "ab":
        encode(tmp_path / "videos" / name, "dash")
    rows = [(0, "a", "/b/film.mpd?t=1", 1), (1, "a", "/b/chunk-stream0-00001.m4s", 1)]
    experiment = experiment_of(tmp_path, ONE_CACHE, rows, catalogue={"folder": "videos"}, viewers={})
    assert experiment.requests.obj.tolist() == [1]


@pytest.mark.parametrize(
    ("layout", "file", "old", "new", "message"),
    [
        (
            "hls",
            "v1/index.m3u8",
            "index2.ts",
            "gone.ts",
            r'index.m3u8, line 11: "gone.ts" is not in the folder',
        ),
        ("hls", "v1/index.m3u8", "index2.ts", "../../scenario.toml", "line 11: .* is not in the folder"),
        ("hls", "v1/index.m3u8", "index2.ts", "https://cdn.example/2.ts", "line 11: .* is on a server"),
        ("hls", "v1/index.m3u8", "#EXT-X-ENDLIST", "", "line 13: #EXT-X-ENDLIST is missing"),
        ("hls", "v1/index.m3u8", "#EXTINF:2.000000", "#EXTINF:two", "line 6: #EXTINF needs"),
        (
            "hls",
            "v1/index.m3u8",
            "#EXTINF:2.000000",
            "#EXTINF:3",
            r"master.m3u8, line 6: the segments of this rung",
        ),
        ("hls", "master.m3u8", "BANDWIDTH", "RATE", "master.m3u8, line 3: BANDWIDTH is missing"),
        ("hls", "master.m3u8", "#EXTM3U", "<html>", "master.m3u8, line 1: a playlist starts with"),
        ("dash", "film.mpd", "</Period>", "", r"film.mpd, line \d\d: not valid XML"),
        ("dash", "film.mpd", 'r="3"', 'r="999999999999"', r"line \d\d: .* is not in the folder"),
        ("dash", "film.mpd", 'type="static"', 'type="dynamic"', "line 2: the manifest is live"),
        ("dash-one-file", "film.mpd", "", "", r"line \d\d: segments that are byte ranges"),
    ],
)
def test_a_bad_manifest_is_refused_with_its_file_and_line(tmp_path, layout, file, old, new, message):
    path = encode(tmp_path / "videos", layout) / file
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        watching(tmp_path)


def test_a_key_is_fetched_before_the_first_segment_that_needs_it(tmp_path):
    keys = {0: "k0.key", 2: "k1.key", 3: "https://licences.example/k2"}
    lines = [
        (f'#EXT-X-KEY:METHOD=AES-128,URI="{keys[n]}"\n' if n in keys else "") + f"#EXTINF:2,\n{n}.ts"
        for n in range(4)
    ]
    (folder := tmp_path / "videos").mkdir()
    (folder / "a.m3u8").write_text("\n".join(["#EXTM3U", *lines, "#EXT-X-ENDLIST"]))
    for name in ("k0.key", "k1.key", *(f"{n}.ts" for n in range(4))):
        (folder / name).write_bytes(bytes(16))
    sections = {"catalogue": {"folder": "videos"}, "viewers": {}, "workload": {"requests": 1}}
    experiment = experiment_of(tmp_path, ONE_CACHE, **sections)
    asked = [experiment.catalogue.files.names[key] for key in run(experiment)[1].outcomes.obj]
    assert asked == ["a.m3u8", "k0.key", "0.ts", "1.ts", "k1.key", "2.ts", "3.ts"]
