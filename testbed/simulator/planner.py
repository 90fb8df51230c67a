"""Hands a planned strategy's orders to the caches, and its routes to the switches. Solving takes no time."""

import random
from collections.abc import Collection

import numpy as np

from solvers.messages import Order
from solvers.model import Routes
from solvers.planning.epochs import Planning, Seen, Step
from solvers.planning.follower import PlanFollower
from testbed.experiment import Experiment
from testbed.progress import REAL_TIME
from testbed.simulator.caches import Caches
from testbed.simulator.log import Log


class Planner:
    def __init__(self, experiment: Experiment, planning: Planning, caches: Caches, log: Log) -> None:
        self.follower = PlanFollower(planning, experiment.network, experiment.catalogue, REAL_TIME)
        self._catalogue, self._origin = experiment.catalogue, experiment.network.origin
        self.observed, self._counted = planning.observed, 0
        self._caches, self._log = caches, log
        self.rng = random.Random(f"routes/{experiment.seed}")
        self._installed = Routes.of()
        self._routes: dict[tuple[int, int], list[tuple[int, float]]] = {}
        #: For each copy on its way, by site and object.
        self.sources: dict[tuple[int, int], int] = {}
        self._first_keys = self._catalogue.parts.first.tolist() if self._catalogue.parts else None
        self._storable = self._catalogue.storable
        caches.redirect = self._redirect

    def take(self, step: Step | None) -> dict[int, Order]:
        """With no step, the first plan. Returns the orders of the caches that are running."""
        follower = self.follower
        if step is None:
            orders = follower.start()
        elif follower.can_skip(step):
            return {}
        else:
            cores = self._caches.cores
            stored = np.array([self._catalogue.whole(core.contents.policy.sizes) for core in cores])
            orders = follower.take(step, stored, self.take_seen() if step.kind == "epoch" else None)
        if follower.routes is not self._installed:
            self._installed, self._routes = follower.routes, {}
            for site, obj, source, share in follower.routes.rows():
                self._routes.setdefault((site, obj), []).append((source, share))
        self.sources = {
            (site, obj): source for site, obj, source in follower.copies if source != self._origin
        }
        return {site: order for site, order in orders.items() if site not in self._caches.down}

    def take_seen(self) -> Seen | None:
        """The requests since the last call, if demand is observed."""
        first, self._counted = self._counted, len(self._log.sources)
        return self._log.seen_since(first) if self.observed else None

    def _redirect(self, site: int, obj: int, holders: Collection[int]) -> int:
        """A route is in the switch once its source has the copy. Until then, that copy's source serves."""
        source = site
        if choices := self._routes.get((site, obj)):
            draw = self.rng.random()
            for each, share in choices:
                if (draw := draw - share) < 0:
                    if self._holds(source := each, obj):
                        return source
                    break
        elif obj < self._storable and (site, obj) not in self.sources:
            partners = self.follower.partners.get(site, ())
            return next((each for each in partners if self._holds(each, obj)), self._origin)
        source = self.sources.get((source, obj), site)
        return source if source != site and self._holds(source, obj) else self._origin

    def _holds(self, site: int, obj: int) -> bool:
        """A live object is relayed."""
        if obj >= self._storable:
            return True
        held = self._caches.cores[site].contents.policy.sizes
        if not self._first_keys:
            return obj in held
        first, last = self._first_keys[obj], self._first_keys[obj + 1] - 1
        return last in held and first in held and all(map(held.__contains__, range(first, last)))
