"""What running one strategy produces, before it is summarised."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solvers.model import Bools, Catalogue, Floats, Ints
from solvers.planning.epochs import Epoch

#: The version of summary.json, requests.csv and plan.json.
FORMAT = 1

SERVED = ("local", "delayed", "peer", "origin", "failed", "rejected", "cancelled")
#: A request is cancelled if its viewer leaves before the first byte.
LOCAL, DELAYED, PEER, ORIGIN, FAILED, REJECTED, CANCELLED = range(len(SERVED))


@dataclass(frozen=True)
class Check:
    name: str
    ok: bool
    detail: str


@dataclass(frozen=True, eq=False)
class Outcomes:
    """How each measured request ended, in order of time. A record has a row for each chunk of a response.

    `served` indexes `SERVED`; no source is -1, and no time NaN.
    `wait_s` and `hops` are there if admission made requests wait, and chose their paths.
    """

    time_s: Floats
    site: Ints
    #: The file's cache key.
    obj: Ints
    served: NDArray[np.int8]
    source: NDArray[np.int32]
    ttfb_s: Floats
    startup_s: Floats
    finish_s: Floats
    smooth_start_s: Floats
    stalls: Ints
    stall_s: Floats
    wait_s: Floats | None = None
    hops: Floats | None = None
    #: With sessions: whose request it is, the bytes that arrived, and how long the cache waited for the
    #: first. With ranges, `size_bytes` are their lengths.
    session: Ints | None = None
    size_bytes: Ints | None = None
    upstream_s: Floats | None = None
    #: Only where rows are responses that were put together from chunks.
    hit_bytes: Ints | None = None

    def bytes_of(self, files: Catalogue) -> Ints:
        """What arrived, or what was asked for if the request failed or was rejected."""
        if self.size_bytes is not None and self.hit_bytes is not None:
            return self.size_bytes
        if self.size_bytes is None:
            return files.size_bytes[self.obj]
        if self.session is None or not (lost := (self.served == FAILED) | (self.served == REJECTED)).any():
            return self.size_bytes
        size_bytes = self.size_bytes.copy()
        size_bytes[lost] = files.size_bytes[self.obj[lost]]
        return size_bytes

    @property
    def completed(self) -> Bools:
        return self.served < FAILED

    def of_completed(self, name: str) -> Floats:
        """A column of times. One that nothing was measured for takes no memory, and comes back empty."""
        column: Floats | None = getattr(self, name)
        is_unknown = column is None or (column.strides == (0,) and np.isnan(column[:1]).all())
        return np.empty(0) if column is None or is_unknown else column[self.completed]

    def only(self, rows: slice | Ints) -> "Outcomes":
        """A column that is one value throughout still takes no memory."""
        count = len(self.time_s[rows])
        return Outcomes(
            **{
                name: np.broadcast_to(column[:1], count) if column.strides == (0,) and count else column[rows]
                for name, column in vars(self).items()
                if column is not None
            }
        )

    def hits(self, origin: int) -> Bools:
        hits: Bools = self.completed & (self.source != origin)
        return hits


@dataclass(frozen=True, eq=False)
class Sessions:
    """The measured ones, in order of time.

    The columns from `startup_s` to `in_progress` are `Experience`'s. Access links are as during startup.
    """

    time_s: Floats
    site: Ints
    #: The title.
    obj: Ints
    startup_s: Floats
    watched_s: Floats
    bitrate_bps: Floats
    stalls: Ints
    stall_s: Floats
    switches: Ints
    left: Bools
    failed: Bools
    score: Floats
    seeks: Ints
    seek_s: Floats
    in_progress: Bools
    viewer_class: NDArray[np.str_]
    live_latency_s: Floats
    access_bps: Floats
    access_delay_s: Floats
    #: In a run with the browser: its own part of the startup, of the sessions that it started.
    browser_s: Floats | None = None

    def only(self, rows: slice | Bools) -> "Sessions":
        return Sessions(**{name: column[rows] for name, column in vars(self).items() if column is not None})


class Played(NamedTuple):
    outcomes: Outcomes
    sessions: Sessions | None


class Unmeasured(NamedTuple):
    """The other viewers within the measured time, which ends at `until_s`, once for each window.

    `playing_s` has when each began and ended playing, and `outcomes` their segments and chunks.
    """

    until_s: Sequence[float]
    playing_s: Floats
    outcomes: Outcomes


@dataclass(frozen=True, eq=False)
class LinkUse:
    """Whole frames sent, and the rate allowed, by [interval, directed link]."""

    start_s: Floats
    end_s: Floats
    sent_bytes: Floats
    rates_bps: Floats


@dataclass(frozen=True, eq=False)
class Transit:
    """The payload that the origin sent, by interval."""

    start_s: Floats
    end_s: Floats
    sent_bytes: Floats


class Connections(NamedTuple):
    """Those that measured requests had caches open to their sources, and the fetches for those requests."""

    opened: int
    fetches: int


@dataclass(frozen=True, eq=False)
class Record:
    """`stored` are the files held at the end, if known. `extras` are summary fields that only this mode has.

    Only an interrupted run has `ended`: the indices of the requests that it got through, warm-up included.
    """

    mode: str
    outcomes: Outcomes
    origin_bytes: int
    placement_bytes: int
    setup_s: float
    checks: Sequence[Check]
    epochs: Sequence[Epoch]
    stored: Sequence[int] | None = ()
    notes: Sequence[str] = ()
    #: The starts of the epochs for which no plan was made.
    skipped_epochs_s: Sequence[float] = ()
    #: For each event that happened, how long it took to carry out.
    events_took_s: Sequence[float] = ()
    details: Mapping[str, object] = field(default_factory=dict)
    admission: Mapping[str, object] | None = None
    versions: Mapping[str, str] = field(default_factory=dict)
    extras: Mapping[str, object] = field(default_factory=dict)
    link_use: LinkUse | None = None
    ended: Ints | None = None
    sessions: Sessions | None = None
    #: Fetched ahead for measured requests, and never asked for.
    unclaimed_bytes: int = 0
    connections: Connections | None = None
    unmeasured: Unmeasured | None = None
    transit: Transit | None = None
