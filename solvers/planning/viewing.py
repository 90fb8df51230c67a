"""Turns demand for titles into demand for their renditions and ranges."""

from dataclasses import dataclass, replace

import numpy as np

from solvers.model import Bools, Catalogue, Floats, Ints, Titles
from solvers.planning.demand import TrueDemand

#: What has been observed at a site counts as much as the expectation once it has had this many sessions.
_PRIOR_SESSIONS = 10
#: No slot is taken to be asked for less, so that a plan has a use for room that is left over.
_LEAST_SHARE = 1e-3


@dataclass(frozen=True, eq=False)
class Viewing:
    """`shares[site, slot]` is the share of such an object's bytes that a session of its title asks for."""

    of: Titles
    catalogue: Catalogue
    shares: Floats

    def by_object(self, by_title: Floats | Bools) -> Floats:
        of, demand = self.of, np.zeros((len(by_title), len(self.catalogue)))
        weights = np.maximum(self.shares, _LEAST_SHARE)[:, of.slot_of]
        weights[:, np.isin(of.title_of, list(of.live))] = 0
        demand[:, : len(of.slot_of)] = by_title[:, of.title_of] * weights
        return demand

    def titles(self, sites: Ints) -> Catalogue:
        """With the bytes that a session asks for, at the mean of these sites."""
        of = self.of
        weights = np.bincount(sites, minlength=len(self.shares)) / len(sites)
        asked_bytes = self.catalogue.size_bytes[: len(of.slot_of)] * (weights @ self.shares)[of.slot_of]
        size_bytes = np.maximum(np.bincount(of.title_of, asked_bytes), 1).astype(np.int64)
        if self.catalogue.live:
            first = of.title_of[self.catalogue.storable]
            size_bytes[first:] = np.median(size_bytes[:first])
        return replace(of.titles, size_bytes=size_bytes)

    def tally(self, site: Ints, key: Ints, count: Floats) -> tuple[Floats, Floats]:
        """From requests for files: sessions by [site, title], and objects' worth by [site, slot]."""
        of, sites = self.of, len(self.shares)
        sessions, asked = np.zeros((sites, len(of.titles))), np.zeros((sites, of.slots))
        rows, title, shares = self.sessions(site, key, count)
        np.add.at(sessions, (site[rows], title), shares)
        rows, obj, worth = self._worth(key, count)
        np.add.at(asked, (site[rows], of.slot_of[obj]), worth)
        return sessions, asked

    def sessions(self, site: Ints, key: Ints, count: Floats) -> tuple[Ints, Ints, Floats]:
        """The requests for files that stand for sessions, their titles, and how much of a session each is."""
        of, (rows, obj, worth) = self.of, self._worth(key, count)
        title = of.title_of[obj]
        if of.opened_at_first_key:
            opens = key[rows] == of.first_key[title]
            return rows[opens], title[opens], count[rows[opens]]
        # A viewer may start anywhere, so a title counts as often as its busiest range.
        cells, cell = np.unique(site[rows] * len(self.catalogue) + obj, return_inverse=True)
        own_site, own_obj = np.divmod(cells, len(self.catalogue))
        pair = own_site * len(of.titles) + of.title_of[own_obj]
        order = np.lexsort((-np.bincount(cell, worth), pair))
        is_busiest = np.isin(cell, order[np.unique(pair[order], return_index=True)[1]])
        return rows[is_busiest], title[is_busiest], worth[is_busiest]

    def _worth(self, key: Ints, count: Floats) -> tuple[Ints, Ints, Floats]:
        """The requests for stored titles' files, their objects, and the share of it that each is for."""
        catalogue = self.catalogue
        obj = catalogue.objects_of(key)
        rows = np.flatnonzero(obj < min(len(self.of.slot_of), catalogue.storable))
        sizes = (catalogue.files.size_bytes[key[rows]], catalogue.size_bytes[obj[rows]])
        return rows, obj[rows], count[rows] * np.divide(*(np.maximum(each, 1) for each in sizes))

    def by_slot(self, sessions: Floats) -> Floats:
        """From sessions by [site, title]: by [site, slot], those whose title has that slot."""
        of = self.of
        return np.array([np.bincount(of.slot_of, row[of.title_of], of.slots) for row in sessions])

    def informed_by(self, sessions: Floats, asked: Floats) -> "Viewing":
        """Both go by [site, slot]."""
        shares = (asked + _PRIOR_SESSIONS * self.shares) / (sessions + _PRIOR_SESSIONS)
        return replace(self, shares=np.minimum(shares, 1.0))


@dataclass(frozen=True, eq=False)
class VideoDemand(TrueDemand):
    titles: TrueDemand
    viewing: Viewing

    def _between(self, start_s: float, end_s: float) -> Floats:
        return self.viewing.by_object(self.titles.between(start_s, end_s))
