"""Writes the access log of some viewers, whose files are named as a packager would name them."""

import random
from dataclasses import dataclass, field
from datetime import UTC, datetime

EPOCH_S = 1_750_000_000
SEGMENT_S, BUFFERED = 4, 4
KBPS = {0: 400, 1: 1600, 2: 128}
AUDIO = 2


@dataclass(frozen=True)
class Naming:
    """Templates of t (title), r (track), k (kbit/s), h (height), n (segment, from 0) and c (from 1)."""

    manifest: str
    video: str
    audio: str = ""
    playlist: str = ""
    init: str = ""
    ranged: bool = False

    def name(self, template, title, track=0, number=0):
        values = {
            "t": title,
            "r": track,
            "k": KBPS[track],
            "h": (360, 720, 0)[track],
            "n": number,
            "c": number + 1,
        }
        times = {"ticks": number * SEGMENT_S * 90_000 + number % 2 * 3, "samples": number * 192_512}
        return template.format(**values, **times, kind="audio" if track == AUDIO else "video")


PLAIN = Naming("/v/{t}/master.m3u8", "/v/{t}/{h}p/s{n}.ts", playlist="/v/{t}/{h}p/index.m3u8")


@dataclass
class Viewer:
    """It plays each of `stretches`, a range of segments, and takes the upper rendition from its third on."""

    start_s: float
    title: str = "film"
    stretches: list = field(default_factory=lambda: [range(10)])
    client: str = "192.0.2.1"
    query: str = ""
    prefix: str = ""
    extras: str = ""
    #: By the count of segments so far: a pause's seconds, or None to load the manifest again.
    breaks: dict = field(default_factory=dict)
    live: bool = False


def size_of(title, track, number):
    return round(
        KBPS[track]
        * 125
        * SEGMENT_S
        * (1 if track == AUDIO else random.Random(f"{title}{number}").uniform(0.6, 1.4))
    )


def requests_of(viewer, naming):
    """Each one's start, seconds taken, path, size and first byte."""
    now_s, seen, count, rows = viewer.start_s, set(), 0, []

    def get(template, size, track=0, number=0, first=None):
        nonlocal now_s
        if template:
            rows.append(
                (
                    now_s,
                    0.01 + size * 8 / 2e7,
                    naming.name(template, viewer.title, track, number),
                    size,
                    first,
                )
            )
            now_s += rows[-1][1]

    get(naming.manifest, 700)
    for stretch in viewer.stretches:
        began_s = now_s
        for place, number in enumerate(stretch):
            if count in viewer.breaks and viewer.breaks[count] is None:
                get(naming.manifest, 700)
            began_s += viewer.breaks.get(count) or 0
            now_s = max(now_s, began_s + (place + 1 - BUFFERED) * SEGMENT_S)
            for track in [int(count > 1), *[AUDIO] * bool(naming.audio)]:
                template = naming.audio if track == AUDIO else naming.video
                if track not in seen or viewer.live:
                    get(naming.playlist, 500, track)
                if track not in seen:
                    get(
                        template if naming.ranged else naming.init,
                        900,
                        track,
                        first=0 if naming.ranged else None,
                    )
                seen.add(track)
                first = (
                    900 + sum(size_of(viewer.title, track, each) for each in range(number))
                    if naming.ranged
                    else None
                )
                get(template, size_of(viewer.title, track, number), track, number, first)
            count += 1
        now_s += 1
    return rows


def lines_of(viewers, naming=PLAIN, precise=True):
    """In the combined format, in the order in which the requests ended."""
    lines = []
    for viewer in viewers:
        for start_s, took_s, path, size, first in requests_of(viewer, naming):
            end_s = EPOCH_S + start_s + took_s
            url = viewer.prefix + path + (("&" if "?" in path else "?") + viewer.query) * bool(viewer.query)
            when = datetime.fromtimestamp(end_s, UTC).strftime("%d/%b/%Y:%H:%M:%S +0000")
            line = (
                f'{viewer.client} - - [{when}] "GET {url} HTTP/1.1" {200 if first is None else 206} '
                f'{size} "-" "tv/1"'
            )
            line += f" msec={end_s:.3f} rt={took_s:.3f}" * precise
            span = "-" if first is None else f"bytes={first}-{first + size - 1}"
            line += f' range="{span}"' * naming.ranged
            lines.append((end_s, f"{line} {viewer.extras}".strip()))
    return [line for _, line in sorted(lines)]


def write_log(folder, lines):
    (path := folder / "access.log").write_text("\n".join(lines) + "\n")
    return path
