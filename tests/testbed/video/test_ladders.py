"""Manifests as packagers write them, and the files that a player then asks for."""

import pytest

from tests.scenarios import experiment_of
from tests.testbed.simulator.test_simulate import ONE_CACHE, run

TEMPLATE = (
    '<SegmentTemplate duration="2" initialization="$RepresentationID$.i" media="$RepresentationID$$Number$"/>'
)


def media(name, *before):
    """`before` has more tags for each segment."""
    lines = [f"{tags}\n#EXTINF:2,\n{name}{number}" for number, tags in enumerate(before or [""] * 2, 1)]
    return "\n".join(["#EXTM3U", *lines, "#EXT-X-ENDLIST"])


def master(*lines):
    return "\n".join(["#EXTM3U", *lines])


def variant(name, rate, more=""):
    return f"#EXT-X-STREAM-INF:BANDWIDTH={rate}{more}\n{name}.m3u8"


def mpd(*periods, head="", length="PT4S"):
    return f'<MPD mediaPresentationDuration="{length}">{head}{"".join(periods)}</MPD>'


def period(*sets, attributes=""):
    return f"<Period {attributes}>{''.join(sets)}</Period>"


def group(rates, head=TEMPLATE, codecs="avc1.4d"):
    each = (
        f'<Representation id="{name}" bandwidth="{rate}" codecs="{codecs}"/>' for name, rate in rates.items()
    )
    return f'<AdaptationSet id="video" mimeType="video/mp4">{head}{"".join(each)}</AdaptationSet>'


