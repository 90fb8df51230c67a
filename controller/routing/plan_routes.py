"""Which of a plan's routes are in the switches: those whose source has a complete copy. No sockets."""

from collections.abc import Collection, Iterable, Mapping

import numpy as np

from controller.openflow.flows import Changes, difference, route_flows
from solvers.messages import Notice
from solvers.model import Catalogue, Plan, Routes


class PlanRoutes:
    """Each method returns the changes that bring the switches up to date."""

    def __init__(self, sites: int, catalogue: Catalogue) -> None:
        self._catalogue = catalogue
        self._held: list[set[int]] = [set() for _ in range(sites)]
        self._stored = np.zeros((sites, len(catalogue)), dtype=bool)
        self._routes = Routes.of()
        self._usable = np.zeros(0, dtype=bool)

    def adopt(self, plan: Plan, held: Mapping[int, Collection[int]]) -> Changes:
        """Routes to copies that the plan drops are gone after these changes, so dropping is safe."""
        for site in range(len(self._held)):
            self._replace(site, held.get(site, ()))
        if plan.routes is self._routes:
            return self._changes()
        installed = route_flows(self._routes.where(self._usable))
        self._routes = routes = plan.routes
        self._usable = self._stored[routes.source, routes.obj]
        return difference(installed, route_flows(routes.where(self._usable)))

    def update(self, notices: Iterable[Notice]) -> Changes:
        for notice in notices:
            if notice.whole:
                self._replace(notice.site, notice.held)
                continue
            held, catalogue = self._held[notice.site], self._catalogue
            held.difference_update(notice.gone)
            held.update(notice.held)
            for obj in {catalogue.object_of[key] for key in (*notice.gone, *notice.held)}:
                self._stored[notice.site, obj] = obj < catalogue.storable and held.issuperset(
                    catalogue.keys_of([obj])
                )
        return self._changes()

    def _replace(self, site: int, keys: Collection[int]) -> None:
        self._held[site], self._stored[site] = set(keys), self._catalogue.whole(keys)

    def _changes(self) -> Changes:
        """Only the objects whose copies came or went are looked at, since every site may have a route."""
        routes, before = self._routes, self._usable
        self._usable = after = self._stored[routes.source, routes.obj]
        touched = np.isin(routes.obj, routes.obj[before != after])
        return difference(*(route_flows(routes.where(touched & usable)) for usable in (before, after)))
