"""Videos in segments, and how their files become cache keys and routing keys.

A video has a track for each rendition of its ladder, and perhaps others beside them, for audio or keys. A
track's files are those that a player needs first, such as a manifest, and then its segments. Each track is up
to three objects: its start, the rest of its first quarter, and the remainder. So rules and plans do not
multiply with segments.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solvers.model import RANGES, Floats, Ints, Titles

MAX_RUNGS = 16
#: A slot is a track and a range. Renditions are numbered from 0, and the tracks beside them from here: audio
#: with even numbers, and others with odd.
BESIDE = 64


@dataclass(frozen=True, eq=False)
class Track:
    """`size_bytes` and `length_s` go by file. The first `setup` files play for no time."""

    rate_bps: float
    setup: int
    size_bytes: Ints
    length_s: Floats
    is_audio: bool = False
    #: Where in the media it begins.
    from_s: float = 0.0


@dataclass(frozen=True, eq=False)
class Shape:
    """What videos of one length and ladder share.

    Every rung has the same segments. A player fetches what is `beside` them as it goes, and the `others` only
    where a script lists them. Segments that are `live` do not exist before they are asked for.
    """

    rungs: Sequence[Track]
    beside: Sequence[Track] = ()
    others: Sequence[Track] = ()
    live: bool = False

    @property
    def tracks(self) -> list[Track]:
        return [*self.rungs, *self.beside, *self.others]


class Layout(NamedTuple):
    """A shape as a player needs it. Offsets count from the video's first key, and go by rung."""

    ladder_bps: list[float]
    setup_offsets: list[range]
    segment_offsets: list[int]
    lengths_s: list[float]
    duration_s: float
    #: In order: from where to where in the media each file beside the video is needed, and its offset.
    beside: Sequence[tuple[float, float, int]] = ()


@dataclass(frozen=True, eq=False)
class Videos(Titles):
    """`titles` has each video's bytes at its top rung."""

    layout_of: Ints
    layouts: Sequence[Layout]

    @property
    def duration_s(self) -> Floats:
        return np.array([layout.duration_s for layout in self.layouts])[self.layout_of]


def layout_of(shape: Shape) -> Layout:
    firsts = np.cumsum([0, *(len(track.size_bytes) for track in shape.tracks)]).tolist()
    lowest, rungs = shape.rungs[0], list(zip(firsts, shape.rungs, strict=False))
    lengths_s = lowest.length_s[lowest.setup :].tolist()
    beside: list[tuple[float, float, int]] = []
    for first, track in zip(firsts[len(rungs) :], shape.beside, strict=False):
        edges_s = (track.from_s + np.append(0.0, np.cumsum(track.length_s))).tolist()
        beside += zip(edges_s, edges_s[1:], range(first, firsts[-1]), strict=False)
    return Layout(
        [track.rate_bps for track in shape.rungs],
        [range(first, first + track.setup) for first, track in rungs],
        [first + track.setup for first, track in rungs],
        lengths_s,
        math.fsum(lengths_s),
        sorted(beside),
    )


def ranges_of(shape: Shape, start_s: float) -> tuple[list[int], list[int], list[float]]:
    """For each of a shape's objects: its first file, its slot and its rate. The start covers `start_s`."""
    firsts: list[int] = []
    slots: list[int] = []
    rates_bps: list[float] = []
    offset = 0
    for place, track in enumerate(shape.tracks):
        beside = place - len(shape.rungs)
        number = place if beside < 0 else BESIDE + 2 * beside + (not track.is_audio)
        ends_s = np.cumsum(track.length_s)
        after = np.searchsorted(ends_s, [max(start_s - 1e-6, 1e-9), max(start_s - 1e-6, ends_s[-1] / 4)]) + 1
        cuts = sorted({0, *(cut for cut in after.tolist() if cut < len(ends_s))})
        firsts += [offset + cut for cut in cuts]
        slots += [number * RANGES + part for part in range(len(cuts))]
        rates_bps += [track.rate_bps] * len(cuts)
        offset += len(ends_s)
    return firsts, slots, rates_bps
