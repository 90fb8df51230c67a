"""The same viewers, with files named as each packager names them."""

from dataclasses import replace

import polars as pl
import pytest

from testbed.traces import read_trace
from testbed.viewings import NotUnderstoodError, Role, find_viewings
from tests.testbed.viewings.logs import Naming, Viewer, lines_of, write_log

NAMINGS = {
    "ffmpeg-hls": Naming(
        "/{t}/master.m3u8", "/{t}/stream_{r}/data{n:02}.ts", playlist="/{t}/stream_{r}.m3u8"
    ),
    "ffmpeg-hls, by default": Naming("/{t}/master.m3u8", "/{t}/out{r}{n}.ts", playlist="/{t}/out{r}.m3u8"),
    "ffmpeg-hls, by height": Naming("/{t}/master.m3u8", "/{t}/{h}{n}.ts", playlist="/{t}/{h}.m3u8"),
    "ffmpeg-dash": Naming(
        "/{t}/out.mpd", *["/{t}/chunk-stream{r}-{c:05}.m4s"] * 2, init="/{t}/init-stream{r}.m4s"
    ),
    "shaka": Naming(
        "/p/{t}/h264.mpd", "/p/{t}/h264_{h}p/{c}.m4s", "/p/{t}/audio/{c}.m4s", init="/p/{t}/{r}/init.mp4"
    ),
    "bento4": Naming(
        "/{t}/stream.mpd",
        "/{t}/video/avc1/{r}/seg-{c}.m4s",
        "/{t}/audio/en/mp4a/seg-{c}.m4s",
        init="/{t}/{kind}/{r}/init.mp4",
    ),
    "apple": Naming(
        "/{t}/all.m3u8", "/{t}/gear{r}/fileSequence{n}.ts", playlist="/{t}/gear{r}/prog_index.m3u8"
    ),
    "mediaconvert, all in one folder": Naming(
        "/hls/{t}.m3u8", "/hls/{t}_{h}p_{c:05}.ts", playlist="/hls/{t}_{h}p.m3u8"
    ),
    "mediaconvert-cmaf": Naming(
        "/c/{t}.m3u8",
        "/c/{t}_{k}_{c:09}.cmfv",
        "/c/{t}_{k}_{c:09}.cmfa",
        "/c/{t}_{k}.m3u8",
        "/c/{t}_{k}init.cmfv",
    ),
    "mediapackage": Naming(
        "/out/v1/{t}/aa/bb/index.m3u8",
        "/out/v1/{t}/ee/ff/index_{r}_{n}.ts?m=1566416212",
        playlist="/out/v1/{t}/cc/dd/index_{r}.m3u8",
    ),
    "unified-dash": Naming(
        "/{t}.ism/.mpd",
        "/{t}.ism/dash/{t}-video_eng={k}000-{ticks}.dash",
        "/{t}.ism/dash/{t}-audio_eng={k}000-{samples}.dash",
        init="/{t}.ism/dash/{t}-{kind}_eng={k}000.dash",
    ),
    "unified-hls": Naming(
        "/{t}.ism/.m3u8",
        "/{t}.ism/{t}-audio_eng=64008-video_eng={k}000-{c}.ts",
        playlist="/{t}.ism/{t}-video_eng={k}000.m3u8",
    ),
    "wowza": Naming(
        "/vod/smil:{t}.smil/playlist.m3u8",
        "/vod/smil:{t}.smil/media_w1234567_b{k}000_{n}.ts",
        playlist="/vod/smil:{t}.smil/chunklist_w1234567_b{k}000.m3u8",
    ),
    "nginx-vod": Naming(
        "/hls/{t}.urlset/master.m3u8",
        "/hls/{t}.urlset/seg-{c}-f{r}-v1-a1.ts",
        playlist="/hls/{t}.urlset/index-f{r}-v1-a1.m3u8",
    ),
    "akamai": Naming(
        "/i/{t}.csmil/master.m3u8",
        "/i/{t}.csmil/segment{c}_{r}_av.ts",
        playlist="/i/{t}.csmil/index_{r}_av.m3u8",
    ),
    "smooth": Naming(
        "/{t}.ism/Manifest",
        "/{t}.ism/QualityLevels({k}000)/Fragments(video={ticks})",
        "/{t}.ism/QualityLevels({k}000)/Fragments(audio={samples})",
    ),
    "gpac": Naming(
        "/{t}/{t}.mpd", *["/{t}/{t}_dash_track{r}_{c}.m4s"] * 2, init="/{t}/{t}_dash_track{r}_init.mp4"
    ),
    "bitmovin": Naming(
        "/{t}/m3u8s/all.m3u8",
        "/{t}/video/{h}_{k}000/hls/segment_{n}.ts",
        "/{t}/audio/1_stereo_128000/hls/segment_{n}.ts",
        "/{t}/m3u8s/all_{kind}_{k}.m3u8",
    ),
    "byte ranges": Naming(
        "/{t}/master.m3u8", *["/{t}/{r}/main.mp4"] * 2, "/{t}/{r}/prog_index.m3u8", ranged=True
    ),
    "on-demand dash": Naming("/{t}/a.mpd", "/{t}/{t}_{h}.mp4", "/{t}/{t}_audio.mp4", ranged=True),
    "no manifests": Naming("", "/videos/{t}/{h}p/{n}.m4s", "/videos/{t}/audio/{n}.m4s"),
}
VIEWERS = [
    Viewer(
        50 * n,
        ("ep1", "ep12", "sintel")[n % 3],
        [range(20), *[range(60, 70)] * (n % 4 == 0)],
        f"192.0.2.{n % 5}",
    )
    for n in range(12)
]


