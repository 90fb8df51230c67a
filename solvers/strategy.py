"""The two kinds of strategy.

A strategy is a dataclass whose fields are its keys in the scenario's `[strategy]` section. A field
ending in `_s`, `_bytes` or `_bps` is written there without that ending and with a unit.
"""

import random
from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

from solvers.model import Catalogue, Plan, Problem
from solvers.network import Network


class NotApplicableError(ValueError):
    """The strategy cannot work on this network, or with these settings. The message says why."""


@dataclass
class PlannedStrategy(ABC):
    """A solver makes a plan each epoch, and caches hold what it says."""

    objective_name: ClassVar[str] = "byte-hit-rate"
    #: Whether plans give `capacities` of their own, within the network's budget.
    sizes_caches: ClassVar[bool] = False

    @abstractmethod
    def solve(self, problem: Problem) -> Plan: ...


@dataclass
class OnlineStrategy:
    """Caches decide as requests come. As it stands, this keeps nothing."""

    eviction: str = "lru"

    #: Whether a request may join a fetch of its object that is already under way at the same cache.
    joins_fetches: ClassVar[bool] = True
    #: Whether a cache that lacks an object fetches it for another cache, rather than turning it away.
    relays: ClassVar[bool] = False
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


Strategy: TypeAlias = PlannedStrategy | OnlineStrategy
