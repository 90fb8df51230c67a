"""Makes one plan after another. The controller, the simulator and `cachebed plan` all plan through this."""

import time

import numpy as np

from controller.epochs import DemandEstimate, Epoch, Planning, Transition, transition
from solvers.demand import TrueDemand
from solvers.model import Bools, Catalogue, Floats, Problem
from solvers.network import Network
from solvers.strategy import Watch

REAL_TIME = Watch(time.perf_counter)


class Plans:
    def __init__(self, planning: Planning, network: Network, catalogue: Catalogue) -> None:
        self.epochs: list[Epoch] = []
        self.made = 0
        self._planning = planning
        self.network = network
        self._catalogue = catalogue
        self._estimate = DemandEstimate(planning.smoothing)

    def start_epoch(
        self,
        start_s: float = 0.0,
        stored: Bools | None = None,
        counts: Floats | None = None,
        watch: Watch = REAL_TIME,
    ) -> Transition:
        """Add a plan to `epochs`. `counts` are the requests since the last one, if demand is observed."""
        planning = self._planning
        demand = self._demand(start_s, counts)
        length_s = planning.epoch_s or planning.last_request_s or 1.0
        problem = Problem(self.network, self._catalogue, demand, length_s, stored, planning.buffer_s)
        began = time.perf_counter()
        plan = planning.strategy.solve_watched(problem, watch)
        solve_s = time.perf_counter() - began
        # A copy for other sites' sake has no first request to wait for.
        awaited = False if planning.fill_ahead else demand > 0
        steps = transition(np.zeros(demand.shape, bool) if stored is None else stored, plan, awaited)
        copied_bytes = np.zeros(len(demand), np.int64)
        for site, objects in steps.fetch.items():
            copied_bytes[site] = self._catalogue.size_bytes[objects].sum()
        self.epochs.append(Epoch(start_s, problem, plan, solve_s, copied_bytes))
        self.made += 1
        if planning.endless:
            del self.epochs[:-1]
        return steps

    def _demand(self, start_s: float, counts: Floats | None) -> Floats:
        demand, epoch_s = self._planning.demand, self._planning.epoch_s
        if isinstance(demand, TrueDemand):
            return demand.between(start_s, None if epoch_s is None else start_s + epoch_s)
        if counts is None:
            return demand
        return self._estimate.update(counts, start_s - self.epochs[-1].start_s)
