"""What is asked for (catalogue, requests, demand) and what a solver answers (a plan).

Objects and sites go by their index everywhere. Their names are for the files that users read.
"""

from collections.abc import Collection, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Literal, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from solvers.arrays.computed import computed, scalars
from solvers.net.network import Network

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]

#: A title's track is up to this many objects: its start, the rest of its first quarter, and the remainder.
RANGES = 3
#: How long a cache holds a live segment, besides the time that viewers are behind the edge.
LIVE_HOLD_S = 60.0


class Part(NamedTuple):
    """A stretch of the title with this index and name. Its `rung` is 0 unless the title has a ladder."""

    title: int
    name: str
    rung: int
    start_s: float
    size_bytes: int


@dataclass(frozen=True, eq=False)
class LiveFiles:
    """The cache keys from `first_key` on. No strategy stores them.

    A cache that fetches one holds it beside its store for `hold_s`, unless it is among the `playlists`.
    """

    first_key: int
    playlists: Container[int]
    hold_s: float


@dataclass(frozen=True, eq=False)
class Catalogue:
    """The objects that can be requested.

    An object's index is its routing key: what a rule in a switch and a column of a plan stand for. Caches
    store files, which go by cache key. Without `parts`, each object is one file and the two keys are equal.
    The columns of `parts.files` may be `computed`, so index them before any arithmetic.
    """

    names: Sequence[str]
    size_bytes: Ints
    bitrate_bps: Floats
    parts: "Parts | None" = field(default=None, kw_only=True)
    live: LiveFiles | None = field(default=None, kw_only=True)

    def __len__(self) -> int:
        return len(self.size_bytes)

    @property
    def files(self) -> "Catalogue":
        """By cache key."""
        return self.parts.files if self.parts else self

    @property
    def titles(self) -> "Catalogue":
        """What a workload asks for: files, or videos."""
        return self.parts.of.titles if self.parts else self

    @property
    def chunks(self) -> "Chunks | None":
        return self.parts.of if self.parts and isinstance(self.parts.of, Chunks) else None

    @property
    def served(self) -> "Catalogue":
        """What a viewer's HTTP request is for. It sees nothing of chunks."""
        return self.titles if self.chunks else self.files

    def file_part(self, key: int) -> Part:
        """What a file is of its title. One that belongs to no title has the title -1."""
        obj, size_bytes = self.object_of[key], int(self.files.size_bytes[key])
        if not self.parts or obj >= len(self.parts.of.title_of):
            return Part(-1 if self.parts else key, self.files.names[key], 0, 0.0, size_bytes)
        of = self.parts.of
        title, rung = int(of.title_of[obj]), int(of.slot_of[obj]) // RANGES
        return Part(title, of.titles.names[title], rung, float(of.start_s[key]), size_bytes)

    def object_part(self, obj: int) -> Part:
        first = self.file_part(int(self.parts.first[obj]) if self.parts else obj)
        return first._replace(size_bytes=int(self.size_bytes[obj]))

    @cached_property
    def object_of(self) -> Sequence[int]:
        """By cache key."""
        return scalars(computed(len(self.files), self.parts.objects_of)) if self.parts else range(len(self))

    @property
    def storable(self) -> int:
        """How many objects there are before the live ones."""
        return int(self.object_of[self.live.first_key]) if self.live else len(self)

    def objects_of(self, keys: Ints) -> Ints:
        return self.parts.objects_of(keys) if self.parts else keys

    def keys_of(self, objects: Iterable[int]) -> list[int]:
        if not self.parts:
            return list(objects)
        first = self.parts.first
        return [key for obj in objects for key in range(first[obj], first[obj + 1])]

    def whole(self, keys: Collection[int]) -> Bools:
        """By object, whether all of its files are among these."""
        objects = self.objects_of(np.unique(np.fromiter(keys, np.int64, len(keys))))
        is_whole: Bools = np.bincount(objects, minlength=len(self)) == (
            np.diff(self.parts.first) if self.parts else 1
        )
        return is_whole


