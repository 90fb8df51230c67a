"""What happens in a simulation besides requests: epochs and events, in order of time."""

import math
from collections import deque

from solvers.network import Network
from solvers.strategy import OnlineStrategy
from testbed.experiment import Experiment
from testbed.simulator.planner import Planner


class Timeline:
    def __init__(self, experiment: Experiment, strategy: OnlineStrategy, planner: Planner | None) -> None:
        self.planner = planner
        self._network = experiment.network
        self._strategy = strategy
        self._events = deque(experiment.events)

    @property
    def next_s(self) -> float:
        return min(self._next_event_s, self.planner.next_epoch_s if self.planner else math.inf)

    def take_event(self) -> Network | None:
        """If an event comes next, tell the strategy and return the new network. Otherwise an epoch does."""
        if self._next_event_s > self.next_s:
            return None
        event = self._events.popleft()
        self._network = self._network.with_rates(event.rates_bps)
        self._strategy.rates_changed(self._network, event.at_s)
        if self.planner:
            self.planner.plans.network = self._network
        return self._network

    @property
    def _next_event_s(self) -> float:
        return self._events[0].at_s if self._events else math.inf
