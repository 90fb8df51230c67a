"""What the transports in which fetches take time share: joining, ending, and breaking off at a fault."""

from abc import abstractmethod
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import ClassVar, Generic, TypeVar

from solvers.events import Event
from solvers.network import Network
from solvers.online.adaptive import Fetched
from solvers.strategy import Keep
from solvers.viewer.arrival import Arrival, Watcher
from testbed.experiment import Experiment
from testbed.results.record import DELAYED, FAILED
from testbed.simulator.caches import Caches
from testbed.simulator.log import NO_SOURCE, Log
from testbed.simulator.transports.base import Transport

WARMUP, MEASURED, PLACEMENT = range(3)


@dataclass(slots=True, eq=False)
class Fetch:
    """A file on its way into `site`, because of a request at `viewer`. `left_bytes` have not been counted.

    `sender` is the other end of its connection, and `source` held the first bytes. If the sender is fetching
    the file too, that fetch is the `feed`, and `joined` says whether one on the way had begun already.
    """

    site: int
    key: int
    viewer: int
    purpose: int
    began_s: float
    left_bytes: int
    number: int
    sender: int = NO_SOURCE
    source: int = NO_SOURCE
    joined: bool = False
    feed: "Fetch | None" = None
    #: If it is only for a range, which is passed on and not stored.
    part: range | None = None
    #: The end of the furthest range that waits on it, and the strategy's answer if it has been asked already.
    asked_bytes: int = 0
    decided: tuple[Keep | None, ...] = ()
    #: Whether it was begun before its viewer asked, and is yet to be claimed.
    is_ahead: bool = False


F = TypeVar("F", bound=Fetch)


