"""Strategies, policies, filters, forecasts and bitrate rules by name. Each is imported on first use."""

import re
from collections.abc import Collection
from pkgutil import resolve_name
from typing import Generic, TypeVar

from solvers.cache.filters import Filter
from solvers.eviction.base import EvictionPolicy
from solvers.forecast.history import Forecast
from solvers.strategy import Strategy
from solvers.viewer.bitrate import BitrateRule

T = TypeVar("T")

# A strategy's name is also its result folder's, on any system.
_NAME = re.compile(r"(?!(?:con|prn|aux|nul|com\d|lpt\d)$)[a-z0-9][a-z0-9_-]{0,63}", re.ASCII | re.IGNORECASE)


class Registry(Generic[T]):
    def __init__(self, built_in: dict[str, str], yielding: Collection[str] = ()) -> None:
        """A plug-in may take the `yielding` names, since it may be older than they are."""
        self._entries: dict[str, str | type[T]] = dict(built_in)
        self._yielding = set(yielding)

    def names(self) -> list[str]:
        return list(self._entries)

    def added(self) -> int:
        """How many entries come from plug-ins."""
        return sum(not isinstance(entry, str) for entry in self._entries.values())

    def __getitem__(self, name: str) -> type[T]:
        entry = self._entries[name]
        found: type[T] = resolve_name(entry) if isinstance(entry, str) else entry
        return found

    def check_new(self, name: object) -> None:
        if not isinstance(name, str):
            raise TypeError('the decorator needs a name, as in ("my-name")')
        if not _NAME.fullmatch(name):
            raise ValueError(
                f"{name!r} is not safe as a folder's name. Use up to 64 letters, digits, - and _, "
                "starting with a letter or digit"
            )
        taken = (
            each
            for each, entry in self._entries.items()
            if each not in self._yielding or not isinstance(entry, str)
        )
        if name.lower() in map(str.lower, taken):
            raise ValueError(f"the name {name!r} is taken. Choose another")

    def add(self, name: str, entry: type[T]) -> None:
        self.check_new(name)
        self._entries[name] = entry


STRATEGIES: Registry[Strategy] = Registry(
    {
        "none": "solvers.online.local:NoCaching",
        "local": "solvers.online.local:Local",
        "lce": "solvers.online.on_path:LeaveCopyEverywhere",
        "lcd": "solvers.online.on_path:LeaveCopyDown",
        "probcache": "solvers.online.on_path:ProbCache",
        "cl4m": "solvers.online.on_path:CacheLessForMore",
        "random-choice": "solvers.online.on_path:RandomChoice",
        "hash": "solvers.online.hashing:Hash",
        "nearest": "solvers.online.nearest:Nearest",
        "least-loaded": "solvers.online.adaptive:LeastLoaded",
        "rand-coop": "solvers.online.coop:RandCoop",
        "cont-coop": "solvers.online.coop:ContCoop",
        "popular": "solvers.placement.popular:Popular",
        "pa": "solvers.placement.devi:Pa",
        "lp-round": "solvers.placement.jaiswal:LpRound",
        "greedy": "solvers.placement.laoutaris.strategies:Greedy",
        "igreedy": "solvers.placement.laoutaris.strategies:IGreedy",
        "tree-optimal": "solvers.placement.laoutaris.strategies:TreeOptimal",
        "s-routing": "solvers.placement.dai.strategies:SRouting",
        "d-routing": "solvers.placement.dai.strategies:DRouting",
        "joint": "solvers.placement.joint.strategy:Joint",
    },
    yielding=("cl4m", "random-choice", "least-loaded"),
)

EVICTION_POLICIES: Registry[EvictionPolicy] = Registry(
    {
        "lru": "solvers.eviction.lru:Lru",
        "fifo": "solvers.eviction.fifo:Fifo",
        "clock": "solvers.eviction.clock:Clock",
        "lfu": "solvers.eviction.lfu:Lfu",
        "gdsf": "solvers.eviction.gdsf:Gdsf",
        "dynsimple": "solvers.eviction.dynsimple:DynSimple",
        "arc": "solvers.eviction.arc:Arc",
        "sieve": "solvers.eviction.sieve:Sieve",
        "s3fifo": "solvers.eviction.s3fifo:S3Fifo",
        "avic": "solvers.eviction.avic:Avic",
        "lru-mad": "solvers.eviction.lru_mad:LruMad",
    },
    yielding=("avic", "lru-mad"),
)

FORECASTS: Registry[Forecast] = Registry({"fitted": "solvers.forecast.fitted:Fitted"})

FILTERS: Registry[Filter] = Registry(
    {"second-hit": "solvers.cache.filters:SecondHit", "tinylfu": "solvers.cache.filters:TinyLfu"}
)

BITRATE_RULES: Registry[BitrateRule] = Registry(
    {
        name: f"solvers.viewer.bitrate:{name.title().replace('-', '')}"
        for name in ("throughput", "bola", "bola-basic", "bba", "mpc", "highest", "lowest")
    }
)
