"""Which of a plan's routes are in the switches: those whose source has a complete copy. No sockets."""

from collections.abc import Iterable

import numpy as np

from controller.directory import Notice
from controller.flows import Changes, Flows, difference, route_flows
from solvers.model import Bools, Plan, Routes


class PlanRoutes:
    """Each method returns the changes that bring the switches up to date."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self._stored = np.zeros(shape, dtype=bool)
        self._routes = Routes.of()
        self._installed: dict[int, Flows] = {}

    def adopt(self, plan: Plan, stored: Bools) -> Changes:
        """Routes to copies that the plan drops are gone after these changes, so dropping is safe."""
        self._routes = plan.routes
        self._stored = stored.copy()
        return self._changes()

    def update(self, notices: Iterable[Notice]) -> Changes:
        for notice in notices:
            row = self._stored[notice.site]
            row[slice(None) if notice.whole else list(notice.gone)] = False
            row[list(notice.held)] = True
        return self._changes()

    def _changes(self) -> Changes:
        routes, installed = self._routes, self._installed
        self._installed = route_flows(routes.where(self._stored[routes.source, routes.obj]))
        return difference(installed, self._installed)
