"""Runs a planned strategy: makes each epoch's plan in time, and gets it into the caches and the switches."""

import logging
import math
import threading
from collections.abc import Callable, Mapping, Sequence
from itertools import groupby

import numpy as np

from controller.caches import DaemonClient
from controller.config import ControllerConfig
from controller.memory import Memory
from controller.openflow.flows import Changes
from solvers.messages import Order
from solvers.model import Bools, Plan, Routes
from solvers.planning.epochs import Planning, Seen, Step
from solvers.planning.fill import Copy
from solvers.planning.follower import PlanFollower, orders_for
from solvers.planning.peers import Partners

log = logging.getLogger(__name__)

#: An epoch may begin at the very moment that a warm start does.
_GRACE_S = 0.05
_LONGEST_WAIT_S = 3600.0


class Replanner:
    """`change` works out changes to the switches and makes them, in turn with all others."""

    def __init__(
        self,
        config: ControllerConfig,
        memory: Memory,
        daemons: DaemonClient,
        change: Callable[[Callable[[], Changes]], object],
    ) -> None:
        self._wiring, self._catalogue = config.wiring, config.online.catalogue
        self._memory, self._daemons, self._change = memory, daemons, change
        self._caches, self._clock = config.wiring.network.caches, config.clock
        self._news, self._is_over = threading.Event(), False

    def place_first(self, follower: PlanFollower) -> None:
        self._follow(follower, follower.start())
        self.await_copies()
        self.adopt(follower.routes, (), follower.partners)

    def carry_out(self, plan: Plan) -> None:
        self.adopt(plan.routes, (), {})
        self._order(orders_for(self._wiring.network, self._catalogue, plan, self._stored()))
        self.await_copies()
        self.adopt(plan.routes, (), {})

    def run(self, planning: Planning, follower: PlanFollower, zero_s: float) -> None:
        """A restarted controller goes on from its predecessor's last step."""
        done_s = max([follower.last_step.at_s, *self._memory.skipped_epochs_s])
        steps = (step for step in planning.steps() if step.at_s > done_s)
        for at_s, due in groupby(steps, lambda step: step.at_s):
            is_late = at_s < self._clock.now_s() - zero_s - _GRACE_S
            self._watch(follower, zero_s, at_s)
            for step in due:
                if is_late and step.kind == "epoch":
                    log.warning("no plan at %.1f s: the controller was busy or restarting", at_s)
                    self._memory.skipped_epochs_s.append(at_s)
                elif step.left <= 0 or not is_late:
                    self._take(planning, follower, step)
        self._watch(follower, zero_s, math.inf)

    def wake(self, for_good: bool = False) -> None:
        """There is news for the follower, or else the run is over."""
        self._is_over |= for_good
        self._news.set()

    def await_copies(self) -> None:
        self._daemons.get_each("/control/filled", self._caches)

    def _watch(self, follower: PlanFollower, zero_s: float, until_s: float) -> None:
        """Until then, replan whenever something fails or returns."""
        while True:
            self._news.clear()
            if follower.is_outdated:
                step = Step(max(self._memory.event.at_s, follower.epochs[-1].start_s), "outage")
                self._follow(follower, follower.take(step, self._stored()))
            left_s = zero_s + until_s - self._clock.now_s()
            if left_s <= 0 or (self._is_over and left_s == math.inf):
                return
            self._news.wait(self._clock.real_s(min(left_s, _LONGEST_WAIT_S)))

    def _take(self, planning: Planning, follower: PlanFollower, step: Step) -> None:
        seen = self._seen() if planning.observed and step.kind == "epoch" else None
        # Nobody may watch for hours.
        if not (follower.can_skip(step) or (planning.endless and seen and not len(seen.site))):
            self._follow(follower, follower.take(step, self._stored(), seen))

    def _follow(self, follower: PlanFollower, orders: Mapping[int, Order]) -> None:
        log.info(
            "plan %d: %d routes, %d copies to make", follower.made, len(follower.routes), len(follower.copies)
        )
        self.adopt(follower.routes, follower.copies, follower.partners)
        self._order(orders)

    def _order(self, orders: Mapping[int, Order]) -> None:
        self._daemons.post("/control/plan", {site: vars(order) for site, order in orders.items()})

    def adopt(self, routes: Routes, copies: Sequence[Copy], partners: Partners) -> None:
        """Routes leave a copy before it is dropped, and reach a new one when its cache announces it."""
        # Read within the change, so that no notice is overwritten by an older answer.
        self._change(lambda: self._memory.routes.adopt(routes, copies, partners, self.held()))

    def held(self) -> dict[int, list[int]]:
        answers = self._daemons.get_each("/control/objects", self._caches)
        return {site: answer["objects"] for site, answer in answers.items()}

    def _stored(self) -> Bools:
        held = self.held()
        return np.array(
            [self._catalogue.whole(held.get(site, ())) for site in range(len(self._wiring.network.sites))]
        )

    def _seen(self) -> Seen:
        asked: dict[int, object] = {site: {} for site in self._wiring.cache_hosts}
        answers = self._daemons.post("/control/demand", asked)
        rows = [(site, *row) for site, answer in answers.items() for row in answer["requests"]]
        table = np.array(rows, dtype=float).reshape(-1, 4).T
        earlier, self._memory.seen = self._memory.seen, None
        site, key, shares, time_s = np.hstack([np.array(earlier), table]) if earlier else table
        return Seen(site.astype(np.int64), key.astype(np.int64), shares, time_s)