class TimedTransport(Transport, Generic[F]):
    takes_time = True
    #: Whether a fetch breaks off with its feed, rather than waiting while that finds another source.
    breaks_with_feed: ClassVar[bool] = False

    def __init__(self, experiment: Experiment, caches: Caches, log: Log) -> None:
        super().__init__(experiment, caches, log)
        #: By number, those under way.
        self._fetches: dict[int, F] = {}
        self._watchers: dict[int, Watcher] = {}

    @abstractmethod
    def _begin(self, site: int, key: int, purpose: int, now_s: float) -> F | int:
        """Open a fetch and those that feed it, or return FAILED or REJECTED."""

    @abstractmethod
    def _watch(self, fetch: F, request: int, now_s: float, watcher: Watcher | None) -> None: ...

    @abstractmethod
    def _unsent_bytes(self, fetch: F, now_s: float) -> int: ...

    @abstractmethod
    def _change_network(self, network: Network, broken: Collection[F], now_s: float) -> None:
        """Each of the `broken` fetches gives back what it reserved, and is then resumed or abandoned."""

    @abstractmethod
    def _resume(self, fetch: F, source: int, now_s: float) -> None: ...

    @abstractmethod
    def _abandon(self, fetch: F) -> Iterable[int]:
        """Returns the requests that were watching."""

    @property
    def busy(self) -> bool:
        return bool(self._fetches)

    def miss(self, site: int, key: int, now_s: float, watcher: Watcher | None = None) -> int:
        joined: F | None = self._cores[site].fetches.get(key)
        fetch = joined or self._begin(site, key, MEASURED if self.measuring else WARMUP, now_s)
        if isinstance(fetch, int):
            if watcher:
                watcher.turned_away(now_s)
            return self.log.turn_away(fetch)
        request = len(self.log.sources)
        if joined or fetch.joined:
            self.log.mark(request, DELAYED)
        if watcher:
            self._watchers[request] = watcher
        self._watch(fetch, request, now_s, watcher)
        return fetch.source

    def miss_ahead(self, site: int, key: int, now_s: float, watcher: Watcher) -> int:
        core = self._cores[site]
        if (claimed := core.claim(key)) is None:
            return self.miss(site, key, now_s, watcher)
        fetch: F = claimed
        request, fetch.is_ahead = len(self.log.sources), False
        self.unclaimed_bytes -= self._size_bytes[key] * (fetch.purpose == MEASURED)
        if fetch.joined:
            self.log.mark(request, DELAYED)
        if self._fetches.get(fetch.number) is fetch:
            core.begin_fetch(key, fetch)
            self._watchers[request] = watcher
            self._watch(fetch, request, now_s, watcher)
        else:
            core.offer(key, self.caches.keeper.decide(site, key, site, fetch.source), now_s)
            hit_s = self._experiment.scenario.simulator.hit_time_s
            watcher.served(Arrival(hit_s, hit_s))
        return fetch.source

    def prefetch(self, site: int, key: int, now_s: float) -> None:
        core, fetch = self._cores[site], self._begin(site, key, MEASURED if self.measuring else WARMUP, now_s)
        if not isinstance(fetch, int):
            fetch.is_ahead = True
            core.fetches.pop(key, None)
            core.ahead.add(key, fetch, now_s)
            self.unclaimed_bytes += self._size_bytes[key] * self.measuring

    def fetch_copies(self, site: int, now_s: float) -> None:
        for key in self._cores[site].copies_to_fetch():
            if isinstance(self._begin(site, key, PLACEMENT, now_s), int):
                self._cores[site].end_fetch(key, "failed")

    def meet_event(self, event: Event, network: Network) -> None:
        now_s = event.at_s
        broken: dict[F, int | None] = {}
        for fetch in self._feeds_first():
            feed = self._feed_of(fetch)
            starved = feed in broken and (self.breaks_with_feed or broken[feed] is None)
            if starved or self._breaks(event, fetch):
                broken[fetch] = self._other_source(event, fetch)
                self._count(fetch, self._unsent_bytes(fetch, now_s))
        self._change_network(network, broken, now_s)
        # The last on a way goes first, so that none is left with a feed that has gone.
        for fetch, source in reversed(broken.items()):
            fetch.feed = None
            if source is None:
                self._turn_away(fetch, FAILED, now_s)
            else:
                self._resume(fetch, source, now_s)

    def _complete(self, fetch: F, now_s: float) -> bool:
        """Returns whether the cache is ready for another of a plan's copies."""
        site, key, core = fetch.site, fetch.key, self._cores[fetch.site]
        del self._fetches[fetch.number]
        self.last_end_s = now_s
        if fetch.sender == self._origin or fetch.purpose == PLACEMENT:
            self._count(fetch, 0)
        if fetch.part:
            self._fill(fetch, now_s)
            return False
        if self.meter:
            obj, duration_s = self.caches.object_of[key], now_s - fetch.began_s
            self.meter.fetches.append(Fetched(site, fetch.sender, obj, self._size_bytes[key], duration_s))
        if fetch.is_ahead:
            return False
        keep = self._keep
        if self._decide:
            keep = fetch.decided[0] if fetch.decided else self._decide(site, key, fetch.viewer, fetch.source)
        if keep or key in core.wanted:
            core.offer(key, keep, now_s)
        return core.end_fetch(key)

    def _fill(self, passed: F, now_s: float) -> None:
        wanted, keep = self._wanted_after_a_range(passed.site, passed.key, passed.viewer, passed.source)
        if wanted and not isinstance(
            fetch := self._begin(passed.site, passed.key, passed.purpose, now_s), int
        ):
            fetch.decided = (keep,)

    def _turn_away(self, fetch: F, served: int, now_s: float) -> None:
        del self._fetches[fetch.number]
        for request in self._abandon(fetch):
            self.log.mark(request, served)
            if watcher := self._watchers.pop(request, None):
                watcher.turned_away(now_s)
        if fetch.is_ahead:
            self._cores[fetch.site].ahead.forget(fetch.key, fetch)
        elif not fetch.part:
            self._cores[fetch.site].end_fetch(fetch.key, "failed" if served == FAILED else "rejected")

    def _count(self, fetch: F, left_bytes: int) -> None:
        moved_bytes, fetch.left_bytes = fetch.left_bytes - left_bytes, left_bytes
        if fetch.purpose == PLACEMENT:
            self.placement_bytes += moved_bytes
        elif fetch.purpose == MEASURED and fetch.sender == self._origin:
            self.origin_bytes += moved_bytes

    def _feeds_first(self) -> Iterable[F]:
        ordered: dict[F, None] = {}
        for fetch in self._fetches.values():
            chain: list[F] = []
            at: F | None = fetch
            while at and at not in ordered:
                chain.append(at)
                at = self._feed_of(at)
            ordered.update(dict.fromkeys(reversed(chain)))
        return ordered

    def _feed_of(self, fetch: F) -> F | None:
        """None too if it has ended."""
        found = self._fetches.get(fetch.feed.number) if fetch.feed else None
        return found if found is fetch.feed else None

    def _breaks(self, event: Event, fetch: F) -> bool:
        """At either end, or between them. A fetch that waits for admission has no sender yet."""
        stopped = event.stops_daemon and (fetch.sender in event.sites or fetch.site in event.sites)
        return stopped or (fetch.sender != NO_SOURCE and not self.caches.can_serve(fetch.sender, fetch.site))

    def _other_source(self, event: Event, fetch: F) -> int | None:
        """Where a fetch that broke off goes on: the origin, or else a holder."""
        if event.stops_daemon and fetch.site in event.sites:
            return None
        if self.caches.can_serve(self._origin, fetch.site):
            return self._origin
        return self.caches.holder_for(fetch.site, fetch.key)
