"""Lines a manifest's periods and renditions up as one ladder, on one time line."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import NamedTuple

from solvers.viewer.video import MAX_RUNGS
from testbed.video.manifests import Manifest, Piece, Rendition, Segment

#: Audio and video segments rarely end together, so this much of the audio may be lacking.
_AUDIO_SLACK_S = 0.1


class Step(NamedTuple):
    """What a player needs for one segment of one rendition."""

    segment: Piece
    headers: tuple[Piece, ...]
    audio: tuple[Piece, ...]
    audio_headers: tuple[Piece, ...]


class Need(NamedTuple):
    """A piece, and where it plays. A header has no length."""

    piece: Piece
    start_s: float
    length_s: float


@dataclass(eq=False)
class Title:
    """`steps` go by [rendition][segment]. `audio` has each audio track's rate and pieces."""

    name: str
    ladder_bps: list[float]
    steps: list[list[Step]]
    lengths_s: list[float] = field(default_factory=list)
    audio: list[tuple[float, list[Need]]] = field(default_factory=list)

    def video_needs(self, rung: int) -> Iterator[Need]:
        starts_s = accumulate(self.lengths_s, initial=0.0)
        for step, start_s, length_s in zip(self.steps[rung], starts_s, self.lengths_s, strict=False):
            yield from (Need(header, start_s, 0.0) for header in step.headers)
            yield Need(step.segment, start_s, length_s)

    def pieces(self) -> Iterator[Piece]:
        for needs in (*map(self.video_needs, range(len(self.steps))), *(each for _, each in self.audio)):
            yield from (need.piece for need in needs)


def title_of(manifest: Manifest, periods: list[list[Rendition]]) -> Title:
    """The ladder is the longest period's. In the others, each rate gets the rendition that is nearest."""
    ladders = [sorted(map(_with_rate, period), key=lambda each: each.rate_bps) for period in periods]
    main = max(ladders, key=lambda ladder: _ends_s(ladder[0])[-1])
    if len(main) > MAX_RUNGS:
        raise manifest.refusal(main[-1].element, f"a video may have at most {MAX_RUNGS} renditions.")
    title = Title(manifest.name, [each.rate_bps for each in main], [[] for _ in main])
    sounds: dict[int, tuple[float, list[Need]]] = {}
    for ladder in ladders:
        nearest = ladder if len(ladder) == len(main) else [_nearest(ladder, each.rate_bps) for each in main]
        _add_period(manifest, title, nearest, sounds)
    if not title.lengths_s:
        raise manifest.refusal(main[0].element, "every segment is a gap.")
    title.audio = [each for each in sounds.values() if each[1]]
    return title


def _nearest(ladder: list[Rendition], rate_bps: float) -> Rendition:
    return min(ladder, key=lambda each: abs(math.log(each.rate_bps / rate_bps)))


def _add_period(
    manifest: Manifest, title: Title, ladder: list[Rendition], sounds: dict[int, tuple[float, list[Need]]]
) -> None:
    """A rendition's gap is filled from the nearest rendition, and a gap in all of them is passed over.

    `sounds` go by the lowest rendition that has each.
    """
    own, at_s = (manifest.whole(manifest.name),), math.fsum(title.lengths_s)
    aligned, ends_s = [_aligned(manifest, each, ladder[0]) for each in ladder], _ends_s(ladder[0])
    audios = [each.audio for each in ladder]
    audio_ends_s = {each: _ends_s(each) for each in audios if each}
    for place, (lowest, end_s) in enumerate(zip(ladder[0].segments, ends_s, strict=True)):
        if not (present := [rung for rung, segments in enumerate(aligned) if segments[place].piece]):
            continue
        heard: dict[Rendition | None, tuple[tuple[Piece, ...], tuple[Piece, ...]]] = {None: ((), ())}
        for audio, audio_s in audio_ends_s.items():
            until_s = end_s if end_s < ends_s[-1] else math.inf
            during = _during(audio, audio_s, end_s - lowest.length_s, until_s)
            headers = tuple(dict.fromkeys(header for each in during for header in each.headers))
            heard[audio] = tuple(each.piece for each in during if each.piece), headers
            if (rung := audios.index(audio)) not in sounds:
                sounds[rung] = _with_rate(audio).rate_bps, []
            sounds[rung][1].extend(Need(header, at_s, 0.0) for header in headers)
            sounds[rung][1].extend(Need(each.piece, at_s, each.length_s) for each in during if each.piece)
        for rung, steps in enumerate(title.steps):
            nearest = rung if aligned[rung][place].piece else min(present, key=lambda each: abs(each - rung))
            piece, _, headers = aligned[nearest][place]
            assert piece
            steps.append(Step(piece, own + headers, *heard[audios[rung]]))
        title.lengths_s.append(lowest.length_s)
        at_s += lowest.length_s


def _aligned(manifest: Manifest, rendition: Rendition, lowest: Rendition) -> list[Segment]:
    """Its segment at the middle of each of the lowest's. Past its own end, that is a gap."""
    ends_s, count = _ends_s(rendition), len(rendition.segments)
    places = [
        bisect_left(ends_s, end_s - each.length_s / 2)
        for each, end_s in zip(lowest.segments, _ends_s(lowest), strict=True)
    ]
    # Encoders end renditions a few frames apart, so either may have one segment more.
    if places[:-1] != list(range(len(places) - 1)) or abs(count - len(places)) > 1:
        raise manifest.refusal(
            rendition.element,
            f"the segments of this rendition ({count:,}) do not end where those of the lowest "
            f"({len(places):,}) do. Encode every rendition with the same key frames.",
        )
    return [*rendition.segments, Segment(None, 0.0, ())][: len(places)]


def _during(audio: Rendition, ends_s: list[float], from_s: float, to_s: float) -> list[Segment]:
    first, last = bisect_right(ends_s, from_s + 1e-6), bisect_left(ends_s, to_s - _AUDIO_SLACK_S)
    return [each for each in audio.segments[first : max(first, last) + 1] if each.piece]


def _ends_s(rendition: Rendition) -> list[float]:
    return list(accumulate(each.length_s for each in rendition.segments))


def _with_rate(rendition: Rendition) -> Rendition:
    if rendition.rate_bps:
        return rendition
    size_bytes = sum(each.piece.stop - each.piece.start for each in rendition.segments if each.piece)
    return replace(rendition, rate_bps=8 * max(size_bytes, 1) / _ends_s(rendition)[-1])
