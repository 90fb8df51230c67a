"""What happens in a simulation besides requests: epochs and events, in order of time."""

import math
from collections import deque

from solvers.events import Event
from testbed.experiment import Experiment
from testbed.simulator.caches import Caches
from testbed.simulator.planner import Planner


class Timeline:
    def __init__(self, experiment: Experiment, caches: Caches, planner: Planner | None) -> None:
        self.planner = planner
        self.happened = 0
        #: As the latest event left it.
        self.network = self._original = experiment.network
        self._caches = caches
        self._events = deque(experiment.events)

    @property
    def next_s(self) -> float:
        return min(self._next_event_s, self.planner.next_epoch_s if self.planner else math.inf)

    def take_event(self) -> Event | None:
        """If an event comes next, tell the caches, the strategy and the planner. Otherwise an epoch does."""
        if self._next_event_s > self.next_s:
            return None
        event = self._events.popleft()
        self.happened += 1
        self.network = event.network(self._original)
        if event.is_fault:
            self._caches.meet_fault(event, self.network)
        else:
            whole = self._original.with_rates(event.rates_bps)
            self._caches.strategy.rates_changed(whole, event.at_s)
            if self.planner:
                self.planner.plans.network = whole
        return event

    @property
    def _next_event_s(self) -> float:
        return self._events[0].at_s if self._events else math.inf
