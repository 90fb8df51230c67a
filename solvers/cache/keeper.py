"""Asks the strategy whether a cache keeps what it has fetched."""

import inspect
import random

from solvers.answers import is_plugin_code, yes_or_no
from solvers.cache.holders import Holders
from solvers.cache.prefix import Prefixes
from solvers.messages import Verdict
from solvers.online.group import GroupStrategy
from solvers.strategy import KEEP, Keep, KeepsEverything, OnlineStrategy


def decides_centrally(strategy: OnlineStrategy) -> bool:
    """Whether one cache's answer may depend on another's, so that the emulator must ask the controller."""
    return strategy.shares_state or is_plugin_code(strategy.keeps)


def standing_verdict(strategy: OnlineStrategy) -> Verdict | None:
    """The strategy's answer for every file, if that never varies."""
    keeps = getattr(strategy.keeps, "__func__", None)
    if isinstance(strategy, GroupStrategy) or keeps not in (KeepsEverything.keeps, OnlineStrategy.keeps):
        return None
    return Verdict(KEEP if keeps is KeepsEverything.keeps else None)


class Keeper:
    """Each fetch gets one decision. With no `holders`, a member of a group acts as if it were alone."""

    def __init__(
        self, strategy: OnlineStrategy, seed: int, prefixes: Prefixes | None, holders: Holders | None = None
    ) -> None:
        self._prefixes = prefixes or ()
        self._takes_part = "part" in list(inspect.signature(strategy.keeps).parameters)[5:]
        self._strategy = strategy
        self._object_of = strategy.catalogue.parts and strategy.catalogue.object_of
        self._holders = holders if isinstance(strategy, GroupStrategy) else None
        self._via = strategy.network.vias
        self.rngs = [
            random.Random(f"keeps/{seed}/{index}") if site.capacity_bytes else None
            for index, site in enumerate(strategy.network.sites)
        ]
        self._standing = standing_verdict(strategy)

    def decide(self, site: int, key: int, viewer: int, source: int) -> Keep | None:
        if self._standing:
            return self._standing.keep
        if (rng := self.rngs[site]) is None:
            return None
        if self._via:
            viewer = self._via.get(viewer, viewer)
        # A viewer's own cache keeps a prefix, whatever the strategy says.
        least = KEEP if site == viewer and key in self._prefixes else None
        if self._holders and isinstance(self._strategy, GroupStrategy):
            return least or Keep(room=self._strategy.room(self._holders, site, key))
        obj = self._object_of[key] if self._object_of else key
        more = {"part": self._strategy.catalogue.file_part(key)} if self._takes_part else {}
        if (answer := self._strategy.keeps(site, obj, viewer, source, rng, **more)) is False:
            return least
        if answer is True:
            return KEEP
        if isinstance(answer, Keep):
            return answer
        return KEEP if yes_or_no(answer, self._strategy, "keeps") else least
