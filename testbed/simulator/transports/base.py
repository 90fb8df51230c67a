"""What the engine needs of a way to move bytes."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

from numpy.typing import NDArray

from solvers.events import Event
from solvers.model import Floats
from solvers.network import Network
from solvers.online.adaptive import AdaptiveStrategy, Meter
from solvers.strategy import Keep
from solvers.viewer.arrival import Arrival, Watcher
from testbed.experiment import Experiment
from testbed.simulator.caches import Caches
from testbed.simulator.log import Log


class Transport(ABC):
    takes_time: ClassVar[bool] = False
    #: Its name in the summary.
    model: str

    def __init__(self, experiment: Experiment, caches: Caches, log: Log) -> None:
        self.caches, self.log = caches, log
        self.meter = Meter(caches.strategy) if isinstance(caches.strategy, AdaptiveStrategy) else None
        #: Whether the requests that are being made count.
        self.measuring = False
        self.origin_bytes = self.placement_bytes = 0
        #: Fetched ahead for measured requests, and not claimed.
        self.unclaimed_bytes = 0
        self.last_end_s = 0.0
        self._experiment = experiment
        self._origin = experiment.network.origin
        self._cores, self._size_bytes = caches.cores, caches.size_bytes
        self._decide, self._keep = (
            caches.keeper.decide if caches.keeper.varies else None,
            caches.keeper.standing_answer,
        )

    @abstractmethod
    def miss(self, site: int, key: int, now_s: float, watcher: Watcher | None = None) -> int:
        """Serve the log's next request, which its site's cache does not hold. Returns its source.

        The `watcher` is told how it ends, now or later.
        """

    @abstractmethod
    def miss_ahead(self, site: int, key: int, now_s: float, watcher: Watcher) -> int:
        """The same, where the cache may have begun the fetch already."""

    @abstractmethod
    def prefetch(self, site: int, key: int, now_s: float) -> None: ...

    def miss_listed_range(self, site: int, key: int, now_s: float) -> int:
        """A miss in a list that has ranges."""
        ranges = self._experiment.requests.ranges
        assert ranges is not None
        start, stop, size_bytes = ranges[len(self.log.sources)].tolist()
        if stop - start == size_bytes:
            return self.miss(site, key, now_s)
        return self._miss_part(site, key, range(start, stop), now_s)

    def _miss_part(self, site: int, key: int, part: range, now_s: float) -> int:
        raise NotImplementedError("this transport moves whole files")

    def _wanted_after_a_range(
        self, site: int, key: int, viewer: int, source: int
    ) -> tuple[bool, Keep | None]:
        """Whether a cache that has passed a range on now fetches the file, and the strategy's answer."""
        core = self._cores[site]
        if key in core.policy or key in core.fetches:
            return False, None
        keep = self.caches.keeper.decide(site, key, viewer, source)
        return core.wants(key, keep), keep

    @abstractmethod
    def fetch_copies(self, site: int, now_s: float) -> None:
        """Begin those of a plan's copies that the cache is ready for."""

    @abstractmethod
    def link_bytes(self, now_s: float) -> Floats:
        """The payload that each directed link has carried so far."""

    @abstractmethod
    def times(self) -> Mapping[str, NDArray[Any]]:
        """At the end, the columns of `Outcomes` that this transport knows, by request."""

    def arrival(self, request: int) -> Arrival:
        """At the end, how the bytes came for a listed request of a session that was served."""
        return Arrival(0.0, 0.0)

    @property
    def busy(self) -> bool:
        """Whether any fetch is under way."""
        return False

    def advance(self, until_s: float) -> bool:
        """End the fetches that end by then. It stops early, and returns True, when it has told a watcher."""
        return False

    def meet_event(self, event: Event, network: Network) -> None:  # noqa: B027
        """The caches have been told already."""

    def doubts(self) -> Iterable[str]:
        """At the end, why its times may not be the emulator's."""
        return ()

    def admission_report(self) -> Mapping[str, object] | None:
        return None
