"""Filling a server's storage, and sharing a merged store out among its sites."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from solvers.model import Bools, Floats, Ints, Problem
from solvers.placement.dai.hierarchy import Server
from solvers.placement.packing import first_fit, ranked


@dataclass(frozen=True, eq=False)
class Store:
    """A server's storage. `credit` is the requests a second that keeping each stored object is worth."""

    size_bytes: Ints
    capacity_bytes: int
    #: Which objects fit one of its sites.
    fits: Bools
    credit: Floats

    @classmethod
    def of(cls, problem: Problem, server: Server, credit: Floats) -> Self:
        rooms = [problem.network.sites[site].capacity_bytes for site in server.sites]
        size_bytes = problem.catalogue.size_bytes
        fits = (size_bytes <= max(rooms)) & (max(rooms) > 0)
        return cls(size_bytes, min(sum(rooms), int(size_bytes.sum())), fits, credit[server.sites].max(axis=0))

    def fill(self, index: Floats) -> Ints:
        """(10), and steps 2 and 3 of Algorithm 2: the objects of highest positive index, while they fit."""
        index = index * self.fits
        # Sorting only the likely objects first gives the same answer, sooner.
        likely = int(1.2 * self.capacity_bytes / max(self.size_bytes.mean(), 1)) + 1
        cut = np.partition(index, -likely)[-likely] if likely < len(index) else 0.0
        head = first_fit(ranked(index * (index >= cut)), self.size_bytes, self.capacity_bytes)
        room_bytes = self.capacity_bytes - int(self.size_bytes[head].sum())
        rest = ranked(index * ((index < cut) & (self.size_bytes <= room_bytes)))
        return np.append(head, first_fit(rest, self.size_bytes, room_bytes))


def share_out(problem: Problem, server: Server, objects: Ints) -> dict[int, Ints]:
    """Theorem 1: one copy of each object at one of the server's sites.

    Unequal sizes may not pack. The best go first, unless largest first leaves out only worse ones.
    """
    if len(server.sites) == 1:
        return {server.sites[0]: objects}
    holder = _pack(problem, server.sites, objects)
    if (holder < 0).any():
        order = np.argsort(-problem.catalogue.size_bytes[objects], kind="stable")
        other = _pack(problem, server.sites, objects[order])[np.argsort(order)]
        holder = max(holder, other, key=lambda each: (each >= 0).tobytes())
    return {site: objects[holder == site] for site in server.sites}


def _pack(problem: Problem, sites: list[int], objects: Ints) -> Ints:
    """Each object's site, or -1. A copy stays where it is, and others go to the emptiest site with room."""
    capacity = {site: problem.network.sites[site].capacity_bytes for site in sites}
    room = {site: each for site, each in capacity.items() if each > 0}
    stored = np.zeros(problem.demand.shape, dtype=bool) if problem.stored is None else problem.stored
    holder = np.full(len(objects), -1)
    for index in np.argsort(~stored[sites][:, objects].any(axis=0), kind="stable").tolist():
        obj = objects[index]
        size = int(problem.catalogue.size_bytes[obj])
        choices = [(stored[at, obj], room[at] / capacity[at], at) for at in room if room[at] >= size]
        if choices:
            holder[index] = site = max(choices)[-1]
            room[site] -= size
    return holder
