"""The titles of a log as a catalogue: their ladders, and a size for each segment that nobody asked for."""

import re
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from operator import itemgetter

import numpy as np
import polars as pl

from solvers.arrays.names import LazyNames
from solvers.model import Catalogue, Floats, Ints
from solvers.viewer.video import Layout, Videos
from testbed.scenario.model import Scenario
from testbed.viewings import Role, Viewings
from testbed.workload.tracks import Listed, Track, assemble, beside, check_files

_UNSEEN = -1
_USUAL_BPS = 1e6
_FITTING_ROUNDS = 4
_WORD = re.compile(r"[a-z]+|\d+")


class _FileNames(LazyNames):
    """As the log has them, with the first byte of a range."""

    def __init__(self, piece_of: Ints, pieces: pl.DataFrame, unseen: Sequence[str]) -> None:
        super().__init__(len(piece_of))
        names = (
            pl.when(pl.col("start") < 0).then("name").otherwise(pl.format("{} from byte {}", "name", "start"))
        )
        seen = pieces.select(names).to_series().gather(piece_of[piece_of != _UNSEEN])
        self._names: list[str] = seen.to_list()
        self._places = np.cumsum(piece_of != _UNSEEN) * (piece_of != _UNSEEN)
        self._unseen = unseen

    def _name(self, index: int) -> str:
        return self._names[place - 1] if (place := self._places[index]) else self._unseen[index]


def logged_catalogue(
    scenario: Scenario, viewings: Viewings, titles: Ints, asked: pl.DataFrame, most_bytes: int | None
) -> tuple[Catalogue, Videos, Ints]:
    """Of these titles, in this order. Also each piece's cache key, or -1."""
    pieces = viewings.pieces.with_columns(pl.col("size").clip(1, most_bytes))
    # A file that several titles use may have been given to one that is not replayed.
    is_astray = pl.col("piece").is_in(asked["piece"].unique().implode()) & ~pl.col("title").is_in(titles)
    own = (
        pieces.with_columns(
            title=pl.when(is_astray).then(int(titles[0])).otherwise("title"),
            role=pl.when(is_astray).then(Role.OTHER).otherwise("role"),
        )
        .filter(pl.col("title").is_in(titles))
        .sort("title", "role", "track", "position", "piece")
    )
    columns = {
        name: own[name].cast(pl.Int64).fill_null(_UNSEEN).to_numpy()
        for name in ("piece", "role", "track", "position", "size")
    }
    columns |= {"kbps": own["kbps"].fill_null(0).to_numpy(), "name": np.array(own["name"].to_list(), object)}
    firsts, stops = (np.searchsorted(own["title"].to_numpy(), titles, side) for side in ("left", "right"))
    listed, orders, files = [], [], 0
    for (name, segment_s, live), first, stop in zip(
        viewings.titles.select("name", "segment_s", "live")[titles].rows(), firsts, stops, strict=True
    ):
        title = _Title(**{heading: column[first:stop] for heading, column in columns.items()})
        tracks, layout, order = title.laid_out(segment_s, live, files)
        listed.append(Listed(name, tracks, layout, live))
        orders.append(order)
        check_files(scenario, files := files + len(order))
    piece_of, key_of = np.concatenate(orders), np.full(pieces.height, -1)
    key_of[piece_of[piece_of != _UNSEEN]] = np.flatnonzero(piece_of != _UNSEEN)
    return *assemble(scenario, listed, _FileNames(piece_of, pieces, _Unseen(listed, files))), key_of


class _Unseen(LazyNames):
    """TITLE/RENDITION/SEGMENT."""

    def __init__(self, listed: Sequence[Listed], count: int) -> None:
        super().__init__(count)
        self._tracks = [
            (keys[0], f"{title.name}/{rung}")
            for title in listed
            for rung, keys in enumerate(title.layout.segments)
        ]

    def _name(self, index: int) -> str:
        first, track = self._tracks[bisect_right(self._tracks, index, key=itemgetter(0)) - 1]
        return f"{track}/{index - first + 1}"


