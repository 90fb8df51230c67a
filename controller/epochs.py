"""What happens between plans: demand is estimated, and caches and switches change in a safe order."""

from dataclasses import dataclass

import numpy as np

from solvers.model import Bools, Floats, Plan, Routes
from solvers.strategy import PlannedStrategy

#: The weight that what has been seen so far keeps each time an epoch ends.
MEMORY = 0.8


@dataclass(frozen=True, eq=False)
class Planning:
    """How a run is planned. `demand` is what the first plan is made for."""

    strategy: PlannedStrategy
    demand: Floats
    observed: bool
    epoch_s: float | None
    last_request_s: float

    def replan_times_s(self) -> list[float]:
        """When each later epoch starts. A plan that no request would meet is not made."""
        if self.epoch_s is None:
            return []
        epochs = int(np.ceil(self.last_request_s / self.epoch_s - 1e-9))
        return [epoch * self.epoch_s for epoch in range(1, epochs)]


@dataclass(frozen=True, eq=False)
class Epoch:
    """One plan, with the demand it was made for."""

    start_s: float
    demand: Floats
    plan: Plan
    solve_s: float


class DemandEstimate:
    """Requests a second, as counts over time with older epochs fading from both."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._counts = np.zeros(shape)
        self._seen_s = 0.0

    def update(self, counts: Floats, length_s: float) -> Floats:
        self._counts = MEMORY * self._counts + counts
        self._seen_s = MEMORY * self._seen_s + length_s
        return self._counts / self._seen_s


@dataclass(frozen=True, eq=False)
class Transition:
    """The way to a new plan: install `interim`, drop, fetch, and only then install the plan's routes.

    `interim` holds the new routes whose source has its copy already, so no route ever leads to a
    copy that is gone or incomplete.
    """

    interim: Routes
    drop: dict[int, list[int]]
    fetch: dict[int, list[int]]


def transition(held: Bools, plan: Plan) -> Transition:
    routes = plan.routes
    return Transition(
        interim=routes.where(held[routes.source, routes.obj]),
        drop=_by_site(held & ~plan.placement),
        fetch=_by_site(plan.placement & ~held),
    )


def _by_site(copies: Bools) -> dict[int, list[int]]:
    return {site: np.flatnonzero(row).tolist() for site, row in enumerate(copies) if row.any()}
