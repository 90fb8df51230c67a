"""Carries out a scenario's events at their times."""

import threading
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

from solvers.clock import Clock
from solvers.net.events import Event


class EventRunner:
    """Events that are not yet due when it stops never happen.

    An event waits only for earlier ones on the same daemon, on the links, or on the controller. Once it has
    been carried out, `announce` is told of it, in the scenario's order.
    """

    def __init__(
        self, clock: Clock, carry_out: Callable[[Event], None], announce: Callable[[Event], None]
    ) -> None:
        self._clock, self._carry_out, self._announce = clock, carry_out, announce
        self._stopping = threading.Event()
        self.faults: list[str] = []
        #: For each event, from when it was due: until it was begun, and until it had been announced.
        self.late_s: list[float] = []
        self.took_s: list[float] = []

    def catch_up(self, events: Sequence[Event]) -> None:
        """With those that happened before the replay starts."""
        for event in events:
            self._carry_out(event)
            self._announce(event)
            self.late_s.append(0.0)
            self.took_s.append(0.0)

    def start(self, events: Sequence[Event], zero_s: float) -> None:
        self._zero_s = zero_s
        self._thread = threading.Thread(target=self._run, args=(events,), daemon=True)
        self._thread.start()

    def stop(self) -> list[str]:
        """Returns what went wrong."""
        self._stopping.set()
        self._thread.join()
        return self.faults

    def _run(self, events: Sequence[Event]) -> None:
        queues: dict[object, ThreadPoolExecutor] = defaultdict(lambda: ThreadPoolExecutor(1))
        for event in events:
            if self._stopping.wait(self._clock.real_s(max(0.0, -self._since_s(event)))):
                break
            begun = queues[_target(event)].submit(self._begin, event)
            queues["announcements"].submit(self._finish, event, begun)
        for queue in queues.values():
            queue.shutdown()

    def _begin(self, event: Event) -> float:
        late_s = self._since_s(event)
        self._attempt(self._carry_out, event)
        return late_s

    def _finish(self, event: Event, begun: Future[float]) -> None:
        self.late_s.append(begun.result())
        self._attempt(self._announce, event)
        self.took_s.append(self._since_s(event))

    def _attempt(self, step: Callable[[Event], None], event: Event) -> None:
        try:
            step(event)
        except Exception as error:
            self.faults.append(f"the event at {event.at_s:g} s failed: {error}")

    def _since_s(self, event: Event) -> float:
        return self._clock.now_s() - self._zero_s - event.at_s


def _target(event: Event) -> object:
    if event.stops_daemon or event.starts_daemon:
        return event.sites
    return "controller" if event.kind == "restart-controller" else "links"