@dataclass(frozen=True, eq=False)
class _Title:
    """Its pieces, in order of role, track and position."""

    piece: Ints
    role: Ints
    track: Ints
    position: Ints
    size: Ints
    kbps: Ints
    name: np.ndarray

    def laid_out(self, segment_s: float, live: bool, first_key: int) -> tuple[list[Track], Layout, Ints]:
        """With the piece of each of its files. A stretch that nobody played is one segment."""
        video, audio = (np.flatnonzero(self.role == role) for role in (Role.VIDEO, Role.AUDIO))
        # Two names may have one number, as where it has more digits than it needs.
        video = video[np.unique(self.track[video] * 2**32 + self.position[video], return_index=True)[1]]
        tracks, rung = np.unique(self.track[video], return_inverse=True)
        places = self.position[video] - (self.position[video].min() if live and len(video) else 0)
        edges = np.unique(np.concatenate([[0], places, places + 1])) if len(video) else np.arange(2)
        lengths_s, segment = np.diff(edges) * segment_s, np.searchsorted(edges, places)
        size_bytes = _fitted(self.size[video], rung, segment, len(lengths_s), segment_s) * np.diff(edges)
        size_bytes[rung, segment] = self.size[video]
        order = np.full(size_bytes.shape, _UNSEEN)
        order[rung, segment] = video
        rates_bps = size_bytes.sum(axis=1) * 8 / lengths_s.sum()
        stated_bps = np.zeros(len(rates_bps))
        np.maximum.at(stated_bps, rung, self.kbps[video] * 1000.0)
        rates_bps = np.where(stated_bps > 0, stated_bps, rates_bps)
        sounds = [audio[self.track[audio] == track] for track in np.unique(self.track[audio])]
        setups, others = self._setups([*(video[self.track[video] == track] for track in tracks), *sounds])
        made: list[Track] = []
        rows, segments, headers = [], [], []
        for each in np.argsort(rates_bps, kind="stable").tolist():
            setup = setups[each] if len(tracks) else []
            made.append(self._track(len(made), rates_bps[each], setup, size_bytes[each], lengths_s))
            rows += [setup, order[each]]
            headers.append([range(first_key, first_key := first_key + len(setup))] * len(lengths_s))
            segments.append(range(first_key, first_key := first_key + len(lengths_s)))
        layout = Layout([track.rate_bps for track in made], lengths_s.tolist(), segments, headers)
        for place, (own, setup) in enumerate(zip(sounds, setups[len(tracks) :], strict=True)):
            rate_bps, number = float(self.size[own].mean() * 8 / segment_s), beside(place, is_audio=True)
            made.append(self._track(number, rate_bps, setup, self.size[own], np.full(len(own), segment_s)))
            rows += [setup, own]
        if others:
            number = beside(len(sounds), is_audio=False)
            made.append(self._track(number, made[0].rate_bps, others, np.zeros(0), np.zeros(0)))
        at = np.concatenate([*rows, others]).astype(np.int64)
        return made, layout, np.where(at == _UNSEEN, _UNSEEN, self.piece[at].astype(np.int64))

    def _track(
        self, number: int, rate_bps: float, setup: list[int], size_bytes: Floats | Ints, lengths_s: Floats
    ) -> Track:
        sizes = np.concatenate([self.size[setup], size_bytes.round().clip(1)]).astype(np.int64)
        lengths_s = np.concatenate([np.zeros(len(setup)), lengths_s])
        return Track(number, float(rate_bps), sizes, np.cumsum(lengths_s) - lengths_s, lengths_s)

    def _setups(self, tracks: list[Ints]) -> tuple[list[list[int]], list[int]]:
        """By track, the playlists and headers whose names are most like its segments'.

        Then all other files.
        """
        words = [
            set(_WORD.findall(self.name[own[0]].lower())) & set(_WORD.findall(self.name[own[-1]].lower()))
            for own in tracks
        ]
        setups: list[list[int]] = [[] for _ in tracks]
        is_other = np.ones(len(self.role), bool)
        is_other[np.concatenate([[], *tracks]).astype(np.int64)] = False
        for row in np.flatnonzero(np.isin(self.role, (Role.PLAYLIST, Role.SETUP))).tolist():
            own = set(_WORD.findall(self.name[row].lower()))
            likeness = [len(own & each) / len(own | each or "-") for each in words]
            if likeness and likeness.count(best := max(likeness)) == 1 and len(tracks) > 1:
                setups[likeness.index(best)].append(row)
                is_other[row] = False
        return setups, np.flatnonzero(is_other).tolist()


def _fitted(size_bytes: Ints, rung: Ints, segment: Ints, segments: int, segment_s: float) -> Floats:
    """By [rendition, segment], the rendition's usual size times what the scene costs in the others."""
    if not len(size_bytes):
        return np.full((1, 1), _USUAL_BPS * segment_s / 8)
    scene = np.ones(segments)
    for _ in range(_FITTING_ROUNDS):
        usual_bytes = np.bincount(rung, size_bytes) / np.bincount(rung, scene[segment])
        expected_bytes = np.bincount(segment, usual_bytes[rung], segments)
        scene = np.divide(
            np.bincount(segment, size_bytes, segments),
            expected_bytes,
            np.ones(segments),
            where=expected_bytes > 0,
        )
    return np.outer(usual_bytes, scene)
