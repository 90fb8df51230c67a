"""Videos with segments of one length, whose files are computed and not listed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from solvers.model import Floats, Ints
from solvers.viewer.video import Layout

#: A manifest that names its segments by a template, whatever the video's length.
MANIFEST_BYTES = 2000


@dataclass(frozen=True, eq=False)
class Films(Sequence[Layout]):
    """A title's files are its manifest, and then each rendition's segments. The last takes what is left.

    A title of kind k has the rates `ladder_bps[k]`. Its segments have `bytes_per_s[k, place, rendition]`,
    from its own `first_place` on, round and round.
    """

    segment_s: float
    duration_s: Floats
    kind: Ints
    first_place: Ints
    ladder_bps: Floats
    bytes_per_s: Floats

    @cached_property
    def segments(self) -> Ints:
        return np.maximum(np.ceil(self.duration_s / self.segment_s - 1e-9), 1).astype(np.int64)

    @cached_property
    def first_key(self) -> Ints:
        """By title, and then the count of files."""
        return np.append(0, np.cumsum(1 + self.segments * self.ladder_bps.shape[1]))

    def __len__(self) -> int:
        return len(self.duration_s)

    def __iter__(self) -> Iterator[Layout]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, title: Any) -> Any:
        count, manifest = int(self.segments[title]), int(self.first_key[title])
        ladder_bps, lengths_s = self.ladder_bps[self.kind[title]].tolist(), [self.segment_s] * count
        lengths_s[-1] = float(self.duration_s[title]) - self.segment_s * (count - 1)
        firsts = range(manifest + 1, int(self.first_key[title + 1]), count)
        segments = [range(first, first + count) for first in firsts]
        return Layout(ladder_bps, lengths_s, segments, [[(manifest,)] * count] * len(segments))

    def locate(self, keys: Ints) -> tuple[Ints, Ints, Ints]:
        """Each file's title, rendition and segment. A manifest has the lowest rendition, and segment -1."""
        title = self.first_key.searchsorted(keys, "right") - 1
        offset = keys - self.first_key[title] - 1
        rung, segment = np.divmod(np.maximum(offset, 0), self.segments[title])
        return title, rung, np.where(offset < 0, -1, segment)

    def size_bytes(self, keys: Ints) -> Ints:
        title, rung, segment = self.locate(keys)
        return np.where(segment < 0, MANIFEST_BYTES, self._segment_bytes(title, rung, segment))

    def bitrate_bps(self, keys: Ints) -> Floats:
        """What admission reserves for each file."""
        title, rung, segment = self.locate(keys)
        rates_bps = self._segment_bytes(title, rung, segment) * 8 / self._lengths_s(title, segment)
        return np.where(segment < 0, self.ladder_bps[self.kind[title], 0], rates_bps)

    def start_s(self, keys: Ints) -> Floats:
        return np.maximum(self.locate(keys)[2], 0) * self.segment_s

    def bytes_before(self, title: Ints, rung: Ints, segment: Ints) -> Ints:
        """Of a rendition's segments before this one, which may be one past the last."""
        full_bytes = _whole(self.bytes_per_s * self.segment_s)
        sums = np.pad(full_bytes.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
        kind, first, last = self.kind[title], self.first_place[title], self.segments[title] - 1
        rounds, place = np.divmod(first + np.minimum(segment, last), full_bytes.shape[1])
        total: Ints = rounds * sums[kind, -1, rung] + sums[kind, place, rung] - sums[kind, first, rung]
        return total + (segment > last) * self._segment_bytes(title, rung, last)

    def _segment_bytes(self, title: Ints, rung: Ints, segment: Ints) -> Ints:
        place = (self.first_place[title] + segment) % self.bytes_per_s.shape[1]
        return _whole(self.bytes_per_s[self.kind[title], place, rung] * self._lengths_s(title, segment))

    def _lengths_s(self, title: Ints, segment: Ints) -> Floats:
        left_s = self.duration_s[title] - self.segment_s * segment
        return np.where(segment == self.segments[title] - 1, left_s, self.segment_s)


def _whole(size_bytes: Floats) -> Ints:
    return np.maximum(size_bytes, 1).round().astype(np.int64)
