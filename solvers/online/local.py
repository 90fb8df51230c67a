"""The two baselines, in which caches do not cooperate."""

from dataclasses import dataclass

from solvers.strategy import KeepsEverything, OnlineStrategy


@dataclass
class NoCaching(OnlineStrategy):
    """Every request goes to the origin."""

    joins_fetches = False
    one_source_a_site = True


@dataclass
class Local(KeepsEverything):
    """Each cache keeps what its own viewers ask for, and misses go to the origin."""

    one_source_a_site = True
