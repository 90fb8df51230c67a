"""Which of a plan's routes are in the switches: those whose source has a complete copy. No sockets."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from controller.openflow.flows import Changes, Flows, difference, route_flows
from solvers.messages import Notice
from solvers.model import Catalogue, Ints, Routes
from solvers.planning.fill import Copy
from solvers.planning.peers import Partners

_NONE = -1


class PlanRoutes:
    """Each method returns the changes that bring the switches up to date."""

    def __init__(self, sites: int, catalogue: Catalogue) -> None:
        self._catalogue = catalogue
        self._held: list[set[int]] = [set() for _ in range(sites)]
        self._stored = np.zeros((sites, len(catalogue)), dtype=bool)
        self._routes = Routes.of()
        #: By route: who serves it while its source waits for the copy, and who serves it now.
        self._standby = self._serving = np.zeros(0, np.int64)
        self._partners: Partners = {}
        #: By [site, object]: whether the plan has a route, and if not, the partner that serves it.
        self._is_routed = np.zeros_like(self._stored)
        self._partner = np.full(self._stored.shape, _NONE)

    def adopt(
        self, routes: Routes, copies: Sequence[Copy], partners: Partners, held: Mapping[int, Collection[int]]
    ) -> Changes:
        """Routes to copies that the plan drops are gone after these changes, so dropping is safe.

        The `copies` get routes to their sources, which also stand in for them.
        """
        for site in range(len(self._held)):
            self._replace(site, held.get(site, ()))
        objects = np.arange(len(self._catalogue))
        installed, self._partners = self._flows(objects), partners
        sources = {(site, obj): source for site, obj, source in copies if self._stored[source, obj]}
        own = Routes.of((site, obj, site, 1.0) for site, obj in sources)
        self._routes = _joined(routes, own)
        cells = zip(self._routes.source.tolist(), self._routes.obj.tolist(), strict=True)
        self._standby = np.array([sources.get(cell, _NONE) for cell in cells], np.int64)
        self._is_routed[:] = False
        self._is_routed[self._routes.site, self._routes.obj] = True
        self._choose_sources(objects)
        return difference(installed, self._flows(objects))

    def update(self, notices: Iterable[Notice]) -> Changes:
        """Only the objects whose copies came or went are looked at, since every site may have a route."""
        catalogue, touched = self._catalogue, set()
        for notice in notices:
            held = self._held[notice.site]
            gone = list(held) if notice.whole else notice.gone
            held.difference_update(gone)
            held.update(notice.held)
            for obj in {catalogue.object_of[key] for key in (*gone, *notice.held)}:
                is_whole = obj < catalogue.storable and held.issuperset(catalogue.keys_of([obj]))
                if is_whole != self._stored[notice.site, obj]:
                    self._stored[notice.site, obj] = is_whole
                    touched.add(obj)
        if not touched:
            return {}
        installed = self._flows(objects := np.array(sorted(touched)))
        self._choose_sources(objects)
        return difference(installed, self._flows(objects))

    def _replace(self, site: int, keys: Collection[int]) -> None:
        self._held[site], self._stored[site] = set(keys), self._catalogue.whole(keys)

    def _choose_sources(self, objects: Ints) -> None:
        routes, standby, stored = self._routes, self._standby, self._stored[:, objects]
        serving = np.where(self._stored[standby, routes.obj], standby, _NONE)
        is_there = self._stored[routes.source, routes.obj] | (routes.obj >= self._catalogue.storable)
        serving = np.where(is_there, routes.source, serving)
        self._serving = np.where(serving == routes.site, _NONE, serving)
        self._partner[:, objects] = _NONE
        for site, partners in self._partners.items():
            if partners:
                needed = stored[partners].any(axis=0) & ~stored[site] & ~self._is_routed[site, objects]
                nearest = np.array(partners)[stored[partners].argmax(axis=0)]
                self._partner[site, objects] = np.where(needed, nearest, _NONE)

    def _flows(self, objects: Ints) -> dict[int, Flows]:
        planned = replace(self._routes, source=self._serving)
        planned = planned.where((self._serving != _NONE) & np.isin(planned.obj, objects))
        site, column = np.nonzero(self._partner[:, objects] != _NONE)
        shared = Routes(site, objects[column], self._partner[site, objects[column]], np.ones(len(site)))
        return route_flows(_joined(planned, shared))


def _joined(first: Routes, second: Routes) -> Routes:
    return Routes(*(np.append(getattr(first, column), getattr(second, column)) for column in vars(first)))
