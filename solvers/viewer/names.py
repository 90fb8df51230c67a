"""The names of titles' files and objects, each made when it is asked for."""

from bisect import bisect_right
from typing import Generic, TypeVar

import numpy as np

from solvers.model import RANGES, Chunks, Ints, Titles
from solvers.names import LazyNames
from solvers.viewer.video import BESIDE, Videos

_RANGE_NAMES = ("start", "early", "rest")

T = TypeVar("T", bound=Titles)


class _Names(LazyNames, Generic[T]):
    def __init__(self, of: T, count: int) -> None:
        super().__init__(count)
        self.of = of


class ObjectNames(_Names[Titles]):
    """VIDEO/RUNG/RANGE, or FILE/RANGE."""

    def __init__(self, of: Titles) -> None:
        super().__init__(of, len(of.title_of))

    def _name(self, index: int) -> str:
        rung, part = divmod(int(self.of.slot_of[index]), RANGES)
        title = self.of.titles.names[int(self.of.title_of[index])]
        beside, is_other = divmod(rung - BESIDE, 2)
        label = str(rung) if beside < 0 else ("audio", "other")[is_other] + str(beside or "")
        track = "" if isinstance(self.of, Chunks) else f"/{label}"
        return f"{title}{track}/{_RANGE_NAMES[part]}"


class ChunkNames(_Names[Chunks]):
    """FILE/CHUNK, counting from 1."""

    def _name(self, index: int) -> str:
        title = bisect_right(self.of.first_key.data, index) - 1
        return f"{self.of.titles.names[title]}/{index - self.of.first_key[title] + 1}"


class FileNames(_Names[Videos]):
    """VIDEO/manifest and VIDEO/RUNG/SEGMENT, for videos with no other files. Segments count from 1."""

    def split(self, keys: Ints) -> tuple[Ints, Ints, Ints]:
        """Each file's title, rung and segment. A manifest's segment is 0."""
        videos = self.of
        title = np.searchsorted(videos.first_key, keys, side="right") - 1
        segments = np.array([len(layout.lengths_s) for layout in videos.layouts])[videos.layout_of[title]]
        offset = keys - videos.first_key[title]
        rung, segment = np.divmod(offset - 1, segments)
        return title, rung, np.where(offset, segment + 1, 0)

    def _name(self, index: int) -> str:
        videos = self.of
        title = bisect_right(videos.first_key.data, index) - 1
        offset = index - int(videos.first_key[title])
        rung, segment = divmod(offset - 1, len(videos.layouts[videos.layout_of[title]].lengths_s))
        return f"{videos.titles.names[title]}/" + (f"{rung}/{segment + 1}" if offset else "manifest")
