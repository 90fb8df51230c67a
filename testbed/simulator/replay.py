"""What the two ways of replaying requests share."""

from collections.abc import Iterator
from dataclasses import dataclass

from solvers.model import Requests
from testbed.progress import Progress
from testbed.results.record import Outcomes

_BATCH = 20_000


@dataclass(frozen=True, eq=False)
class Replayed:
    outcomes: Outcomes
    origin_bytes: int
    placement_bytes: int


def batches(requests: Requests, progress: Progress) -> Iterator[Iterator[tuple[int, float, int, int]]]:
    """Requests as (index, time, site, object). Only one batch at a time exists as Python numbers."""
    for first in range(0, len(requests), _BATCH):
        progress("simulating", first)
        rows = slice(first, min(first + _BATCH, len(requests)))
        columns = requests.time_s[rows].tolist(), requests.site[rows].tolist(), requests.obj[rows].tolist()
        yield zip(range(rows.start, rows.stop), *columns, strict=True)
    progress("simulating", len(requests))
