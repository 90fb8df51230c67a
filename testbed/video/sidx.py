"""The segment index of an MP4 file (ISO/IEC 14496-12, 8.16.3), which DASH's on-demand profile uses."""

import struct
from pathlib import Path
from typing import NamedTuple

_IS_INDEX = 1 << 31
#: A box with the most references that it can have.
_MOST_BYTES = 32 + 12 * 65_535


class Index(NamedTuple):
    """The bytes of the first sidx box, and each segment's bytes and seconds."""

    box: range
    segments: list[tuple[range, float]]


def read_index(path: Path, size_bytes: int) -> Index | None:
    """None if there is none, or it is damaged. Several boxes may each index a stretch, or other boxes."""
    first, own_track, segments, at = None, None, [], 0
    with path.open("rb") as file:
        try:
            while at + 8 <= size_bytes:
                file.seek(at)
                length, kind = struct.unpack(">I4s", file.read(8))
                if length == 1:
                    [length] = struct.unpack(">Q", file.read(8))
                if length < 8:
                    break
                at += length
                if kind == b"sidx":
                    track, found, is_whole = _references(file.read(min(length, _MOST_BYTES)), at)
                    first, own_track = first or range(at - length, at), own_track or track
                    if track == own_track and found:
                        segments += found
                        at = max(at, found[-1][0].stop) if is_whole else at
        except (struct.error, ZeroDivisionError):
            return None
    return Index(first, sorted(segments, key=lambda each: each[0].start)) if first and segments else None


def _references(box: bytes, end: int) -> tuple[int, list[tuple[range, float]], bool]:
    """The track, its segments, and whether none of the references is to another index."""
    head = struct.Struct(">4xIIQQ2xH" if box[:1] != b"\0" else ">4xIIII2xH")
    track, ticks_a_second, _, offset, count = head.unpack_from(box)
    start, segments = end + offset, []
    for number in range(count):
        size_bytes, ticks = struct.unpack_from(">II", box, head.size + 12 * number)
        if size_bytes < _IS_INDEX and ticks:
            segments.append((range(start, start + size_bytes), ticks / ticks_a_second))
        start += size_bytes % _IS_INDEX
    return track, segments, len(segments) == count
