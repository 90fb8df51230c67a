"""Strategies that change where misses go according to what has been measured."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from solvers.model import Catalogue, Floats
from solvers.net.network import Network
from solvers.online.leaving_copies import LeavesCopies
from solvers.strategy import NotApplicableError, OnlineStrategy

#: The controller reads every switch's counters each time.
SHORTEST_INTERVAL_S = 0.05
_LOAD_STEP = 0.1


@dataclass(frozen=True)
class Fetched:
    """A fetch that has ended. `source` is the cache or origin that `site` was connected to."""

    site: int
    source: int
    obj: int
    size_bytes: int
    duration_s: float


@dataclass(frozen=True, eq=False)
class Measured:
    """One interval: the share of each link's rate that was used, and the fetches that ended."""

    now_s: float
    link_loads: Floats
    fetches: Sequence[Fetched]


@dataclass
class AdaptiveStrategy(OnlineStrategy, ABC):
    """After each call of `adapt`, `source` is asked again and the switches get its new answers."""

    #: How often the strategy is told what has been measured. At least 50 ms.
    interval_s: float = 1.0

    def prepare(self, network: Network, catalogue: Catalogue) -> None:
        if self.interval_s < SHORTEST_INTERVAL_S:
            raise NotApplicableError(f"interval must be at least {SHORTEST_INTERVAL_S * 1000:g} ms.")
        super().prepare(network, catalogue)

    @abstractmethod
    def adapt(self, measured: Measured) -> None:
        """Called every `interval_s`. The simulator passes over long times with no traffic."""


class Meter:
    """Turns running totals into what an adaptive strategy is told."""

    def __init__(self, strategy: AdaptiveStrategy, start_s: float = 0.0) -> None:
        self.strategy = strategy
        self.fetches: list[Fetched] = []
        self._since_s = start_s
        self._frame_bytes: Floats | float = 0.0

    def read(self, now_s: float, frame_bytes: Floats, network: Network) -> bool:
        """`frame_bytes` is what each link has sent so far. Returns whether any has sent more."""
        sent_bytes = np.maximum(frame_bytes - self._frame_bytes, 0.0)
        rates_bps = np.array([link.rate_bps for link in network.links])
        measured = Measured(now_s, sent_bytes * 8 / (now_s - self._since_s) / rates_bps, self.fetches)
        self._since_s, self._frame_bytes, self.fetches = now_s, frame_bytes, []
        self.strategy.adapt(measured)
        return bool(sent_bytes.any())


@dataclass
class LeastLoaded(AdaptiveStrategy, LeavesCopies):
    """A miss goes to the copy whose path is least loaded.

    Paths are compared by their busiest link, in steps of 10%, then by the next busiest, and then by length.
    """

    def prepare(self, network: Network, catalogue: Catalogue) -> None:
        super().prepare(network, catalogue)
        self._steps = [0] * len(network.links)
        self._paths: dict[tuple[int, int], list[int]] = {}

    def adapt(self, measured: Measured) -> None:
        self._steps = (measured.link_loads / _LOAD_STEP).astype(int).tolist()

    def source(self, site: int, obj: int, holders: Collection[int]) -> int:
        return self.candidates(site, obj, holders)[0]

    def candidates(self, site: int, obj: int, holders: Collection[int]) -> Sequence[int]:
        return self.toward_each(site, sorted(holders, key=lambda holder: (self._loads(holder, site), holder)))

    def _loads(self, source: int, site: int) -> list[int]:
        if (source, site) not in self._paths:
            self._paths[source, site] = self.network.path_links(source, site)
        return sorted((self._steps[link] for link in self._paths[source, site]), reverse=True)
