"""A planned strategy's controller, doing what `controller.service` does. Solving takes no simulated time."""

import math
import random
from collections.abc import Collection

import numpy as np

from controller.epochs import Planning
from controller.solving import Plans
from solvers.model import Bools, Floats
from testbed.experiment import Experiment
from testbed.simulator.caches import Caches


class Planner:
    """All of a plan's routes are in place at once: a miss takes one only if its source has the copy."""

    def __init__(self, experiment: Experiment, planning: Planning, caches: Caches) -> None:
        self.plans = Plans(planning, experiment.network, experiment.catalogue)
        self.next_epoch_s = 0.0
        self._experiment = experiment
        self._observed = planning.observed
        self._caches = caches
        self._starts_s = iter(planning.replan_times_s())
        self._rng = random.Random(f"routes/{experiment.seed}")
        self._routes: dict[tuple[int, int], list[tuple[int, float]]] = {}
        caches.redirect = self._redirect

    def start_epoch(self) -> dict[int, list[int]]:
        """Make a plan and drop what it does not want. Returns the objects that each site must fetch."""
        policies = self._caches.policies
        if self.plans.epochs:
            steps = self.plans.start_epoch(self.next_epoch_s, self._stored(), self._counts())
        else:
            steps = self.plans.start_epoch()
        self.skip_epoch()
        plan = self.plans.epochs[-1].plan
        self._routes = {}
        for site, obj, source, share in plan.routes.rows():
            self._routes.setdefault((site, obj), []).append((source, share))
        for site, objects in steps.drop.items():
            for obj in objects:
                policies[site].remove(obj)
        if plan.capacities is not None:
            for policy, capacity_bytes in zip(policies, plan.capacities.tolist(), strict=True):
                policy.capacity_bytes = capacity_bytes
        self._caches.awaited = {(site, obj) for site, objects in steps.keep.items() for obj in objects}
        origin, caches = self._experiment.network.origin, self._caches
        return {site: objects for site, objects in steps.fetch.items() if caches.can_serve(origin, site)}

    def skip_epoch(self) -> None:
        self.next_epoch_s = next(self._starts_s, math.inf)

    def run_epoch_at_once(self) -> int:
        """Start an epoch whose copies take no time to arrive. Returns their bytes."""
        now_s = self.next_epoch_s
        wanted = self.start_epoch()
        for site, objects in wanted.items():
            for obj in objects:
                self._caches.place(site, obj, now_s)
        return int(self.plans.epochs[-1].copied_bytes[list(wanted)].sum())

    def _stored(self) -> Bools:
        stored = np.zeros_like(self.plans.epochs[-1].plan.placement)
        for site, policy in enumerate(self._caches.policies):
            stored[site, list(policy.sizes)] = True
        return stored

    def _counts(self) -> Floats | None:
        if not self._observed:
            return None
        requests, last = self._experiment.requests, self.plans.epochs[-1]
        seen = slice(*np.searchsorted(requests.time_s, [last.start_s, self.next_epoch_s]))
        counts = np.zeros(last.plan.placement.shape)
        np.add.at(counts, (requests.site[seen], requests.obj[seen]), 1)
        return counts

    def _redirect(self, site: int, obj: int, holders: Collection[int]) -> int:
        if choices := self._routes.get((site, obj)):
            draw = self._rng.random()
            for source, share in choices:
                if (draw := draw - share) < 0:
                    return source
        return self._experiment.network.origin
