"""What a plan is made from, and what is kept of it."""

import math
import pickle
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from heapq import merge
from itertools import count, takewhile
from typing import Literal, NamedTuple

from solvers.forecast.history import Forecast
from solvers.model import Bools, Floats, Ints, Plan, Problem, Requests, Unseen
from solvers.net.network import Network, Tariff
from solvers.planning.day import Day
from solvers.planning.demand import TrueDemand
from solvers.planning.evaluate import Evaluation
from solvers.planning.viewing import Viewing
from solvers.strategy import PlannedStrategy

#: A fill window is cut into turns of a minute or more, within these counts.
_FEWEST_TURNS, _MOST_TURNS, _TURN_S = 4, 48, 60.0
#: A default epoch is short, so as to catch new titles, and a copy is useful for several.
_PAYBACK_EPOCHS = 8


@dataclass(frozen=True, eq=False)
class Observed:
    """Where observed demand starts from: the warm-up's requests and span, and the sites with viewers."""

    warmup: Requests
    since_s: float
    until_s: float
    viewers: Ints
    forecast: Forecast


class Seen(NamedTuple):
    """Viewers' requests, each with the share of its file that it was for."""

    site: Ints
    key: Ints
    requests: Floats
    time_s: Floats


class Outlook(NamedTuple):
    """The mean `demand` from `start_s` on, and where a request is to be expected."""

    start_s: float
    demand: Floats
    asked: Bools
    day: Day
    unseen: Unseen | None = None
    #: The share of each cache that plans leave free, and the titles that it is for, if not for all.
    reserve: float = 0.0
    new_titles: list[int] | None = None


class FillWindow(NamedTuple):
    """It first opens at `first_s`, and then each day."""

    first_s: float
    length_s: float

    @property
    def turns(self) -> int:
        return min(max(int(self.length_s // _TURN_S), _FEWEST_TURNS), _MOST_TURNS)


class Step(NamedTuple):
    """A plan for an "epoch" or an "outage", or a fill window's "turn" with so many `left`: -1 closes it."""

    at_s: float
    kind: Literal["epoch", "outage", "turn"]
    left: int = 0


@dataclass(frozen=True, eq=False)
class Planning:
    """How a run is planned."""

    strategy: PlannedStrategy
    demand: TrueDemand | Observed
    epoch_s: float | None
    last_request_s: float
    fill_ahead: bool = True
    #: Whether epochs go on past `last_request_s`, for viewers who follow no request list.
    endless: bool = False
    buffer_s: float = Problem.buffer_s
    #: With videos, observed demand is forecast by title, and then spread over renditions and ranges.
    viewing: Viewing | None = None
    #: The clock, with the daily cycle if that is known.
    day: Day = field(default_factory=Day)
    window: FillWindow | None = None
    #: Whether the scenario gives the epoch. If not, caps hold for the whole run, and plans wait for windows.
    has_own_epoch: bool = True
    #: Whether caches keep what they fetch beside the plan, and what it gives up until the room is needed.
    has_spare_room: bool = False
    fail_over: bool = False

    @property
    def observed(self) -> bool:
        return isinstance(self.demand, Observed)

    @property
    def length_s(self) -> float:
        return self.epoch_s or self.last_request_s or 1.0

    def period_s(self, network: Network) -> float:
        """The time in which a new copy must repay its fetch. With tariffs, it is that of their bills."""
        if self.has_own_epoch:
            return self.length_s
        run_s = max(self.length_s, self.last_request_s)
        is_billed = any(network.sites[site].tariff != Tariff() for site in network.caches)
        return run_s if is_billed else min(run_s, _PAYBACK_EPOCHS * self.length_s)

    def steps(self) -> Iterator[Step]:
        """All after the first plan, in order. None is made that no request would meet."""
        end_s = math.inf if self.endless else self.last_request_s * (1 - 1e-12)
        return takewhile(lambda step: step.at_s < end_s, merge(self._epochs(), self._turns()))

    def _epochs(self) -> Iterator[Step]:
        """The first plan knows all that a warm-up will ask for."""
        first_s = self.window.first_s if self.window and not self.has_own_epoch else 0.0
        known_s = self.demand.until_s if isinstance(self.demand, Observed) else 0.0
        if self.epoch_s:
            for epoch in count(math.floor((known_s - first_s) / self.epoch_s + 1e-9) + 1):
                yield Step(first_s + epoch * self.epoch_s, "epoch")

    def _turns(self) -> Iterator[Step]:
        if window := self.window:
            for day in count(-1):
                for turn in range(window.turns + 1):
                    at_s = window.first_s + day * self.day.length_s + turn / window.turns * window.length_s
                    if at_s > 0:
                        yield Step(at_s, "turn", window.turns - 1 - turn)


@dataclass(frozen=True, eq=False)
class Epoch:
    """What is kept of a plan. A run may have thousands, so the problem is not, and the plan is compressed.

    `copied_bytes` is what each site fetches for it, and `sent_bytes` what each sends. `unseen_share` is of
    the requests expected, and `empty_share` of the room that it had. It is for `peak` times the mean demand.
    """

    start_s: float
    length_s: float
    solve_s: float
    evaluation: Evaluation
    details: Mapping[str, object]
    copied_bytes: Ints
    sent_bytes: Ints
    peak: float
    cause: str
    unseen_share: float
    empty_share: float
    packed: bytes

    def plan(self) -> Plan:
        placement, routes, capacities = pickle.loads(zlib.decompress(self.packed))
        return Plan(placement, routes, self.evaluation.objective.bound, self.details, capacities)


def pack(plan: Plan) -> bytes:
    return zlib.compress(pickle.dumps((plan.placement, plan.routes, plan.capacities)), level=1)