@dataclass(frozen=True, eq=False)
class Titles:
    """What viewers choose among, where each choice is several objects and files.

    `first_key` goes by title, `title_of` and `slot_of` by object, and `start_s`, the place in the media, by
    file. A slot is `rung * RANGES + range`. If `opened_at_first_key`, each session asks once for its title's
    first file. The files of the `live` titles cannot be fetched before a viewer asks.
    """

    titles: Catalogue
    first_key: Ints
    title_of: Ints = field(repr=False)
    slot_of: Ints = field(repr=False)
    start_s: Floats = field(repr=False)
    opened_at_first_key: bool = field(default=False, kw_only=True)
    live: frozenset[int] = field(default=frozenset(), kw_only=True)

    @cached_property
    def slots(self) -> int:
        return (int(self.slot_of.max()) // RANGES + 1) * RANGES


@dataclass(frozen=True, eq=False)
class Chunks(Titles):
    """Plain files, which caches cut up. By file, a chunk is its title's `start_bytes` up to `stop_bytes`."""

    start_bytes: Ints = field(repr=False)
    stop_bytes: Ints = field(repr=False)

    def covering(self, title: int, part: range) -> range:
        """The keys of the chunks that these bytes are in. An empty file has one."""
        first, *after = self.first_key[title : title + 2].tolist()
        starts = self.start_bytes[first : after[0] if after else None]
        low, high = np.searchsorted(starts, [part.start, max(part.start, part.stop - 1)], "right").tolist()
        return range(first + low - 1, first + high)

    def bytes_in(self, key: int) -> range:
        return range(self.start_bytes[key], self.stop_bytes[key])


@dataclass(frozen=True, eq=False)
class Parts:
    """Object i is the `files` from `first[i]` up to `first[i + 1]`. Those of no title come last."""

    files: Catalogue
    first: Ints
    of: Titles

    def objects_of(self, keys: Ints) -> Ints:
        return self.first.searchsorted(keys, "right") - 1


@dataclass(frozen=True, eq=False)
class Requests:
    """A request list in order of time. The first `warmup` and the last `later` are left out of the results.

    An automatic warm-up comes before time 0. The later ones are made only while a measured one is under way.
    If any is for part of its object, each row of `ranges` has a start, a stop and the object's size.
    """

    time_s: Floats
    site: Ints
    obj: Ints
    warmup: int = 0
    ranges: Ints | None = None
    later: int = 0

    def __len__(self) -> int:
        return len(self.time_s)

    @property
    def measured(self) -> slice:
        return slice(self.warmup, len(self) - self.later)

    def is_measured(self, index: int) -> bool:
        return self.warmup <= index < len(self) - self.later

    @property
    def start_s(self) -> float:
        return min(0.0, float(self.time_s[0]))

    @property
    def measured_from_s(self) -> float:
        has_written_warmup = self.warmup and self.time_s[self.warmup - 1] >= 0
        return float(self.time_s[self.warmup]) if has_written_warmup else 0.0

    @property
    def range_bytes(self) -> Ints | None:
        return None if self.ranges is None else self.ranges[:, 1] - self.ranges[:, 0]

    @property
    def shares(self) -> Floats:
        """How much of its object each is for, which is what it adds to demand."""
        if self.ranges is None:
            return np.broadcast_to(1.0, len(self))
        shares: Floats = (self.ranges[:, 1] - self.ranges[:, 0]) / self.ranges[:, 2]
        return shares

    def batches(self, most: int, first: int = 0, end: int | None = None) -> list[tuple[int, int]]:
        """The first and the end of each, by default up to the later ones. No batch is partly measured."""
        end = self.measured.stop if end is None else end
        edges = sorted(
            {first, end, *(edge for edge in (self.warmup, self.measured.stop) if first < edge < end)}
        )
        return list(pairwise([*(at for pair in pairwise(edges) for at in range(*pair, most)), end]))

    def only(self, rows: slice | Ints | Bools, warmup: int = 0, later: int = 0) -> "Requests":
        ranges = None if self.ranges is None else self.ranges[rows]
        return Requests(self.time_s[rows], self.site[rows], self.obj[rows], warmup, ranges, later)


@dataclass(frozen=True, eq=False)
class Unseen:
    """Requests a second, by site, for objects that nobody has asked for yet, and what those are like."""

    rates_per_s: Floats
    size_bytes: int
    bitrate_bps: float


class QuietHours(NamedTuple):
    """Copies move for `length_s` a day, while viewers ask for `load` times the demand."""

    length_s: float
    load: float


@dataclass(frozen=True, eq=False)
class Problem:
    """What a planned strategy is given. `demand[site, object]` is in requests a second, at the daily peak.

    The plan will last for `epoch_s`. `stored[site, object]` is what caches hold now, or None if nothing.
    A player starts once it holds `buffer_s` of media. Observed demand has an `unseen` part besides, which no
    plan can place.
    """

    network: Network
    catalogue: Catalogue
    demand: Floats
    epoch_s: float = 1.0
    stored: Bools | None = None
    buffer_s: float = 0.5
    unseen: Unseen | None = None
    payback_s: float | None = None
    quiet: QuietHours | None = None

    @property
    def period_s(self) -> float:
        """At this demand, the time in which a new copy must repay its fetch, and for which caps hold."""
        return self.payback_s or self.epoch_s

    @property
    def is_routine(self) -> bool:
        """Whether it is a replan from a forecast, whose errors are far above a solver's last gains."""
        return self.stored is not None and self.unseen is not None

    def startups(self) -> tuple[Floats, Floats, float]:
        """By object, 1 if a start of playback waits for it, and for what bytes. Then the starts a second."""
        catalogue, requests_per_s = self.catalogue, self.demand.sum(axis=0)
        buffer_bytes = np.minimum(catalogue.size_bytes, self.buffer_s * catalogue.bitrate_bps / 8)
        if not catalogue.parts:
            return np.ones(len(catalogue)), buffer_bytes, float(requests_per_s.sum())
        slot_of = catalogue.parts.of.slot_of
        slot_of = np.pad(slot_of, (0, len(catalogue) - len(slot_of)))
        waits = (slot_of % RANGES == 0).astype(float)
        # Only whole segments play.
        waited_bytes = buffer_bytes if catalogue.chunks else catalogue.size_bytes
        return waits, waits * waited_bytes, float(requests_per_s[slot_of == 0].sum() or requests_per_s.sum())

    def credited_demand(self) -> Floats:
        """Demand with one more request a period for each stored copy, which spares the fetch to fill it."""
        return self.demand if self.stored is None else self.demand + self.stored / self.period_s


@dataclass(frozen=True, eq=False)
class Routes:
    """Demand served by another cache: row i sends `share[i]` of `site[i]`'s requests to `source[i]`."""

    site: Ints
    obj: Ints
    source: Ints
    share: Floats

    @classmethod
    def of(cls, rows: Iterable[tuple[int, int, int, float]] = ()) -> Self:
        """From (site, object, source, share) rows."""
        table = np.array(list(rows), dtype=np.float64).reshape(-1, 4)
        site, obj, source = table[:, :3].T.astype(np.int64)
        return cls(site, obj, source, table[:, 3])

    @classmethod
    def merged(cls, parts: Sequence["Routes"], shape: tuple[int, ...]) -> Self:
        """One row a site, object and source, in that order, for a placement of this shape."""
        site, obj, source, share = (
            np.concatenate([getattr(part, column) for part in parts])
            for column in ("site", "obj", "source", "share")
        )
        shape = (*shape, shape[0])
        keys, row = np.unique(np.ravel_multi_index((site, obj, source), shape), return_inverse=True)
        site, obj, source = np.unravel_index(keys, shape)
        share = np.bincount(row, share)
        return cls(site, obj, source, np.where(share > 1 - 1e-12, 1.0, share))

    def __len__(self) -> int:
        return len(self.site)

    def rows(self) -> list[tuple[int, int, int, float]]:
        columns = (self.site.tolist(), self.obj.tolist(), self.source.tolist(), self.share.tolist())
        return list(zip(*columns, strict=True))

    def where(self, keep: Bools) -> Self:
        return type(self)(self.site[keep], self.obj[keep], self.source[keep], self.share[keep])


@dataclass(frozen=True)
class Objective:
    """A strategy's own measure of a plan, for one that the evaluator does not know."""

    name: str
    value: float
    sense: Literal["max", "min"] = "max"
    unit: str = ""


@dataclass(frozen=True, eq=False)
class Plan:
    """Where objects are stored (`placement[site, object]`) and who serves whom.

    Demand that is neither held locally nor routed goes to the origin. `bound` is a value of the
    strategy's objective that no feasible plan can beat. `details` must be fit for JSON. A strategy
    that sizes the caches gives `capacities`, bytes by site, which share out the network's budget.
    """

    placement: Bools
    routes: Routes
    bound: float
    details: Mapping[str, object] = field(default_factory=dict)
    capacities: Ints | None = None
    objective: Objective | None = None
