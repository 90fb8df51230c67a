"""The two baselines, in which caches do not cooperate."""

import random
from dataclasses import dataclass

from solvers.strategy import OnlineStrategy


@dataclass
class NoCaching(OnlineStrategy):
    """Every request goes to the origin."""

    joins_fetches = False
    one_source_a_site = True


@dataclass
class Local(OnlineStrategy):
    """Each cache keeps what its own viewers ask for, and misses go to the origin."""

    one_source_a_site = True

    def keeps(self, site: int, obj: int, viewer: int, source: int, rng: random.Random) -> bool:
        return True
