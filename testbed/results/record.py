"""What running one strategy produces, before it is summarised."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from controller.epochs import Epoch
from solvers.model import Bools, Floats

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
    """How each measured request ended. `served` indexes `SERVED`; no source is -1, and no time NaN."""

    served: NDArray[np.int8]
    source: NDArray[np.int32]
    ttfb_s: Floats
    startup_s: Floats
    finish_s: Floats
    smooth_start_s: Floats
    stalls: NDArray[np.int32]
    stall_s: Floats

    @property
    def completed(self) -> Bools:
        return self.served < FAILED


@dataclass(frozen=True, eq=False)
class Record:
    """`extras` are the summary fields that only this mode has."""

    mode: str
    outcomes: Outcomes
    origin_bytes: int
    placement_bytes: int
    setup_s: float
    checks: Sequence[Check]
    epochs: Sequence[Epoch]
    versions: Mapping[str, str] = field(default_factory=dict)
    extras: Mapping[str, object] = field(default_factory=dict)