@pytest.mark.parametrize("precise", [True, False])
@pytest.mark.parametrize("name", NAMINGS)
def test_viewings_titles_and_tracks_are_found(tmp_path, name, precise):
    naming = NAMINGS[name]
    found = find_viewings(read_trace(write_log(tmp_path, lines_of(VIEWERS, naming, precise))))
    described = found.described()
    assert described == {
        "viewings": 12,
        "titles": 3,
        "live_viewings": 0,
        "seeks": 3,
        "watched_s": described["watched_s"],
    }
    assert (found.titles["segment_s"].to_list(), found.notes) == ([4, 4, 4], [])
    tracks = found.pieces.group_by("title").agg(
        pl.col("track").filter(pl.col("role") == role).n_unique().alias(role.name)
        for role in (Role.VIDEO, Role.AUDIO)
    )
    assert set(tracks.drop("title").rows()) == {(2, bool(naming.audio))}
    first = found.requests[found.table["first"][0] : found.table["stop"][0]].filter("played")
    positions = found.pieces["position"].gather(first["piece"]).to_list()
    assert positions[:20] == list(range(20))
    assert positions[20] == pytest.approx(60, abs=6 * naming.ranged)


def test_names_without_a_count_are_not_understood_until_a_pattern_says_where_it_is(tmp_path):
    naming = Naming("/{t}/master.m3u8", "/{t}/{h}/{n}/media.ts")
    trace = read_trace(write_log(tmp_path, lines_of(VIEWERS, naming)))
    with pytest.raises(NotUnderstoodError, match="no numbers"):
        find_viewings(trace)
    found = find_viewings(trace, r"/(?P<title>\w+)/(?P<track>\d+)/(?P<number>\d+)/media")
    assert (found.table.height, sorted(found.titles["name"])) == (12, ["ep1", "ep12", "sintel"])


def test_hashed_names_are_not_understood(tmp_path):
    lines = lines_of(VIEWERS, Naming("/{t}/master.m3u8", "/{t}/<{r} {n}>.ts"))
    hashed = [
        line.replace(line[line.find("<") : line.find(">") + 1] or "<>", f"{n * 2654435761 % 2**32:x}")
        for n, line in enumerate(lines)
    ]
    with pytest.raises(NotUnderstoodError):
        find_viewings(read_trace(write_log(tmp_path, hashed)))


def test_episodes_watched_in_turn_and_a_small_catalogue_are_no_segments(tmp_path):
    episodes = [f"{1500 * n},c{n // 9},/show/{n % 9}.mp4,9000000" for n in range(90)]
    popular = [f"{n},,/clip/{n * n % 7}.mp4,9000000" for n in range(90)]
    for rows in (episodes, popular):
        assert find_viewings(read_trace(write_log(tmp_path, ["time,client,url,size", *rows]))) is None


def test_sound_alone_plays(tmp_path):
    found = find_viewings(
        read_trace(write_log(tmp_path, lines_of(VIEWERS, Naming("/{t}/a.m3u8", "/{t}/{k}/{n}.aac"))))
    )
    assert (found.table["watched_s"] > 60).to_list() == [True] * 12


def test_a_log_that_is_mostly_something_else_is_taken_only_on_request(tmp_path):
    lines = lines_of(VIEWERS)
    download = lines[0].replace("/v/ep1/master.m3u8", "/big.iso").replace(" 700 ", " 500000000 ")
    trace = read_trace(write_log(tmp_path, [download, *lines]))
    with pytest.raises(NotUnderstoodError, match=r"only 2\d% of its bytes"):
        find_viewings(trace)
    assert find_viewings(trace, any_share=True).notes[0].startswith("1 of 307 requests (500 MB)")


def test_numbered_films_are_no_segments(tmp_path):
    viewers = [replace(each, stretches=[range(7 * n % 30, 7 * n % 30 + 1)]) for n, each in enumerate(VIEWERS)]
    assert (
        find_viewings(read_trace(write_log(tmp_path, lines_of(viewers, Naming("", "/films/{n}.mp4")))))
        is None
    )


@pytest.mark.parametrize(("segments", "took_s"), [(4, 0.0), (12, 0.68)])
def test_the_pace_of_buffers_that_never_fill_is_no_segments_length(tmp_path, segments, took_s):
    rows = ["time,client,url,size,request_time"]
    for viewer in range(30):
        names = ["master.m3u8", *(f"s{number}.ts" for number in range(segments))]
        for place, name in enumerate(names):
            rows.append(
                f"{viewer * 20 + place * 0.7:.2f},c{viewer},/v/{name},{200_000 if place else 300},{took_s}"
            )
    (path := tmp_path / "log.csv").write_text("\n".join(rows))
    found = find_viewings(read_trace(path))
    assert found.titles["segment_s"].to_list() == [4.0]
    assert "so 4 s is assumed" in found.notes[-1]
