"""What all the caches of a run are made from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from solvers.arrays.computed import scalars
from solvers.bandwidth.queue import Admission, is_paced
from solvers.cache.filters import Filter
from solvers.cache.prefix import Prefixes, PrefixFirst
from solvers.cache.spare_room import CachesInSpareRoom, SpareRoom
from solvers.eviction.base import EvictionPolicy
from solvers.registry import EVICTION_POLICIES, FILTERS
from solvers.strategy import OnlineStrategy

T = TypeVar("T")


@dataclass(frozen=True)
class CacheRules:
    """`strategy` is prepared. The settings are those of the policy's and the filter's own keys."""

    strategy: OnlineStrategy
    eviction_settings: Mapping[str, object] = field(default_factory=dict)
    filter: str = "none"
    filter_settings: Mapping[str, object] = field(default_factory=dict)
    prefix_s: float = 0.0
    prefetch: int = 0
    admission: Admission = "off"

    @property
    def is_paced(self) -> bool:
        return is_paced(self.admission, self.strategy.catalogue)

    @property
    def prefixes(self) -> Prefixes | None:
        parts = self.strategy.catalogue.parts
        return Prefixes(parts.of.start_s, self.prefix_s) if parts and self.prefix_s else None

    @property
    def size_bytes(self) -> Sequence[int]:
        """By cache key, as Python's own numbers."""
        return scalars(self.strategy.catalogue.files.size_bytes)

    def new_policy(self, capacity_bytes: int) -> EvictionPolicy:
        if isinstance(self.strategy, CachesInSpareRoom):
            return SpareRoom(capacity_bytes, self._named_policy)
        if prefixes := self.prefixes:
            return PrefixFirst(capacity_bytes, self._named_policy, prefixes)
        return self._named_policy(capacity_bytes)

    def new_filter(self) -> Filter | None:
        return None if self.filter == "none" else self._make(FILTERS[self.filter], self.filter_settings)

    def _named_policy(self, capacity_bytes: int) -> EvictionPolicy:
        return self._make(EVICTION_POLICIES[self.strategy.eviction], self.eviction_settings, capacity_bytes)

    def _make(self, kind: type[T], settings: Mapping[str, object], *arguments: object) -> T:
        """The settings are attributes already when `__init__` runs, and so is the `catalogue`."""
        made = kind.__new__(kind)
        given = {} if hasattr(made, "catalogue") else {"catalogue": self.strategy.catalogue}
        for name, value in {**given, **settings}.items():
            setattr(made, name, value)
        kind.__init__(made, *arguments)
        return made
