"""What is asked for (catalogue, requests, demand) and what a solver answers (a plan).

Objects and sites go by their index everywhere. Their names are for the files that users read.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from solvers.network import Network

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Catalogue:
    """The objects that can be requested."""

    names: Sequence[str]
    size_bytes: Ints
    bitrate_bps: Floats

    def __len__(self) -> int:
        return len(self.size_bytes)


@dataclass(frozen=True, eq=False)
class Requests:
    """A request list in order of time. The first `warmup` requests are left out of the results."""

    time_s: Floats
    site: Ints
    obj: Ints
    warmup: int = 0

    def __len__(self) -> int:
        return len(self.time_s)


@dataclass(frozen=True, eq=False)
class Problem:
    """What a planned strategy is given. `demand[site, object]` is in requests a second.

    The plan will last for `epoch_s`. `stored[site, object]` is what caches hold now, or None if nothing.
    A player starts once it holds `buffer_s` of media.
    """

    network: Network
    catalogue: Catalogue
    demand: Floats
    epoch_s: float = 1.0
    stored: Bools | None = None
    buffer_s: float = 0.5

    def credited_demand(self) -> Floats:
        """Demand with one more request an epoch for each stored copy, which spares the fetch to fill it."""
        return self.demand if self.stored is None else self.demand + self.stored / self.epoch_s


@dataclass(frozen=True, eq=False)
class Routes:
    """Demand served by another cache: row i sends `share[i]` of `site[i]`'s requests to `source[i]`."""

    site: Ints
    obj: Ints
    source: Ints
    share: Floats

    @classmethod
    def of(cls, rows: Iterable[tuple[int, int, int, float]] = ()) -> Self:
        """From (site, object, source, share) rows."""
        table = np.array(list(rows), dtype=np.float64).reshape(-1, 4)
        site, obj, source = table[:, :3].T.astype(np.int64)
        return cls(site, obj, source, table[:, 3])

    @classmethod
    def merged(cls, parts: Sequence["Routes"], shape: tuple[int, ...]) -> Self:
        """One row a site, object and source, in that order, for a placement of this shape."""
        site, obj, source, share = (
            np.concatenate([getattr(part, column) for part in parts])
            for column in ("site", "obj", "source", "share")
        )
        shape = (*shape, shape[0])
        keys, row = np.unique(np.ravel_multi_index((site, obj, source), shape), return_inverse=True)
        site, obj, source = np.unravel_index(keys, shape)
        share = np.bincount(row, share)
        return cls(site, obj, source, np.where(share > 1 - 1e-12, 1.0, share))

    def __len__(self) -> int:
        return len(self.site)

    def rows(self) -> list[tuple[int, int, int, float]]:
        columns = (self.site.tolist(), self.obj.tolist(), self.source.tolist(), self.share.tolist())
        return list(zip(*columns, strict=True))

    def where(self, keep: Bools) -> Self:
        return type(self)(self.site[keep], self.obj[keep], self.source[keep], self.share[keep])


@dataclass(frozen=True, eq=False)
class Plan:
    """Where objects are stored (`placement[site, object]`) and who serves whom.

    Demand that is neither held locally nor routed goes to the origin. `bound` is a value of the
    strategy's objective that no feasible plan can beat. `details` must be fit for JSON. A strategy
    that sizes the caches gives `capacities`, bytes by site, which share out the network's budget.
    """

    placement: Bools
    routes: Routes
    bound: float
    details: Mapping[str, object] = field(default_factory=dict)
    capacities: Ints | None = None
