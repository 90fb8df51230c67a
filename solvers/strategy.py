"""The two kinds of strategy.

A strategy is a dataclass whose fields are its keys in the scenario's `[strategy]` section. A field
ending in `_s`, `_bytes` or `_bps` is written there without that ending and with a unit.
"""

import random
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

from solvers.eviction.base import EvictionPolicy
from solvers.holders import Holders
from solvers.model import Catalogue, Plan, Problem
from solvers.network import Network


class NotApplicableError(ValueError):
    """The strategy cannot work on this network, or with these settings. The message says why."""


@dataclass(frozen=True)
class Watch:
    """A solver's only view of time, and its way to say how far it is. As it stands, time never passes."""

    now_s: Callable[[], float] = lambda: 0.0
    #: Called with the objective's value so far, its bound, and their gap.
    report: Callable[[float, float, float], None] = lambda value, bound, gap: None


@dataclass
class PlannedStrategy(ABC):
    """A solver makes a plan each epoch, and caches hold what it says."""

    #: Without an annotation, so that it is no key, and an instance may still have its own.
    objective_name = "byte-hit-rate"
    #: Whether plans give `capacities` of their own, within the network's budget.
    sizes_caches: ClassVar[bool] = False

    @abstractmethod
    def solve(self, problem: Problem) -> Plan: ...

    def solve_watched(self, problem: Problem, watch: Watch) -> Plan:
        """What the commands call. A solver that keeps to a time limit or shows progress overrides it."""
        return self.solve(problem)


@dataclass
class OnlineStrategy:
    """Caches decide as requests come. As it stands, this keeps nothing."""

    eviction: str = "lru"

    #: Whether a request may join a fetch of its object that is already under way at the same cache.
    joins_fetches: ClassVar[bool] = True
    #: Whether a cache that lacks an object fetches it for another cache, rather than turning it away.
    relays: ClassVar[bool] = False
    #: Whether serving another cache counts as a request for the eviction policy.
    counts_peers: ClassVar[bool] = True
    #: Whether `source` is told who holds the object. The controller then keeps a directory.
    uses_directory: ClassVar[bool] = False
    #: True promises that `source` depends on the site alone, so that one rule a switch is enough.
    one_source_a_site: ClassVar[bool] = False

    def prepare(self, network: Network, catalogue: Catalogue) -> None:
        """Called once, before any request."""
        self.network = network
        self.catalogue = catalogue

    def source(self, site: int, obj: int, holders: Collection[int]) -> int:
        """Where a miss at `site` is sent: another site with storage, or the origin.

        `holders` are the caches that hold the object, if `uses_directory`, and otherwise empty. The answer
        must depend on the arguments alone, because switches are given it ahead of time.
        """
        return self.network.origin

    def candidates(self, site: int, obj: int, holders: Collection[int]) -> Sequence[int]:
        """The sources that admission may choose from when requests wait, best first."""
        return (self.source(site, obj, holders),)

    def rates_changed(self, network: Network, now_s: float) -> None:
        """Some link has a new rate. This is called where `source` is, and not in the caches."""
        self.network = network

    def details(self) -> Mapping[str, object]:
        """The strategy's own figures for the summary, fit for JSON. This too is called where `source` is."""
        return {}

    def keeps(self, site: int, obj: int, viewer: int, source: int, rng: random.Random) -> bool:
        """Whether `site` stores an object that it has just fetched.

        `viewer` is the site whose request started the fetch, and `source` the one that held the bytes.
        """
        return False


@dataclass
class KeepsEverything(OnlineStrategy):
    """Every cache stores whatever it fetches. The simulator spares itself the call to this `keeps`."""

    def keeps(self, site: int, obj: int, viewer: int, source: int, rng: random.Random) -> bool:
        return True


@dataclass
class GroupStrategy(KeepsEverything, ABC):
    """Before it stores an object, a cache asks the directory what the other caches hold."""

    uses_directory = True
    counts_peers = False

    def view(self, holders: Holders, site: int, obj: int) -> tuple[bool, Collection[int]]:
        """What the directory tells a cache about to store `obj`: the last arguments of `make_room`."""
        if not self.coordinates(site):
            return False, ()
        return bool(holders.of(obj) - {site}), holders.replicas_at(site)

    @abstractmethod
    def coordinates(self, site: int) -> bool:
        """Whether the directory answers this cache. If not, it acts as if it were alone."""

    @abstractmethod
    def make_room(
        self, policy: EvictionPolicy, size_bytes: int, held_elsewhere: bool, replicas: Collection[int]
    ) -> list[int] | None:
        """What a cache drops for a new object before its policy has a say, or None if it is not to be stored.

        `replicas` are the cache's objects that another cache holds too.
        """


Strategy: TypeAlias = PlannedStrategy | OnlineStrategy
