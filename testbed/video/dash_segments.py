"""The segments of a DASH Representation, from its template, its list, or its file's own index."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import count, islice
from typing import Any
from urllib.parse import urlsplit

from testbed.errors import InputError
from testbed.video.manifests import Manifest, Piece, Segment
from testbed.video.sidx import read_index
from testbed.wording import shown

_PLACEHOLDER = re.compile(r"\$(RepresentationID|Number|Time|Bandwidth|)(?:%0?(\d{1,2})d)?\$")
_MOST_SEGMENTS = 1_000_000


@dataclass(frozen=True, eq=False)
class Representation:
    """`levels` are mpegdash's nodes, from the MPD inward. The inner override the outer."""

    manifest: Manifest
    levels: list[Any]
    period_s: float | None

    @cached_property
    def element(self) -> str:
        return f"Representation {shown(self.levels[-1].id or '')}"

    def refusal(self, problem: str) -> InputError:
        return self.manifest.refusal(self.element, problem)

    def stated(self, name: str) -> Any:
        return _innermost(self.levels, name)

    def of_segments(self, name: str) -> Any:
        """What SegmentBase, SegmentList or SegmentTemplate says, at any level."""
        return _innermost(self._schemes, name)

    def find(self, address: str | None, written_range: str | None = None, **values: int) -> Piece:
        own = self.levels[-1]
        known = {"RepresentationID": own.id or "", "Bandwidth": own.bandwidth, "": "$"} | values
        name = _PLACEHOLDER.sub(lambda at: str(known.get(at[1], "")).zfill(int(at[2] or 0)), address or "")
        file = self.manifest.find(self.element, name, self._base)
        if not written_range:
            return file
        if not (found := re.fullmatch(r"([0-9]{1,18})-([0-9]{0,18})", written_range.strip())):
            raise self.refusal(f"{shown(written_range)} is not a range of bytes, such as 0-999.")
        return self.manifest.part(self.element, file, int(found[1]), int(found[2] or file.stop - 1) + 1)

    @cached_property
    def _schemes(self) -> list[Any]:
        kinds = ("segment_bases", "segment_lists", "segment_templates")
        return [each for level in self.levels[1:] for kind in kinds for each in getattr(level, kind) or ()]

    @cached_property
    def _base(self) -> str:
        """Of a level's alternatives, one that is on no server comes first."""
        base = self.manifest.url
        for level in self.levels:
            urls = [
                self.manifest.join("BaseURL", base, (each.base_url_value or "").strip())
                for each in level.base_urls or ()
            ]
            base = min(urls, key=lambda url: bool(urlsplit(url).netloc), default=base)
        return base


def segments_of(each: Representation) -> list[Segment]:
    media, listed = each.of_segments("media"), each.of_segments("segment_urls")
    headers = _initialisation(each)
    if not (media or listed):
        return _indexed(each, headers)
    first = each.of_segments("start_number")
    first, last = 1 if first is None else first, each.of_segments("end_number")
    most = len(listed) if listed else _MOST_SEGMENTS if last is None else max(0, last - first + 1)
    segments: list[Segment] = []
    for place, (start, length_s) in islice(enumerate(_times(each, bool(listed))), min(most, _MOST_SEGMENTS)):
        if length_s <= 0:
            continue
        if listed:
            piece = each.find(listed[place].media, listed[place].media_range)
        else:
            piece = each.find(media, Number=first + place, Time=start)
            if segments and segments[-1].piece == piece:
                raise each.refusal("every segment has the same name. media needs $Number$ or $Time$.")
        segments.append(Segment(piece, length_s, headers))
    if not segments:
        raise each.refusal("there are no segments.")
    return segments


def _initialisation(each: Representation) -> tuple[Piece, ...]:
    if template := each.of_segments("initialization"):
        return (each.find(template),)
    return tuple(
        each.find(url.source_url, url.range) for url in (each.of_segments("initializations") or ())[:1]
    )


def _indexed(each: Representation, headers: tuple[Piece, ...]) -> list[Segment]:
    """A player fetches the initialisation segment and the index, and then ranges."""
    manifest, file = each.manifest, each.find(None)
    if not (index := read_index(manifest.folder / file.name, file.stop)):
        raise each.refusal(
            f"it has no SegmentTemplate or SegmentList, and {shown(file.name)} has no sidx box."
        )
    headers = headers or (manifest.part(each.element, file, 0, max(1, index.box.start)),)
    headers += (
        each.find(None, each.of_segments("index_range") or f"{index.box.start}-{index.box.stop - 1}"),
    )
    return [
        Segment(manifest.part(each.element, file, part.start, part.stop), length_s, headers)
        for part, length_s in index.segments
    ]


def _times(each: Representation, is_listed: bool) -> Iterator[tuple[int, float]]:
    """Each segment's start in ticks, and its seconds. One that ends before the period begins has none."""
    ticks_a_second, zero = each.of_segments("timescale") or 1, each.of_segments("presentation_time_offset")
    total_s = math.inf if each.period_s is None else each.period_s
    if timelines := each.of_segments("segment_timelines"):
        entries = timelines[-1].Ss or []
        zero = (entries[0].t or 0) if zero is None and entries else zero
        for start, ticks in _timeline(each, entries):
            # The period's length is rounded, so a segment that seems only just begun may not exist.
            if (start - zero + ticks / 50) / ticks_a_second >= total_s:
                return
            yield start, ticks / ticks_a_second * (start + ticks > zero)
        return
    if (ticks := each.of_segments("duration") or 0) <= 0:
        raise each.refusal("the segments need a SegmentTimeline, or a duration above 0.")
    if total_s == math.inf and not is_listed and each.of_segments("end_number") is None:
        raise each.refusal("nothing says where the period ends. Add mediaPresentationDuration.")
    length_s = ticks / ticks_a_second
    for place in count():
        left_s = total_s - place * length_s
        if left_s <= length_s / 50 and not is_listed:
            return
        yield (zero or 0) + place * ticks, min(length_s, max(left_s, length_s / 100))


def _timeline(each: Representation, entries: list[Any]) -> Iterator[tuple[int, int]]:
    """Starts and lengths in ticks. r="-1" repeats until the next entry begins, or else without end."""
    start = 0
    for entry, following in zip(entries, [*entries[1:], None], strict=False):
        start, ticks, repeats = start if entry.t is None else entry.t, entry.d or 0, entry.r or 0
        if ticks < 0 or (not ticks and repeats):
            raise each.refusal("d of S is missing, or not a positive number.")
        if repeats < 0 and following and following.t is not None:
            repeats = -((start - following.t) // ticks) - 1
        elif repeats < 0 and each.period_s is None:
            raise each.refusal('r="-1" repeats until the period ends. Add mediaPresentationDuration.')
        for _ in range(_MOST_SEGMENTS if repeats < 0 else repeats + 1):
            yield start, ticks
            start += ticks


def _innermost(nodes: list[Any], name: str) -> Any:
    return next((value for node in reversed(nodes) if (value := getattr(node, name, None)) is not None), None)
