"""The two kinds of strategy.

A strategy is a dataclass whose fields are its keys in the scenario's `[strategy]` section. A field
ending in `_s`, `_bytes` or `_bps` is written there without that ending and with a unit.
"""

import math
import random
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

from solvers.answers import NotApplicableError as NotApplicableError
from solvers.eviction.base import EvictionPolicy
from solvers.model import Catalogue, Plan, Problem
from solvers.net.network import Network


class Room(ABC):
    """How a cache makes room for one file, before its eviction policy has a say."""

    @abstractmethod
    def victims(self, policy: EvictionPolicy, size_bytes: int) -> list[int] | None:
        """What to drop, or None if the file is not to be stored."""


@dataclass(frozen=True)
class Keep:
    """An answer of `keeps`: store the object, and take the copy for a miss once it is `ttl_s` old."""

    ttl_s: float = math.inf
    room: Room | None = None

    def __post_init__(self) -> None:
        if not self.ttl_s >= 0:
            raise ValueError(f"ttl_s must be 0 or more seconds, not {self.ttl_s!r}")


#: What an answer of True stands for.
KEEP = Keep()


def _ignore(value: float, bound: float, gap: float) -> None:
    """Unlike a lambda, it can be handed to a restarted controller."""


@dataclass(frozen=True)
class Watch:
    """A solver's only view of time, and its way to say how far it is. As it stands, time never passes."""

    now_s: Callable[[], float] = float
    #: Called with the objective's value so far, its bound, and their gap.
    report: Callable[[float, float, float], None] = _ignore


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

    #: The eviction policy, also for a plan's spare room. `rand-coop` and `cont-coop` default to
    #: `"dynsimple"`.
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
    #: Whether `keeps` at one site depends on another. A plug-in's is always taken to.
    shares_state: ClassVar[bool] = False

    def prepare(self, network: Network, catalogue: Catalogue) -> None:
        """Called once, before any request."""
        self.network = network
        self.catalogue = catalogue

    def source(self, site: int, obj: int, holders: Collection[int]) -> int:
        """Where a miss at `site` is sent: another site with storage, or the origin.

        `holders` are the caches that hold the file or segment, if `uses_directory`, and otherwise empty.
        Switches are given the answer ahead of time, so it may change only with `holders`, or with `keeps` for
        this object.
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

    def keeps(self, site: int, obj: int, viewer: int, source: int, rng: random.Random) -> bool | Keep:
        """Whether `site` stores an object that it has just fetched.

        `viewer` is the site whose request started the fetch, and `source` the one that held the bytes.
        A subclass that adds the parameter `part` is told which `Part` of its title the file is.
        """
        return False


@dataclass
class KeepsEverything(OnlineStrategy):
    """Every cache stores whatever it fetches. This `keeps` is known, and need not be called."""

    def keeps(self, site: int, obj: int, viewer: int, source: int, rng: random.Random) -> bool:
        return True


Strategy: TypeAlias = PlannedStrategy | OnlineStrategy
