"""A planned strategy's controller, doing what `controller.service` does. Solving takes no simulated time."""

import math
import random
from collections.abc import Collection

import numpy as np

from controller.epochs import DemandEstimate, Epoch, Planning, transition
from controller.solving import solve_epoch
from solvers.model import Floats, Problem, Routes
from testbed.experiment import Experiment
from testbed.simulator.caches import Caches


class Planner:
    """An epoch starts with `start_epoch`, and its routes hold from `copies_arrived`."""

    def __init__(self, experiment: Experiment, planning: Planning, caches: Caches) -> None:
        self.epochs: list[Epoch] = []
        self._experiment = experiment
        self._planning = planning
        self._caches = caches
        self._starts_s = iter(planning.replan_times_s())
        self.next_epoch_s = 0.0
        self._estimate = DemandEstimate(planning.demand.shape)
        self._rng = random.Random(f"routes/{experiment.seed}")
        self._routes: dict[tuple[int, int], list[tuple[int, float]]] = {}
        caches.redirect = self._redirect

    def start_epoch(self) -> dict[int, list[int]]:
        """Make a plan and drop what it does not want. Returns the objects that each site must fetch."""
        experiment, policies = self._experiment, self._caches.policies
        problem = Problem(experiment.network, experiment.catalogue, self._demand())
        epoch = solve_epoch(self._planning.strategy, problem, self.next_epoch_s)
        self.epochs.append(epoch)
        self.skip_epoch()
        held = np.zeros_like(epoch.plan.placement)
        for site, policy in enumerate(policies):
            held[site, list(policy.sizes)] = True
        steps = transition(held, epoch.plan)
        self._install(steps.interim)
        for site, objects in steps.drop.items():
            for obj in objects:
                policies[site].remove(obj)
        return steps.fetch

    def skip_epoch(self) -> None:
        self.next_epoch_s = next(self._starts_s, math.inf)

    def copies_arrived(self) -> None:
        self._install(self.epochs[-1].plan.routes)

    def run_epoch_at_once(self) -> int:
        """Start an epoch whose copies take no time to arrive. Returns their bytes."""
        now_s, moved_bytes = self.next_epoch_s, 0
        for site, objects in self.start_epoch().items():
            for obj in objects:
                self._caches.place(site, obj, now_s)
                moved_bytes += self._caches.size_bytes[obj]
        self.copies_arrived()
        return moved_bytes

    def _demand(self) -> Floats:
        if not (self._planning.observed and self.epochs):
            return self._planning.demand
        requests, since_s = self._experiment.requests, self.epochs[-1].start_s
        seen = slice(*np.searchsorted(requests.time_s, [since_s, self.next_epoch_s]))
        counts = np.zeros(self._planning.demand.shape)
        np.add.at(counts, (requests.site[seen], requests.obj[seen]), 1)
        return self._estimate.update(counts, self.next_epoch_s - since_s)

    def _install(self, routes: Routes) -> None:
        self._routes = {}
        for site, obj, source, share in routes.rows():
            self._routes.setdefault((site, obj), []).append((source, share))

    def _redirect(self, site: int, obj: int, holders: Collection[int]) -> int:
        if choices := self._routes.get((site, obj)):
            draw = self._rng.random()
            for source, share in choices:
                if (draw := draw - share) < 0:
                    return source
        return self._experiment.network.origin
