"""What the two ways of replaying requests share."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TypeAlias

from solvers.model import Requests
from testbed.progress import Progress
from testbed.results.record import LinkUse, Outcomes

#: Few enough that a batch stays in the processor's cache.
_BATCH = 2000

Batches: TypeAlias = Iterator[Iterator[tuple[float, int, int]]]


@dataclass(frozen=True, eq=False)
class Replayed:
    outcomes: Outcomes
    origin_bytes: int
    placement_bytes: int
    admission: Mapping[str, object] | None = None
    link_use: LinkUse | None = None


def batches(requests: Requests, progress: Progress) -> Batches:
    """Requests as (time, site, object). Only one batch at a time exists as Python numbers."""
    for first in range(0, len(requests), _BATCH):
        progress("simulating", first)
        rows = slice(first, first + _BATCH)
        columns = requests.time_s[rows].tolist(), requests.site[rows].tolist(), requests.obj[rows].tolist()
        yield zip(*columns, strict=True)
    progress("simulating", len(requests))
