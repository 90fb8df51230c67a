"""Strategies and eviction policies by name. Each is imported when first asked for."""

import re
from pkgutil import resolve_name
from typing import Generic, TypeVar

from solvers.eviction.base import EvictionPolicy
from solvers.strategy import Strategy

T = TypeVar("T")

# A strategy's name is also its result folder's, on any system.
_NAME = re.compile(r"(?!(?:con|prn|aux|nul|com\d|lpt\d)$)[a-z0-9][a-z0-9_-]{0,63}", re.ASCII | re.IGNORECASE)


class Registry(Generic[T]):
    def __init__(self, built_in: dict[str, str]) -> None:
        self._entries: dict[str, str | type[T]] = dict(built_in)

    def names(self) -> list[str]:
        return list(self._entries)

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
        if name.lower() in map(str.lower, self._entries):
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
        "hash": "solvers.online.hashing:Hash",
        "nearest": "solvers.online.nearest:Nearest",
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
