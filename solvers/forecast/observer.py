"""Turns the requests that caches report into the demand that a plan is made for."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from solvers.answers import wrong_answer
from solvers.forecast.history import History
from solvers.forecast.reserve import Reserve
from solvers.model import Bools, Catalogue, Floats, Requests
from solvers.net.network import Network
from solvers.planning.epochs import Observed, Outlook, Planning, Seen
from solvers.planning.peers import Partners

#: A warm-up is cut into epochs, but into no fewer periods than this, and no more.
_FEWEST_PERIODS, _MOST_PERIODS = 8, 48
#: What the viewing of one epoch weighs against the next one's.
_VIEWING_FADE = 0.8


class Observer:
    def __init__(self, planning: Planning, source: Observed, network: Network, catalogue: Catalogue) -> None:
        self._forecast, self._viewing, warmup = source.forecast, planning.viewing, source.warmup
        titles = planning.viewing.titles(source.viewers) if planning.viewing else catalogue
        self._history = History(titles, len(network.sites), source.viewers, planning.day, planning.length_s)
        capacity_bytes = np.array([site.capacity_bytes for site in network.sites])
        self._reserve = Reserve(titles.size_bytes, capacity_bytes) if planning.has_spare_room else None
        #: The cache that each site's viewers use.
        self._caches = np.array([network.vias.get(site, site) for site in range(len(network.sites))])
        #: By [site, slot], the sessions and what they asked for.
        self._viewed: tuple[Floats, Floats] = np.zeros(1), np.zeros(1)
        self._expected: Floats | None = None
        self._history.now_s = source.until_s
        if len(warmup):
            epochs = round((source.until_s - source.since_s) / planning.length_s)
            count = min(max(epochs, _FEWEST_PERIODS), _MOST_PERIODS)
            edges_s = np.linspace(source.since_s, source.until_s, count + 1).tolist()
            rows = [0, *np.searchsorted(warmup.time_s, edges_s[1:-1]).tolist(), len(warmup)]
            for within, span_s in zip(pairwise(rows), pairwise(edges_s), strict=True):
                self._add(part := warmup.only(slice(*within)), part.shares, *span_s)

    def observe(self, seen: Seen, now_s: float) -> None:
        """What the warm-up asked for is known already, though not its renditions and ranges."""
        since_s = self._history.now_s
        if viewing := self._viewing:
            sessions, asked = viewing.tally(*seen[:3])
            self._viewed = (
                _VIEWING_FADE * self._viewed[0] + viewing.by_slot(sessions),
                _VIEWING_FADE * self._viewed[1] + asked,
            )
        rows = np.flatnonzero(seen.time_s >= since_s)
        rows = rows[np.argsort(seen.time_s[rows], kind="stable")]
        site, title, shares, time_s = seen.site[rows], seen.key[rows], seen.requests[rows], seen.time_s[rows]
        if viewing:
            rows, title, shares = viewing.sessions(site, title, shares)
            site, time_s = site[rows], time_s[rows]
        self._add(Requests(time_s, site, title), shares, since_s, now_s)

    def share(self, partners: Partners) -> None:
        if self._reserve:
            self._reserve.share(partners)

    def outlook(self, stored: Bools | None) -> Outlook:
        history, viewing = self._history, self._viewing
        history.stored = stored
        demand = (
            self._checked(self._forecast.predict(history)) if history.periods else np.zeros(history.shape)
        )
        self._expected = demand.sum(axis=0) if history.periods else None
        unseen, asked = history.unseen(demand), history.asked.copy()
        if viewing:
            viewing = viewing.informed_by(*self._viewed)
            demand, asked = viewing.by_object(demand), viewing.by_object(asked) > 0
        reserve, new_titles = self._reserve.choose() if self._reserve else (0.0, None)
        return Outlook(history.now_s, demand, asked, history.day, unseen, reserve, new_titles)

    def _add(self, requests: Requests, shares: Floats, start_s: float, end_s: float) -> None:
        self._history.add(requests, shares, start_s, end_s)
        if self._reserve:
            self._reserve.add(replace(requests, site=self._caches[requests.site]), shares, self._expected)

    def _checked(self, answer: object) -> Floats:
        shape = self._history.shape
        if isinstance(answer, np.ndarray) and answer.shape == shape and answer.dtype.kind in "fiu":
            demand = answer.astype(float)
            if np.isfinite(demand).all() and (demand >= 0).all():
                return demand
        wanted = f"an array of {shape[0]} sites by {shape[1]} titles, with finite rates of 0 or more"
        raise wrong_answer(answer, self._forecast, "predict", wanted)
