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
        self._usable: Bools | None = None
        self._installed: dict[int, Flows] = {}

    def adopt(self, plan: Plan, stored: Bools) -> Changes:
        """Routes to copies that the plan drops are gone after these changes, so dropping is safe."""
        if plan.routes is not self._routes:
            self._routes, self._usable = plan.routes, None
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
        usable = self._stored[routes.source, routes.obj]
        if self._usable is not None and np.array_equal(usable, self._usable):
            return {}
        self._usable, self._installed = usable, route_flows(routes.where(usable))
        return difference(installed, self._installed)
