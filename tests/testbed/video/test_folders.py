import re

import pytest

from nodes.files import FileContent
from testbed.errors import InputError
from tests.scenarios import experiment_of
from tests.testbed.simulator.test_simulate import ONE_CACHE, run
from tests.testbed.video.encode import LAYOUTS, encode


def watching(tmp_path, **more):
    sections = {"workload": {"requests": 1}, "player": {"abr": "highest"}, "catalogue": {"folder": "videos"}}
    return experiment_of(tmp_path, ONE_CACHE, **sections | more)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_session_plays_what_ffmpeg_wrote(tmp_path, layout):
    encode(tmp_path / "videos/film", layout)
    experiment = watching(tmp_path, caches={"capacity": "100%"})
    [shape], files = experiment.audience.videos.layouts, experiment.catalogue.files
    summary, record = run(experiment)
    asked = [files.names[key] for key in record.outcomes.obj]
    assert len(shape.ladder_bps) == (1 if layout == "hls-alone" else 2)
    assert bool(shape.audio) == (layout not in ("hls", "hls-alone"))
    assert record.sessions.watched_s == pytest.approx([8], abs=0.2)
    assert asked[0].endswith((".mpd", ".m3u8"))
    assert len(set(asked)) == len(asked) >= 5
    on_disk = {
        path.relative_to(tmp_path / "videos").as_posix(): path.read_bytes()
        for path in (tmp_path / "videos").rglob("*")
        if path.is_file()
    }
    assert sorted(files.paths) == sorted(on_disk)
    assert experiment.network.sites[1].capacity_bytes == sum(map(len, on_disk.values()))
    bodies = [FileContent(files).read(key, 0, files.size_bytes[key]) for key in record.outcomes.obj.tolist()]
    assert summary["bytes"]["origin"] == sum(map(len, bodies))
    for name, body in zip(asked, bodies, strict=True):
        path, _, start = name.partition(" from byte ")
        assert body == (on_disk[path][int(start) :][: len(body)] if start else on_disk[path])
        assert not start or body[4:8] in (b"ftyp", b"styp", b"sidx", b"moof")


@pytest.mark.parametrize("layout", ["dash-one-file", "dash-indexed"])
@pytest.mark.parametrize("base", ["", "<SegmentBase/>"])
def test_a_files_own_index_gives_the_segments_that_ffmpeg_listed(tmp_path, layout, base):
    path = encode(tmp_path / "videos", layout) / "film.mpd"

    def ends():
        experiment = watching(tmp_path)
        [played], files = experiment.audience.videos.layouts, experiment.catalogue.files
        assert played.lengths_s == pytest.approx([2] * 4)
        return [
            [files.ranges[key][1] + files.size_bytes[key] for key in keys[:-1]] for keys in played.segments
        ]

    listed = ends()
    path.write_text(re.sub(r"(?s)<SegmentList.*?</SegmentList>", base, path.read_text()))
    assert ends() == listed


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
            r'index.m3u8, #EXTINF: "v1/gone.ts" is not in the folder',
        ),
        ("hls", "v1/index.m3u8", "index2.ts", "../../scenario.toml", "#EXTINF: .* is not in the folder"),
        ("hls", "v1/index.m3u8", "index2.ts", "https://cdn.example/2.ts", "#EXTINF: .* is on a server"),
        ("hls", "v1/index.m3u8", "#EXT-X-ENDLIST", "", "#EXT-X-ENDLIST: it is missing"),
        ("hls", "v1/index.m3u8", "#EXTINF:2.000000", "#EXTINF:two", "line 6: .#EXTINF:two,. cannot be read"),
        ("hls", "v1/index.m3u8", "index1.ts", "", "line 8: no file's name follows"),
        ("hls", "v1/index.m3u8", "index3.ts", "", "line 12: no file's name follows"),
        ("hls", "v1/index.m3u8", "index1.ts", "index1.ts\nindex0.ts", "line 10: a file's name needs #EXTINF"),
        (
            "hls-one-file",
            "s1.m3u8",
            "BYTERANGE:",
            "BYTERANGE:999",
            "#EXT-X-BYTERANGE: bytes .* are not within",
        ),
        (
            "hls",
            "v1/index.m3u8",
            "#EXTINF:2.000000",
            "#EXTINF:3",
            r"master.m3u8, #EXT-X-STREAM-INF of .v1/index.m3u8.: the segments of this rendition",
        ),
        (
            "hls",
            "master.m3u8",
            "BANDWIDTH",
            "RATE",
            "master.m3u8, #EXT-X-STREAM-INF .*: BANDWIDTH is missing",
        ),
        ("hls", "master.m3u8", "#EXTM3U", "<html>", "master.m3u8, line 1: a playlist starts with"),
        ("dash", "film.mpd", "</Period>", "", r"film.mpd, line \d\d: not valid XML"),
        ("dash", "film.mpd", "chunk-", "gone-", "Representation .*: .* is not in the folder"),
        ("dash", "film.mpd", 'r="3"', 'r="three"', "S@r: this must be a whole number"),
        ("dash", "film.mpd", "<MPD", '<!DOCTYPE MPD [<!ENTITY a "b">]><MPD', "may not declare entities"),
        ("dash", "film.mpd", 'type="static"', 'type="dynamic"', "MPD: the manifest is live"),
        ("dash-one-file", "film.mpd", 'mediaRange="', 'mediaRange="x', "is not a range of bytes"),
    ],
)
def test_a_bad_manifest_is_refused_with_its_file_and_element(tmp_path, layout, file, old, new, message):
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
