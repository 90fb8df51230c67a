"""No bandwidth and no delay: each request ends before the next."""

from collections import Counter
from collections.abc import Mapping
from itertools import takewhile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solvers.model import Floats
from solvers.online.adaptive import Fetched
from solvers.strategy import Keep
from solvers.viewer.arrival import Arrival, Watcher
from testbed.experiment import Experiment
from testbed.results.record import FAILED
from testbed.simulator.caches import Caches
from testbed.simulator.log import Log
from testbed.simulator.transports.base import Transport


class InstantTransport(Transport):
    model = "instant"

    def __init__(self, experiment: Experiment, caches: Caches, log: Log) -> None:
        super().__init__(experiment, caches, log)
        self._policies = [core.policy for core in caches.cores]
        self._follow_miss = caches.follow_miss
        self._link_bytes = np.zeros(len(experiment.network.links))

    def miss(self, site: int, key: int, now_s: float, watcher: Watcher | None = None) -> int:
        fetchers, source = self._follow_miss(site, key, now_s)
        if source < 0:
            if watcher:
                watcher.turned_away(now_s)
            return self.log.turn_away(FAILED)
        self._bring(fetchers, source, key, site, now_s)
        if watcher:
            watcher.served(Arrival(0.0, 0.0))
        return source

    def miss_ahead(self, site: int, key: int, now_s: float, watcher: Watcher) -> int:
        if not (early := self._cores[site].claim(key)):
            return self.miss(site, key, now_s, watcher)
        source, measured = early
        self.unclaimed_bytes -= self._size_bytes[key] * measured
        self._cores[site].offer(key, self.caches.keeper.decide(site, key, site, source), now_s)
        watcher.served(Arrival(0.0, 0.0))
        return int(source)

    def prefetch(self, site: int, key: int, now_s: float) -> None:
        fetchers, source = self._follow_miss(site, key, now_s)
        if source >= 0:
            self._bring(fetchers, source, key, site, now_s, is_ahead=True)
            self._cores[site].ahead.add(key, (source, self.measuring), now_s)
            self.unclaimed_bytes += self._size_bytes[key] * self.measuring

    def _bring(
        self,
        fetchers: list[int],
        source: int,
        key: int,
        viewer: int,
        now_s: float,
        decided: tuple[Keep | None, ...] = (),
        is_ahead: bool = False,
    ) -> None:
        """The whole file, to each in turn. The first may have `decided` already, or only hold it ahead."""
        cores, decide, keep = self._cores, self._decide, self._keep
        for fetcher in reversed(fetchers[is_ahead:]):
            if decide:
                keep = (
                    decided[0] if decided and fetcher == fetchers[0] else decide(fetcher, key, viewer, source)
                )
            if keep or key in cores[fetcher].wanted:
                cores[fetcher].offer(key, keep, now_s)
        if source == self._origin and self.measuring:
            self.origin_bytes += self._size_bytes[key]
        if self.meter:
            obj, size_bytes = self.caches.object_of[key], self._size_bytes[key]
            ends = zip(fetchers, [*fetchers[1:], source], strict=True)
            self.meter.fetches += [Fetched(fetcher, sender, obj, size_bytes, 0.0) for fetcher, sender in ends]

    def _miss_part(self, site: int, key: int, part: range, now_s: float) -> int:
        fetchers, source = self._follow_miss(site, key, now_s)
        if source < 0:
            return self.log.turn_away(FAILED)
        best = self.caches.keeper.best_answer
        passing = list(takewhile(lambda at: self._cores[at].passes_on(key, part, None, best), fetchers))
        if passing != fetchers:
            self._bring(fetchers[len(passing) :], source, key, site, now_s)
        elif source == self._origin and self.measuring:
            self.origin_bytes += len(part)
        for at in reversed(passing):
            wanted, keep = self._wanted_after_a_range(at, key, site, source)
            if wanted:
                self._bring(*self._follow_miss(at, key, now_s), key, site, now_s, (keep,))
        return source

    def fetch_copies(self, site: int, now_s: float) -> None:
        if self.caches.can_serve(self._origin, site):
            self.placement_bytes += self._cores[site].take_copies_at_once(now_s)

    def link_bytes(self, now_s: float) -> Floats:
        """It counts the fetches that the meter is about to take."""
        sent: Counter[tuple[int, int]] = Counter()
        for fetched in self.meter.fetches if self.meter else ():
            sent[fetched.source, fetched.site] += fetched.size_bytes
        for ends, count_bytes in sent.items():
            self._link_bytes[self._experiment.network.path_links(*ends)] += count_bytes
        return self._link_bytes

    def times(self) -> Mapping[str, NDArray[Any]]:
        return {}