def played(folder, manifests, files=(), rows=None):
    """Each letter has a playlist, a header and four segments."""
    plain = [f"{letter}{end}" for letter in "abcxy" for end in (".i", 1, 2, 3, 4)]
    named = {f"{letter}.m3u8": media(letter) for letter in "abcxy" if f"{letter}.m3u8" in str(manifests)}
    for name, text in (dict.fromkeys([*plain, *files], "data") | named | manifests).items():
        (path := folder / "videos" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    keys = {"catalogue": {"folder": "videos"}, "player": {"abr": "highest"}}
    experiment = experiment_of(
        folder, ONE_CACHE, rows, **keys, **({} if rows else {"workload": {"requests": 1}})
    )
    summary, record = run(experiment)
    return experiment, " ".join(experiment.catalogue.files.names[key] for key in record.outcomes.obj), summary


AUDIO = [f'#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="{name}",NAME="en",URI="{name}.m3u8"' for name in "xy"]
TRICK = '<EssentialProperty schemeIdUri="http://dashif.org/guidelines/trickmode" value="1"/>'
CASES = {
    "average bandwidth": (
        {
            "m.m3u8": master(
                variant("a", 900, ",AVERAGE-BANDWIDTH=100"), variant("b", 800, ",AVERAGE-BANDWIDTH=200")
            )
        },
        [100, 200],
        "m.m3u8 a.m3u8 a1 b.m3u8 b2",
    ),
    "two codecs and a spare": (
        {
            "m.m3u8": master(
                variant("c", 50, ',CODECS="hvc1.2"'),
                variant("a", 100, ',CODECS="avc1.4d"'),
                variant("b", 200, ',CODECS="avc3.64"'),
                variant("https://spare.example/b", 200, ',CODECS="avc3.64"'),
                variant("x", 9, ',CODECS="mp4a.40.2"'),
            )
        },
        [100, 200],
        "m.m3u8 a.m3u8 a1 b.m3u8 b2",
    ),
    "once for each audio group": (
        {
            "m.m3u8": master(
                *AUDIO,
                *(
                    variant(name, rate + more, f',AUDIO="{sound}"')
                    for sound, more in (("x", 0), ("y", 5))
                    for name, rate in (("a", 100), ("b", 200))
                ),
            )
        },
        [100, 200],
        "m.m3u8 a.m3u8 x.m3u8 x1 a1 b.m3u8 x2 b2",
    ),
    "audio by rendition": (
        {"m.m3u8": master(*AUDIO, variant("a", 100, ',AUDIO="x"'), variant("b", 200, ',AUDIO="y"'))},
        [100, 200],
        "m.m3u8 a.m3u8 x.m3u8 x1 a1 b.m3u8 y.m3u8 y2 b2",
    ),
    "a gap in one rendition, and in both": (
        {
            "m.m3u8": master(variant("a", 100), variant("b", 200)),
            "a.m3u8": media("a", "", "", "#EXT-X-GAP", ""),
            "b.m3u8": media("b", "", "#EXT-X-GAP", "#EXT-X-GAP", ""),
        },
        [100, 200],
        "m.m3u8 a.m3u8 a1 a2 b.m3u8 b4",
    ),
    "a new header, an odd tag and an empty end": (
        {
            "m.m3u8": media(
                "a", '#EXT-X-TARGETDURATION:2.5\n#EXT-X-MAP:URI="a.i"', '#EXT-X-MAP:URI="b.i"'
            ).replace("#EXT-X-END", "#EXTINF:0,\nnothing\n#EXT-X-END")
        },
        [16],
        "m.m3u8 a.i a1 b.i a2",
    ),
    "fast-forward and another codec": (
        {
            "m.mpd": mpd(
                period(
                    group({"x": 9}, TRICK + TEMPLATE),
                    group({"c": 50}, codecs="av01.0"),
                    group({"b": 200, "a": 100}),
                )
            )
        },
        [100, 200],
        "m.mpd a.i a1 b.i b2",
    ),
    "an advert with a shorter ladder": (
        {
            "m.mpd": mpd(
                period(group({"a": 100, "b": 200}), attributes='duration="PT4S"'),
                period(attributes='duration="PT0S"'),
                period(group({"x": 150})),
                length="P0Y0M0DT0H0M6.000S",
            )
        },
        [100, 200],
        "m.mpd a.i a1 b.i b2 x.i x1",
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_a_ladder_is_what_one_player_switches_between(tmp_path, name):
    manifests, ladder_bps, asked = CASES[name]
    experiment, got, _ = played(tmp_path, manifests)
    [layout] = experiment.audience.videos.layouts
    assert (layout.ladder_bps, got) == (ladder_bps, asked)


@pytest.mark.parametrize("first", [0, 2**53 + 1])
def test_a_timeline_repeats_until_the_next_entry_and_the_periods_end(tmp_path, first):
    entries = f'<S t="{first}" d="1" r="-1"/><S t="{first + 2}" d="2" r="-1"/>'
    head = f'<SegmentTemplate media="$Time$"><SegmentTimeline>{entries}</SegmentTimeline></SegmentTemplate>'
    names = [str(first + tick) for tick in (0, 1, 2, 4)]
    assert (
        played(tmp_path, {"m.mpd": mpd(period(group({"a": 1}, head)), length="PT6S")}, names)[1].split()[1:]
        == names
    )


@pytest.mark.parametrize(
    ("outer", "inner", "folder"),
    [
        ("../media/page.html", "hd/", "media/hd"),
        ("/media/", "/my%20films/", "my films"),
        ("https://cdn.example/v/", "hd/", "cdn.example/v/hd"),
        ("https://cdn.example/v/", "../hd/", "hd"),
    ],
)
def test_base_urls_are_resolved_as_urls(tmp_path, outer, inner, folder):
    text = mpd(
        period(group({"a": 1}, f"<BaseURL>{inner}</BaseURL>{TEMPLATE}")), head=f"<BaseURL>{outer}</BaseURL>"
    )
    names = [f"{folder}/a{end}" for end in (".i", 1, 2)]
    assert played(tmp_path, {"film/m.mpd": text}, names)[1] == " ".join(["film/m.mpd", *names])


def test_a_file_that_two_titles_name_is_cached_once(tmp_path):
    manifests = {f"{name}.m3u8": media(name).replace(f"{name}1", "x1") for name in "ab"}
    _, asked, summary = played(tmp_path, manifests, rows=[(0, "a", "b.m3u8", 1), (9, "a", "a.m3u8", 1)])
    assert (asked, summary["served"]["local"]) == ("b.m3u8 x1 b2 a.m3u8 x1 a2", 1)


def test_an_unusable_manifest_is_left_out_with_a_note(tmp_path):
    bad = {"live.m3u8": media("b").removesuffix("#EXT-X-ENDLIST"), "link.mpd": "http://127.0.0.1:9/film.mpd"}
    experiment, asked, _ = played(tmp_path, {"a.m3u8": media("a"), **bad})
    assert asked == "a.m3u8 a1 a2"
    assert all(any(name in note for note in experiment.notes) for name in bad)
