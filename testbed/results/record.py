"""What running one strategy produces, before it is summarised."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import NDArray

from controller.epochs import Epoch
from solvers.model import Bools, Floats, Ints

#: The version of summary.json, requests.csv and plan.json.
FORMAT = 1

SERVED = ("local", "delayed", "peer", "origin", "failed", "rejected")
LOCAL, DELAYED, PEER, ORIGIN, FAILED, REJECTED = range(len(SERVED))


@dataclass(frozen=True)
class Check:
    name: str
    ok: bool
    detail: str


@dataclass(frozen=True, eq=False)
class Outcomes:
    """How each measured request ended. `served` indexes `SERVED`; no source is -1, and no time NaN.

    `wait_s` and `hops` are there if admission made requests wait, and chose their paths.
    """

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

    @classmethod
    def untimed(cls, served: NDArray[np.int8], source: NDArray[np.int32]) -> Self:
        unknown, none = (np.broadcast_to(value, len(served)) for value in (np.nan, 0))
        return cls(served, source, unknown, unknown, unknown, unknown, none, unknown)

    @property
    def completed(self) -> Bools:
        return self.served < FAILED

    def hits(self, origin: int) -> Bools:
        hits: Bools = self.completed & (self.source != origin)
        return hits


@dataclass(frozen=True, eq=False)
class LinkUse:
    """Whole frames sent, and the rate allowed, by [interval, directed link]. Intervals end at `end_s`."""

    end_s: Floats
    sent_bytes: Floats
    rates_bps: Floats


@dataclass(frozen=True, eq=False)
class Record:
    """`stored` are the objects held at the end, and `extras` the summary fields that only this mode has.

    Only an interrupted run has `ended`: the indices of the requests that it got through, warm-up included.
    """

    mode: str
    outcomes: Outcomes
    origin_bytes: int
    placement_bytes: int
    setup_s: float
    checks: Sequence[Check]
    epochs: Sequence[Epoch]
    stored: Sequence[int] = ()
    #: For each event that happened, how long it took to carry out.
    events_took_s: Sequence[float] = ()
    details: Mapping[str, object] = field(default_factory=dict)
    admission: Mapping[str, object] | None = None
    versions: Mapping[str, str] = field(default_factory=dict)
    extras: Mapping[str, object] = field(default_factory=dict)
    link_use: LinkUse | None = None
    ended: Ints | None = None
