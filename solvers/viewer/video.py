"""Videos in segments: what a player needs of each, and how its files become routing keys.

A video has a track for each rendition of its ladder, and perhaps others beside them, such as audio. Each
track is up to three objects: its start, the rest of its first quarter, and the remainder. So rules and plans
do not multiply with segments.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from solvers.model import Floats, Titles
from solvers.viewer.channels import Channels

#: A slot is a track and a range. Renditions are numbered from 0, and the tracks beside them from here: audio
#: with even numbers, and others with odd.
BESIDE = MAX_RUNGS = 64
_MOST_RECENT = 5000


class Layout(NamedTuple):
    """A title as a player needs it. Its files are cache keys, by [rendition][segment].

    Before a segment, a player needs its `headers`, which are manifests, keys and initialisation segments
    that it keeps, and the `audio` that goes with it.
    """

    ladder_bps: Sequence[float]
    lengths_s: Sequence[float]
    segments: Sequence[Sequence[int]]
    headers: Sequence[Sequence[Sequence[int]]] = ()
    audio: Sequence[Sequence[Sequence[int]]] = ()


@dataclass(frozen=True, eq=False)
class Videos(Titles):
    """`titles` has each video's bytes at its top rendition. The other fields go by title, too.

    A channel's `duration_s` is what a share that is watched of it is taken from.
    """

    layouts: Sequence[Layout]
    duration_s: Floats
    #: The files that a title plays and an earlier title holds.
    borrowed: Mapping[int, Sequence[int]] = field(default_factory=dict)
    channels: Channels | None = None
    _recent: dict[int, Layout] = field(default_factory=dict, init=False, repr=False)

    def layout_of(self, title: int) -> Layout:
        """A layout may be made when it is asked for, so the sessions of a title share one."""
        if len(self._recent) > _MOST_RECENT:
            self._recent.clear()
        return self._recent.get(title) or self._recent.setdefault(title, self.layouts[title])

    @cached_property
    def segment_lengths_s(self) -> tuple[float, float]:
        """The longest of the titles' shortest segments, and the longest of all."""
        shortest_s, longest_s = zip(
            *((min(each.lengths_s), max(each.lengths_s)) for each in self.layouts), strict=True
        )
        return max(shortest_s), max(longest_s)

    @cached_property
    def most_rungs(self) -> int:
        return max(len(layout.ladder_bps) for layout in self.layouts)
