"""What a plan is made from, and what caches must do to get from one plan to the next."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import count

import numpy as np

from solvers.demand import TrueDemand
from solvers.model import Bools, Floats, Ints, Plan, Problem
from solvers.strategy import PlannedStrategy


@dataclass(frozen=True, eq=False)
class Planning:
    """How a run is planned. Demand is either known, or observed starting from what the warm-up shows."""

    strategy: PlannedStrategy
    demand: TrueDemand | Floats
    epoch_s: float | None
    last_request_s: float
    #: The weight that what has been observed so far keeps each time an epoch ends.
    smoothing: float = 0.8
    fill_ahead: bool = True
    #: Whether epochs go on past `last_request_s`, for viewers who follow no request list.
    endless: bool = False
    buffer_s: float = Problem.buffer_s

    @property
    def observed(self) -> bool:
        return not isinstance(self.demand, TrueDemand)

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
    """One plan, with the problem that it answers. `copied_bytes` is what each site fetches for it."""

    start_s: float
    problem: Problem
    plan: Plan
    solve_s: float
    copied_bytes: Ints


class DemandEstimate:
    """Requests a second, as counts over time with older epochs fading from both."""

    def __init__(self, smoothing: float) -> None:
        self._smoothing = smoothing
        self._counts: Floats | float = 0.0
        self._seen_s = 0.0

    def update(self, counts: Floats, length_s: float) -> Floats:
        self._counts = total = self._smoothing * self._counts + counts
        self._seen_s = self._smoothing * self._seen_s + length_s
        return total / self._seen_s


@dataclass(frozen=True)
class Transition:
    """By site, the objects to drop, then to keep when a viewer brings them in, and to fetch now."""

    drop: dict[int, list[int]]
    keep: dict[int, list[int]]
    fetch: dict[int, list[int]]


def transition(stored: Bools, plan: Plan, awaited: Bools | bool = False) -> Transition:
    """New copies are fetched, but for those where a request is `awaited`."""
    new = plan.placement & ~stored
    return Transition(
        drop=_by_site(stored & ~plan.placement),
        keep=_by_site(new & awaited),
        fetch=_by_site(new & np.logical_not(awaited)),
    )


def _by_site(copies: Bools) -> dict[int, list[int]]:
    return {site: np.flatnonzero(row).tolist() for site, row in enumerate(copies) if row.any()}
