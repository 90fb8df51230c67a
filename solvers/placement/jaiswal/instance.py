"""A problem in the paper's terms (Table I): amounts for one epoch, in units of the mean object's size."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from solvers.model import Bools, Floats, Problem
from solvers.planning.limits import serving_limits_bps


@dataclass(frozen=True, eq=False)
class Instance:
    """Matrices are by [site, object], and `download` is `peer_down`, which the paper does not have."""

    problem: Problem
    unit_bytes: float
    requests: Floats  # r
    size: Floats
    storage: Floats  # s
    upload: Floats  # u
    download: Floats
    fits: Bools
    new: Bools  # not in Y^(t-1), so a copy costs a fetch

    @classmethod
    def of(cls, problem: Problem) -> Self:
        sites, size_bytes = problem.network.sites, problem.catalogue.size_bytes
        unit_bytes = float(size_bytes.mean()) if size_bytes.any() else 1.0
        room_bytes = np.array([site.capacity_bytes for site in sites])[:, None]
        fits = (size_bytes <= room_bytes) & (room_bytes > 0) & (size_bytes > 0)
        per_bps = problem.period_s / 8 / unit_bytes
        return cls(
            problem,
            unit_bytes,
            requests=_snapped(problem.demand * problem.period_s),
            size=size_bytes / unit_bytes,
            storage=room_bytes[:, 0] / unit_bytes,
            upload=_snapped(np.where(fits.any(axis=1), serving_limits_bps(problem) * per_bps, 0)),
            download=_snapped(np.array([site.peer_down_bps for site in sites]) * per_bps),
            fits=fits,
            new=np.ones_like(fits) if problem.stored is None else ~problem.stored,
        )

    @cached_property
    def tau(self) -> Floats:
        """How many of other sites' requests one copy may serve."""
        tau: Floats = self.upload / np.where(self.storage > 0, self.storage, 1)
        return tau

    @cached_property
    def saving(self) -> Floats:
        """f: the fetches that holding an object spares its own site."""
        return self.requests - self.new

    def doubled(self, favourites: Bools) -> Self:
        """Line 3 of Algorithm 2. Tau stays, so upload doubles too. Line 2 has paid for the favourites."""
        return replace(self, storage=2 * self.storage, upload=2 * self.upload, new=self.new & ~favourites)

    def downloads(self, held: Bools) -> Floats:
        """What each site receives, misses and new copies together, wherever it comes from."""
        return np.where(held, self.new, self.requests) @ self.size

    def bill(self, from_origin: float, downloads: Floats) -> float:
        """The cost of section III-A, for a plan in which no cache passes its upload cap."""
        network, unit_bytes = self.problem.network, self.unit_bytes
        return sum(
            site.tariff.charge(from_origin * unit_bytes * (index == network.origin), received * unit_bytes)
            for index, (site, received) in enumerate(zip(network.sites, downloads.tolist(), strict=True))
        )


def _snapped(amounts: Floats) -> Floats:
    """Counts that went through a rate become whole again."""
    whole = np.round(amounts)
    return np.where(np.isclose(amounts, whole, rtol=1e-12, atol=0), whole, amounts)
