"""A plan in the making, which keeps count of the storage and peer bandwidth that are left."""

import numpy as np

from solvers.model import Bools, Floats, Ints, Problem, Routes
from solvers.placement.packing import first_fit, ranked
from solvers.planning.limits import serving_limits_bps

#: Rounding must not refuse what fills a limit exactly.
SLACK = 1 + 1e-12


class Draft:
    """Starts with empty caches. `headroom` is the share of each peer limit and upload cap left unused."""

    def __init__(self, problem: Problem, headroom: float) -> None:
        sites = problem.network.sites
        self.size_bytes = problem.catalogue.size_bytes
        self.demand_bps = problem.demand * (8.0 * self.size_bytes)
        self.missed_bps = self.demand_bps.copy()
        self.placement = np.zeros(problem.demand.shape, dtype=bool)
        self.room_bytes = np.array([site.capacity_bytes for site in sites], dtype=np.int64)
        # No limit matters beyond the demand there is. Cutting it there keeps every sum finite.
        asked_bps = self.demand_bps.sum(axis=1)
        up_bps = serving_limits_bps(problem) * (1 - headroom)
        down_bps = np.array([site.peer_down_bps for site in sites]) * (1 - headroom)
        self.up_bps: Floats = np.minimum(up_bps, asked_bps.sum()) * SLACK
        self.down_bps: Floats = np.minimum(down_bps, asked_bps) * SLACK
        self._crumb_bps = 1e-11 * asked_bps.sum()
        self._routes = [Routes.of()]
        self._stored, self._epoch_s = problem.stored, problem.period_s

    def worth_bps(self) -> float:
        """What caches serve, and one fetch an epoch for each stored copy kept: see `credited_demand`."""
        served_bps = float(self.demand_bps.sum() - self.missed_bps.sum())
        if self._stored is None:
            return served_bps
        kept = (self.placement & self._stored).sum(axis=0)
        return served_bps + float((kept * (8.0 * self.size_bytes)).sum()) / self._epoch_s

    def store(self, site: int, objects: Ints) -> None:
        """Add objects that fit, and that the site neither holds nor borrows."""
        self.placement[site, objects] = True
        self.room_bytes[site] -= self.size_bytes[objects].sum()
        self.missed_bps[site, objects] = 0

    def fill(self, site: int, objects: Ints, room_bytes: int) -> Ints:
        """Store as many of the objects, in order, as fit in `room_bytes`, and return those."""
        taken = first_fit(objects, self.size_bytes, room_bytes)
        self.store(site, taken)
        return taken

    def serve(self, source: int, objects: Ints, *, partly: bool, shares: Floats | None = None) -> None:
        """Serve other sites' misses from `source`, object by object, until a peer limit is reached.

        The object that reaches it is left out, or with `partly` gets the bandwidth that remains.
        `shares[site, column]` limits the part of a site's demand that is offered.
        """
        if self.up_bps[source] <= self._crumb_bps:
            return
        wanted = self.missed_bps[:, objects]
        if shares is not None:
            wanted = np.minimum(wanted, shares * self.demand_bps[:, objects])
        served = _within(wanted, self.down_bps[:, None], partly)
        asked = served.sum(axis=0)
        served *= _within(asked, self.up_bps[source], partly) / np.where(asked > 0, asked, 1)
        served[(served < wanted) & (served <= self._crumb_bps)] = 0
        site, column = np.nonzero(served)
        obj, rate_bps = objects[column], served[site, column]
        self.missed_bps[site, obj] -= rate_bps
        self.down_bps = np.maximum(self.down_bps - served.sum(axis=1), 0)
        self.up_bps[source] -= rate_bps.sum()
        self._routes.append(
            Routes(site, obj, np.full(len(obj), source), rate_bps / self.demand_bps[site, obj])
        )

    def serve_all(self, copies: Bools, *, partly: bool) -> None:
        """Each cache in turn serves those of its copies that `copies` marks, the most missed first."""
        for site in np.flatnonzero(copies.any(axis=1)).tolist():
            objects = np.flatnonzero(copies[site])
            self.serve(site, objects[ranked(self.missed_bps[:, objects].sum(axis=0))], partly=partly)

    def top_up(self, site: int) -> None:
        """Fill a cache's spare room with what is missed most: at its site, and where it could serve."""
        room_bytes = int(self.room_bytes[site])
        own = self.missed_bps[site]
        free = ~self.placement[site] & (own == self.demand_bps[site]) & (self.size_bytes <= room_bytes)
        if not free.any():
            return
        borrowers = (self.down_bps > self._crumb_bps) & (np.arange(len(self.down_bps)) != site)
        others = borrowers @ self.missed_bps

        def best(weight: float) -> Ints:
            return ranked(free * (own + weight * others) / np.maximum(self.size_bytes, 1))

        # Other sites' misses count as far as the peer limits let this cache serve them.
        wanted_bps = others[first_fit(best(1), self.size_bytes, room_bytes)].sum()
        spare_bps = min(self.up_bps[site], self.down_bps[borrowers].sum())
        weight = min(1, spare_bps / wanted_bps) if min(wanted_bps, spare_bps) > self._crumb_bps else 0
        self.serve(site, self.fill(site, best(weight), room_bytes), partly=False)

    def routes(self) -> Routes:
        return Routes.merged(self._routes, self.placement.shape)


def _within(wanted: Floats, limit: Floats, partly: bool) -> Floats:
    """What is granted when the entries along the last axis draw on `limit` in turn."""
    if not partly:
        wanted = wanted * (wanted <= limit)
    drawn = np.cumsum(wanted, axis=-1)
    last = np.clip(limit - (drawn - wanted), 0, wanted) if partly else 0.0
    return np.where(drawn <= limit, wanted, last)
