"""The names of titles' files and objects, each made when it is asked for."""

from bisect import bisect_right
from collections.abc import Sequence
from typing import Generic, TypeVar

import numpy as np

from solvers.arrays.names import LazyNames
from solvers.model import RANGES, Chunks, Titles
from solvers.viewer.films import Films
from solvers.viewer.video import BESIDE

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


class FileNames(LazyNames):
    """VIDEO/manifest and VIDEO/RUNG/SEGMENT. Segments count from 1."""

    def __init__(self, titles: Sequence[str], films: Films) -> None:
        super().__init__(int(films.first_key[-1]))
        self.titles, self.films = titles, films

    def _name(self, index: int) -> str:
        title, rung, segment = (int(each[0]) for each in self.films.locate(np.array([index])))
        return f"{self.titles[title]}/" + ("manifest" if segment < 0 else f"{rung}/{segment + 1}")
