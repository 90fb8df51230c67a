"""Who holds what. The controller's directory and the simulator each keep one of these."""

from collections import defaultdict
from collections.abc import Set

_NOBODY: frozenset[int] = frozenset()


class Holders:
    def __init__(self) -> None:
        self._sites: dict[int, set[int]] = {}
        self._replicas: dict[int, set[int]] = defaultdict(set)

    def of(self, obj: int) -> Set[int]:
        return self._sites.get(obj, _NOBODY)

    def held_by(self, site: int) -> list[int]:
        return [obj for obj, sites in self._sites.items() if site in sites]

    def replicas_at(self, site: int) -> Set[int]:
        """The objects at a site that another cache holds too."""
        return self._replicas[site]

    def add(self, site: int, obj: int) -> None:
        sites = self._sites.setdefault(obj, set())
        sites.add(site)
        if len(sites) > 1:
            for each in sites if len(sites) == 2 else (site,):
                self._replicas[each].add(obj)

    def discard(self, site: int, obj: int) -> None:
        if site not in self.of(obj):
            return
        sites = self._sites[obj]
        for each in sites if len(sites) == 2 else (site,):
            self._replicas[each].discard(obj)
        sites.remove(site)
        if not sites:
            del self._sites[obj]
