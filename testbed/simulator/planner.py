"""Hands a planned strategy's orders to the caches, and its routes to the switches. Solving takes no time."""

import random
from collections.abc import Collection

import numpy as np

from solvers.messages import Order
from solvers.planning.epochs import Planning, Seen
from solvers.planning.follower import PlanFollower
from testbed.experiment import Experiment
from testbed.progress import REAL_TIME
from testbed.simulator.caches import Caches
from testbed.simulator.log import Log


class Planner:
    def __init__(self, experiment: Experiment, planning: Planning, caches: Caches, log: Log) -> None:
        self.follower = PlanFollower(planning, experiment.network, experiment.catalogue, REAL_TIME)
        self._catalogue, self._origin = experiment.catalogue, experiment.network.origin
        self._observed, self._counted = planning.observed, 0
        self._caches, self._log = caches, log
        self.rng = random.Random(f"routes/{experiment.seed}")
        self._routes: dict[tuple[int, int], list[tuple[int, float]]] = {}
        self._first_keys = self._catalogue.parts.first.tolist() if self._catalogue.parts else None
        caches.redirect = self._redirect

    def start_epoch(self, now_s: float) -> dict[int, Order]:
        """Returns the orders of the caches that are running."""
        follower, cores = self.follower, self._caches.cores
        if follower.epochs:
            stored = np.array([self._catalogue.whole(core.contents.policy.sizes) for core in cores])
            orders = follower.start_epoch(now_s, stored, self.take_seen())
        else:
            orders = follower.start_epoch()
        assert follower.plan
        self._routes = {}
        for site, obj, source, share in follower.plan.routes.rows():
            self._routes.setdefault((site, obj), []).append((source, share))
        return {site: order for site, order in orders.items() if site not in self._caches.down}

    def take_seen(self) -> Seen | None:
        """The requests since the last call, if demand is observed."""
        first, self._counted = self._counted, len(self._log.sources)
        return self._log.seen_since(first) if self._observed else None

    def _redirect(self, site: int, obj: int, holders: Collection[int]) -> int:
        """A route is in the switch only once its source has the copy, whose last file comes last."""
        if choices := self._routes.get((site, obj)):
            draw = self.rng.random()
            for source, share in choices:
                if (draw := draw - share) < 0:
                    last = self._first_keys[obj + 1] - 1 if self._first_keys else obj
                    return (
                        source if last in self._caches.cores[source].contents.policy.sizes else self._origin
                    )
        return self._origin
