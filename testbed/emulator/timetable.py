"""Carries out a scenario's events at their times."""

import threading
import time
from collections.abc import Callable, Sequence

from solvers.events import Event


class Timetable:
    """The clock starts when this is made. Events that are not yet due when it stops never happen."""

    def __init__(self, events: Sequence[Event], carry_out: Callable[[Event], None]) -> None:
        self._stopping = threading.Event()
        self.faults: list[str] = []
        self.took_s: list[float] = []
        self._thread = threading.Thread(
            target=self._run, args=(events, carry_out, time.monotonic()), daemon=True
        )
        self._thread.start()

    def stop(self) -> list[str]:
        """Returns what went wrong."""
        self._stopping.set()
        self._thread.join()
        return self.faults

    def _run(self, events: Sequence[Event], carry_out: Callable[[Event], None], zero_s: float) -> None:
        for event in events:
            if self._stopping.wait(max(0.0, zero_s + event.at_s - time.monotonic())):
                return
            try:
                carry_out(event)
            except Exception as error:
                self.faults.append(f"the event at {event.at_s:g} s failed: {error}")
            self.took_s.append(time.monotonic() - zero_s - event.at_s)
