"""Who holds what. The controller's directory and the simulator each keep one of these."""

from collections import defaultdict
from collections.abc import Set

_NOBODY: frozenset[int] = frozenset()


class Holders:
    """By cache key, so by segment or chunk where titles are in parts."""

    def __init__(self) -> None:
        self._sites: dict[int, set[int]] = {}
        self._replicas: dict[int, set[int]] = defaultdict(set)

    def of(self, key: int) -> Set[int]:
        return self._sites.get(key, _NOBODY)

    def held_by(self, site: int) -> list[int]:
        return [key for key, sites in self._sites.items() if site in sites]

    def replicas_at(self, site: int) -> Set[int]:
        """The keys at a site that another cache holds too."""
        return self._replicas[site]

    def note(self, site: int, key: int, held: bool) -> None:
        sites = self._sites.get(key)
        if held == (sites is not None and site in sites):
            return
        if sites is None:
            self._sites[key] = {site}
        elif held:
            sites.add(site)
            for each in sites if len(sites) == 2 else (site,):
                self._replicas[each].add(key)
        elif len(sites) == 1:
            del self._sites[key]
        else:
            for each in sites if len(sites) == 2 else (site,):
                self._replicas[each].discard(key)
            sites.remove(site)
