"""Strategies and eviction policies by name. Each is imported when first asked for."""

from pkgutil import resolve_name
from typing import Generic, TypeVar

from solvers.eviction.base import EvictionPolicy
from solvers.strategy import Strategy

T = TypeVar("T")


class Registry(Generic[T]):
    def __init__(self, built_in: dict[str, str]) -> None:
        self._entries = built_in

    def names(self) -> list[str]:
        return list(self._entries)

    def __getitem__(self, name: str) -> type[T]:
        found: type[T] = resolve_name(self._entries[name])
        return found


STRATEGIES: Registry[Strategy] = Registry(
    {
        "none": "solvers.online.local:NoCaching",
        "local": "solvers.online.local:Local",
        "lce": "solvers.online.on_path:LeaveCopyEverywhere",
        "lcd": "solvers.online.on_path:LeaveCopyDown",
        "probcache": "solvers.online.on_path:ProbCache",
        "hash": "solvers.online.hashing:Hash",
        "nearest": "solvers.online.nearest:Nearest",
        "popular": "solvers.placement.popular:Popular",
        "pa": "solvers.placement.pa:Pa",
    }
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
    }
)
