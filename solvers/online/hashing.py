"""One responsible cache an object, by weighted rendezvous hashing (Schindelhauer and Schomaker, 2005)."""

import random
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from hashlib import blake2b

import numpy as np
from numpy.typing import NDArray

from solvers.model import Catalogue
from solvers.net.network import Network
from solvers.strategy import OnlineStrategy

#: Homes are worked out on first use, for as many neighbouring objects as make this many draws.
_DRAWS_AT_ONCE = 1 << 15


@dataclass
class Hash(OnlineStrategy):
    """Every miss goes to the object's home, which alone keeps it.

    Each (cache, object) draws an exponential time from their two names, at a rate that is the cache's
    capacity, and the earliest is the home. So a new cache takes its share, and no other object moves.
    """

    relays = True

    def prepare(self, network: Network, catalogue: Catalogue) -> None:
        super().prepare(network, catalogue)
        caches = network.caches
        self._origin = network.origin
        self._caches = caches
        self._keys = _keys((network.sites[site].name for site in caches), b"site")
        self._weights = np.array([network.sites[site].capacity_bytes for site in caches], dtype=np.float64)
        self._homes = [-1 if caches else network.origin] * len(catalogue)

    def source(self, site: int, obj: int, holders: Collection[int]) -> int:
        home = self._homes[obj]
        if home < 0:
            home = self._find_home(obj)
        return self._origin if home == site else home

    def keeps(self, site: int, obj: int, viewer: int, source: int, rng: random.Random) -> bool:
        home = self._homes[obj]
        return site == (home if home >= 0 else self._find_home(obj))

    def homes(self) -> list[int]:
        """By object."""
        return [home if home >= 0 else self._find_home(obj) for obj, home in enumerate(self._homes)]

    def _find_home(self, obj: int) -> int:
        count = max(1, _DRAWS_AT_ONCE // len(self._caches))
        first = obj - obj % count
        end = min(first + count, len(self._homes))
        objects = _keys((self.catalogue.names[each] for each in range(first, end)), b"object")
        earliest = (-np.log(_uniform(objects[:, None] ^ self._keys)) / self._weights).argmin(axis=1)
        self._homes[first:end] = [self._caches[index] for index in earliest.tolist()]
        return self._homes[obj]


def _keys(names: Iterable[str], kind: bytes) -> NDArray[np.uint64]:
    digests = (blake2b(name.encode(errors="surrogatepass"), digest_size=8, person=kind) for name in names)
    return np.frombuffer(b"".join(digest.digest() for digest in digests), dtype="<u8")


def _uniform(keys: NDArray[np.uint64]) -> NDArray[np.float64]:
    """Numbers strictly between 0 and 1, by SplitMix64's finaliser."""
    keys = (keys ^ (keys >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ (keys >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    keys ^= keys >> np.uint64(31)
    return ((keys >> np.uint64(12)).astype(np.float64) + 0.5) / 2.0**52
