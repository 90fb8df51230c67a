"""What a plan is made from, and what is kept of it."""

import pickle
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np

from solvers.model import Floats, Ints, Plan, Problem, Requests
from solvers.planning.demand import TrueDemand
from solvers.planning.evaluate import Evaluation
from solvers.planning.viewing import Viewing
from solvers.strategy import PlannedStrategy


@dataclass(frozen=True, eq=False)
class Observed:
    """Where observed demand starts from: the warm-up's requests, its length, and the sites with viewers.

    Requests are seen from `since_s` on.
    """

    warmup: Requests
    length_s: float
    viewers: Ints
    since_s: float = 0.0


class Seen(NamedTuple):
    """How many requests viewers have made, by site and cache key. A pair may come more than once."""

    site: Ints
    key: Ints
    requests: Floats


@dataclass(frozen=True, eq=False)
class Planning:
    """How a run is planned."""

    strategy: PlannedStrategy
    demand: TrueDemand | Observed
    epoch_s: float | None
    last_request_s: float
    #: The weight that what has been observed so far keeps each time an epoch ends.
    smoothing: float = 0.8
    fill_ahead: bool = True
    #: Whether epochs go on past `last_request_s`, for viewers who follow no request list.
    endless: bool = False
    buffer_s: float = Problem.buffer_s
    #: With videos in segments, observed demand is estimated by title, and then spread over rungs and ranges.
    viewing: Viewing | None = None

    @property
    def observed(self) -> bool:
        return isinstance(self.demand, Observed)

    def replan_times_s(self) -> Iterable[float]:
        """When each later epoch starts. A plan that no request would meet is not made."""
        if self.epoch_s is None:
            return []
        if self.endless:
            return count(self.epoch_s, self.epoch_s)
        epochs = int(np.ceil(self.last_request_s / self.epoch_s - 1e-9))
        return [epoch * self.epoch_s for epoch in range(1, epochs)]


@dataclass(frozen=True, eq=False)
class Epoch:
    """What is kept of a plan. A run may have thousands, so the problem is not, and the plan is compressed.

    `copied_bytes` is what each site fetches for it. `unseen_share` is of the requests expected, and
    `empty_share` of the caches' room.
    """

    start_s: float
    length_s: float
    solve_s: float
    evaluation: Evaluation
    details: Mapping[str, object]
    copied_bytes: Ints
    unseen_share: float
    empty_share: float
    packed: bytes

    def plan(self) -> Plan:
        placement, routes, capacities = pickle.loads(zlib.decompress(self.packed))
        return Plan(placement, routes, self.evaluation.objective.bound, self.details, capacities)


def pack(plan: Plan) -> bytes:
    return zlib.compress(pickle.dumps((plan.placement, plan.routes, plan.capacities)), level=1)
