"""A catalogue of videos whose files are listed one by one, as a folder's and a log's are."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from solvers.model import RANGES, Catalogue, Floats, Ints, Parts
from solvers.net.addresses import MAX_OBJECTS
from solvers.viewer.names import ObjectNames
from solvers.viewer.video import BESIDE, Layout, Videos
from testbed.scenario.model import Scenario

MAX_FILES = 20_000_000


@dataclass(frozen=True, eq=False)
class Track:
    """Files with keys in a row. `number` is a rendition's, or else from BESIDE. A header has no length."""

    number: int
    rate_bps: float
    size_bytes: Ints
    start_s: Floats
    length_s: Floats

    def cuts(self, start_s: float) -> list[int]:
        """The first file of each range. The start covers `start_s`."""
        ends_s = np.maximum.accumulate(self.start_s + self.length_s)
        after = np.searchsorted(ends_s, [max(start_s - 1e-6, 1e-9), max(start_s - 1e-6, ends_s[-1] / 4)]) + 1
        return sorted({0, *(cut for cut in after.tolist() if cut < len(ends_s))})

    @property
    def bitrate_bps(self) -> Floats:
        """What admission reserves for each file."""
        rates_bps = np.full(len(self.size_bytes), self.rate_bps)
        np.divide(self.size_bytes * 8, self.length_s, out=rates_bps, where=self.length_s > 0)
        return rates_bps


@dataclass(frozen=True, eq=False)
class Listed:
    """A title. Its tracks' cache keys follow those of the title before. `live` ones cannot be prefetched."""

    name: str
    tracks: Sequence[Track]
    layout: Layout
    live: bool = False


def beside(place: int, is_audio: bool) -> int:
    """The number of a track that is no rendition."""
    return BESIDE + 2 * place + (not is_audio)


def assemble(scenario: Scenario, listed: Sequence[Listed], names: Sequence[str]) -> tuple[Catalogue, Videos]:
    """`names` go by cache key."""
    tracks = [(title, track) for title, each in enumerate(listed) for track in each.tracks]
    size_bytes, bitrate_bps, start_s = (
        np.concatenate([getattr(track, name) for _, track in tracks])
        for name in ("size_bytes", "bitrate_bps", "start_s")
    )
    first_keys = np.cumsum([0, *(len(track.size_bytes) for _, track in tracks)]).tolist()
    objects = [
        (title, track.number * RANGES + part, first_key + cut, track.rate_bps)
        for (title, track), first_key in zip(tracks, first_keys, strict=False)
        for part, cut in enumerate(track.cuts(scenario.player.buffer_s))
    ]
    check_objects(scenario, len(objects))
    title_of, slot_of, first, rates_bps = map(np.array, zip(*objects, strict=True))
    layouts = [each.layout for each in listed]
    titles = Catalogue(
        [each.name for each in listed],
        np.array([size_bytes[list(each.segments[-1])].sum() for each in layouts]),
        np.array([each.ladder_bps[-1] for each in layouts]),
    )
    videos = Videos(
        *(titles, first[slot_of == 0], title_of, slot_of, start_s, layouts),
        np.array([math.fsum(each.lengths_s) for each in layouts]),
        opened_at_first_key=True,
        live=frozenset(title for title, each in enumerate(listed) if each.live),
    )
    parts = Parts(Catalogue(names, size_bytes, bitrate_bps), np.append(first, len(size_bytes)), videos)
    return Catalogue(ObjectNames(videos), np.add.reduceat(size_bytes, first), rates_bps, parts=parts), videos


def check_files(scenario: Scenario, files: float, most: int = MAX_FILES) -> None:
    if files > most:
        raise scenario.error(
            ("catalogue",),
            f"the videos have {files:,.0f} segments in all, and at most {most:,} are allowed. Use fewer "
            "objects or renditions, or longer segments.",
        )


def check_objects(scenario: Scenario, objects: int) -> None:
    if objects > MAX_OBJECTS:
        raise scenario.error(
            ("catalogue",), f"the videos' renditions and ranges are more than {MAX_OBJECTS:,}. Use fewer."
        )
