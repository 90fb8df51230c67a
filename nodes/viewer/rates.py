"""Makes access links follow their bandwidth traces, by changing their shapers' rates as the time comes."""

import math
import subprocess
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from heapq import heappop, heappush

from nodes.config import LoadConfig
from solvers.viewer.access import shaper_class

#: A link that is this far behind its trace makes the run not valid.
_LATEST_S = 0.25


class RateFollower:
    """One thread serves every link, through one tc for each site.

    A link is followed while a session uses it.
    """

    def __init__(self, config: LoadConfig) -> None:
        self.zero_s = 0.0
        self._config, audience = config, config.audience
        self._changed = threading.Condition()
        #: When each followed session's link next changes.
        self._due: list[tuple[float, int]] = []
        self._followed: set[int] = set()
        #: By site and slot, until when the rate that was set holds.
        self._set_until_s: dict[tuple[int, int], float] = {}
        self._fault: str | None = None
        self._tcs = {
            site: subprocess.Popen(
                ["nsenter", f"--net={config.namespaces[site]}", "tc", "-batch", "-"],
                stdin=subprocess.PIPE,
                bufsize=0,
            )
            for site in {
                int(audience.starts.site[each]) for each in config.slots if audience.trace_of(each)[0]
            }
        }
        if self._tcs:
            threading.Thread(target=self._run, daemon=True).start()

    def follow(self, session: int) -> None:
        if self._tcs and self._config.audience.trace_of(session)[0]:
            with self._changed:
                self._followed.add(session)
                heappush(self._due, (self._config.clock.now_s() - self.zero_s, session))
                self._changed.notify()

    @contextmanager
    def following(self, session: int) -> Iterator[None]:
        self.follow(session)
        try:
            yield
        finally:
            self._followed.discard(session)
        if self._fault:
            raise RuntimeError(self._fault)

    def _run(self) -> None:
        with self._changed:
            while True:
                early_s = self._due[0][0] + self.zero_s - self._config.clock.now_s() if self._due else None
                if early_s is None or early_s > 0:
                    self._changed.wait(early_s and self._config.clock.real_s(early_s))
                    continue
                time_s, session = heappop(self._due)
                if early_s < -_LATEST_S:
                    self._fault = "an access link fell behind its trace"
                if session in self._followed:
                    heappush(self._due, (self._set(session, time_s), session))

    def _set(self, session: int, time_s: float) -> float:
        """Returns when the rate next changes. Sessions that share a link each ask, and the first sets it."""
        site, slot = int(self._config.audience.starts.site[session]), self._config.slots[session]
        if time_s >= self._set_until_s.get((site, slot), -math.inf):
            trace, offset_s = self._config.audience.trace_of(session)
            assert trace
            rate_bps, until_s = trace.shaped_at(time_s + offset_s + 1e-6)
            self._set_until_s[site, slot] = until_s - offset_s
            command = f"class change {shaper_class(slot, rate_bps, self._config.clock.slowdown)}\n"
            try:
                self._tcs[site].stdin.write(command.encode())  # type: ignore[union-attr]
            except OSError:
                self._fault = "tc refused a rate of an access link's trace"
        return self._set_until_s[site, slot]
