"""From a problem and an objective to a model."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from solvers.model import Floats, Ints, Problem
from solvers.net.frames import PAYLOAD_SHARE
from solvers.placement.joint.limits import Kind, Limit, Limits
from solvers.placement.joint.model import BARRED, Costs, Model
from solvers.placement.joint.ways import Ways
from solvers.planning.limits import serving_limits_bps

#: The most that favouring near sources adds, as a share of the cost with no caches.
_TIE_BREAK = 1e-6


def build_model(problem: Problem, objective: str, *, on_path: bool, links: bool, credit: bool) -> Model:
    """`links` and `credit` add what the evaluator does not ask of the objective: link rates, and thrift."""
    builder = _Builder(problem, on_path)
    builder.limit_peers()
    if objective == "latency":
        builder.count_startup()
    elif objective == "supported":
        builder.count_rejected()
    else:
        {"origin-bytes": builder.count_origin, "hops": builder.count_hops, "cost": builder.count_bill}[
            objective
        ]()
        if links:
            builder.limit_links(spare_misses=True)
    return builder.finish(objective, credit and objective != "cost")


class _Builder:
    def __init__(self, problem: Problem, on_path: bool) -> None:
        self.problem, self.network = problem, problem.network
        self.caches = np.array(self.network.caches, dtype=np.int64)
        self.viewers = np.flatnonzero(problem.demand.any(axis=1))
        self.objects = np.flatnonzero(problem.credited_demand().any(axis=0))
        self.demand = np.ascontiguousarray(problem.demand[np.ix_(self.viewers, self.objects)].T)
        self.size_bytes = problem.catalogue.size_bytes[self.objects]
        self.size = self.size_bytes.astype(float)
        waits, buffer_bytes, self.starts = problem.startups()
        self.waits, self.buffer = waits[self.objects] > 0, buffer_bytes[self.objects]
        self.asked = self.size @ self.demand
        self.ways = Ways.of(self.network, self.caches, self.viewers, on_path)
        self.crossing = self.ways.crossing(self.network)
        count = len(self.ways.site)
        self.allowed = self.ways.allowed.copy()
        self.windows = np.zeros(len(self.objects), dtype=np.int64)
        self.per_request, self.per_buffered, self.per_byte = np.zeros((1, count)), *np.zeros((2, count))
        self.per_filled = np.zeros(len(self.caches))
        self.per_rejected: float | None = None
        #: Each limit on traffic, with the rows of `Model.uses` that load it, and by how much a byte.
        self.limits: list[tuple[Limit, Ints, Floats]] = []

    def count_origin(self) -> None:
        self.per_byte += self.ways.from_origin

    def count_hops(self) -> None:
        self.per_request += self.ways.hops / self.demand.sum()

    def count_rejected(self) -> None:
        self.per_rejected = 1 / (self.asked.sum() or 1)
        self.limit_links(spare_misses=False)

    def count_startup(self) -> None:
        total = self.starts
        self.windows, pauses_s, s_per_byte = self.ways.startup_s(self.network, self.buffer, self.waits)
        self.per_request, self.per_buffered = pauses_s / total, s_per_byte / total
        crowding = (self.buffer @ self.demand).sum() / (self.asked.sum() or 1) / total
        for index, rate_bps in enumerate(self.network.limit_rates_bps):
            if 0 < rate_bps < math.inf and crowding and len(rows := self._crossing(index)):
                limit = replace(self._limit(index, rate_bps * PAYLOAD_SHARE), crowding=crowding)
                self.limits.append((limit, rows, np.full(len(rows), 1 / limit.amount)))

    def count_bill(self) -> None:
        """Caches never pass their upload caps, so only the origin pays for sending."""
        ways, origin = self.ways, self.network.sites[self.network.origin]
        cap_bytes, price = origin.tariff.upload_cap_bytes, origin.tariff.upload_price
        everywhere = np.arange(len(self.caches))
        self._charge(
            f"upload_cap of {origin.name}", cap_bytes, price, np.flatnonzero(ways.from_origin), everywhere
        )
        for index, site in enumerate(self.network.sites):
            cap_bytes, price = site.tariff.download_cap_bytes, site.tariff.download_price
            if price:
                rows = np.flatnonzero((ways.site == index) & (ways.serves | ways.from_origin))
                self._charge(
                    f"download_cap of {site.name}", cap_bytes, price, rows, everywhere[self.caches == index]
                )

    def _charge(self, name: str, cap_bytes: float, price: float, rows: Ints, filled: Ints) -> None:
        epoch_s = self.problem.period_s
        if cap_bytes == 0:
            self.per_byte[rows] += price * epoch_s
            self.per_filled[filled] += price
        elif price and cap_bytes < math.inf:
            loads = np.repeat([epoch_s / cap_bytes, 1 / cap_bytes], [len(rows), len(filled)])
            limit = Limit(name, "cap", cap_bytes / epoch_s, ceiling=price * cap_bytes)
            self.limits.append((limit, np.append(rows, filled - len(self.caches)), loads))

    def limit_peers(self) -> None:
        for site, serving_bps in enumerate(serving_limits_bps(self.problem).tolist()):
            own, up = self.network.sites[site], len(self.network.links) + 2 * site
            serving = self._limit(up, serving_bps)
            if serving_bps < own.peer_up_bps:
                serving = Limit(f"upload_cap of {own.name}", "cap", serving.amount)
            self._keep_within(serving, self._crossing(up))
            self._keep_within(self._limit(up + 1, own.peer_down_bps), self._crossing(up + 1))

    def limit_links(self, spare_misses: bool) -> None:
        """To `spare_misses` is to count the origin's traffic for so much less that it alone always fits."""
        for index, rate_bps in enumerate(self.network.limit_rates_bps):
            limit, rows = self._limit(index, rate_bps), self._crossing(index)
            if limit.kind != "peer":
                misses = self.ways.from_origin[rows] & spare_misses
                most = self.asked[rows[misses] % len(self.viewers)].sum()
                if not misses.all():
                    self._keep_within(
                        limit, rows, np.where(misses & (most > limit.amount), most, limit.amount)
                    )

    def _keep_within(self, limit: Limit, rows: Ints, amounts: Floats | None = None) -> None:
        """A limit that all the demand could not fill is left out."""
        if limit.amount == 0:
            self.allowed[rows] = False
        elif self.asked[np.unique(rows % len(self.viewers))].sum() > limit.amount:
            self.limits.append(
                (limit, rows, 1 / (np.full(len(rows), limit.amount) if amounts is None else amounts))
            )

    def _crossing(self, index: int) -> Ints:
        rows: Ints = self.crossing.indices[self.crossing.indptr[index] : self.crossing.indptr[index + 1]]
        return rows

    def _limit(self, index: int, rate_bps: float) -> Limit:
        network = self.network
        kind: Kind = "link" if index < len(network.links) else "peer"
        kind = "radio" if index >= network.radio_limit(0) else kind
        return Limit(network.limit_name(index), kind, rate_bps / 8, index=index)

    def _storage(self) -> tuple[list[Limit], list[int], Ints]:
        """The pools, their bytes, and each cache's pool."""
        network = self.network
        if network.pooled:
            named: list[tuple[str, Kind, int]] = [("the budget", "budget", network.budget_bytes)]
        else:
            sites = [network.sites[site] for site in network.caches]
            named = [(f"capacity of {site.name}", "cache", site.capacity_bytes) for site in sites]
        # Whole objects can only fill a multiple of their sizes' greatest common divisor.
        step = int(np.gcd.reduce(self.size_bytes)) or 1
        room_bytes = [room - room % step for _, _, room in named]
        pools = [
            Limit(name, kind, max(room, 1)) for (name, kind, _), room in zip(named, room_bytes, strict=True)
        ]
        return pools, room_bytes, np.arange(len(self.caches)) * (not network.pooled)

    def _credits(self) -> Floats:
        """[object, cache]: what one request an epoch to the origin would cost."""
        ways = Ways.of(self.network, self.caches[:0], self.caches, on_path=False)
        size = self.size[:, None] * np.ones(len(self.caches))
        if self.per_rejected is not None:
            each = size * self.per_rejected
        elif self.per_buffered.any():
            windows, pauses_s, s_per_byte = ways.startup_s(self.network, self.buffer, self.waits)
            each = (pauses_s[windows] + self.buffer[:, None] * s_per_byte) / self.starts
        else:
            each = size if self.per_byte.any() else np.ones_like(size) * ways.hops / self.demand.sum()
        credits: Floats = each / self.problem.period_s
        return credits

    def finish(self, objective: str, credit: bool) -> Model:
        ways, stored, viewers = self.ways, self.problem.stored, len(self.viewers)
        pools, room_bytes, pool = self._storage()
        per_request, per_buffered, per_byte = self.per_request, self.per_buffered, self.per_byte
        far = (ways.hops / (ways.hops.max() + 1) + 3 * ways.from_origin) / 4
        allowed = self.allowed
        if self.per_rejected is not None:
            per_request = np.pad(per_request, ((0, 0), (0, viewers)))
            per_buffered, far = (
                np.pad(per_buffered, (0, viewers)),
                np.pad(far, (0, viewers), constant_values=1),
            )
            per_byte = np.pad(per_byte, (0, viewers), constant_values=self.per_rejected)
            allowed = np.pad(allowed, (0, viewers), constant_values=True)
        uncached = per_request[self.windows, -viewers:] + np.outer(self.buffer, per_buffered[-viewers:])
        unit = float((uncached * self.demand).sum() + per_byte[-viewers:] @ self.asked)
        unit = unit or sum(limit.ceiling for limit, _, _ in self.limits if limit.ceiling < math.inf) or 1.0
        tie_break = 0.0 if objective in ("hops", "latency") else _TIE_BREAK

        new = np.ones((len(self.objects), len(self.caches)), dtype=bool)
        if stored is not None:
            new = np.ascontiguousarray(~stored[np.ix_(self.caches, self.objects)].T)
        fits = self.size_bytes[:, None] <= np.array(room_bytes, dtype=np.int64)[pool]
        credits = self._credits() * (fits & ~new) / unit if credit and not new.all() else np.zeros(new.shape)
        per_copy = np.outer(self.size, self.per_filled) * new / unit - credits
        costs = Costs(
            self.demand,
            self.size,
            self.buffer,
            self.windows,
            np.where(allowed, per_request / unit, BARRED).reshape(len(per_request), -1, viewers),
            (per_buffered / unit).reshape(-1, viewers),
            (per_byte / unit + tie_break * far / (self.asked.sum() or 1)).reshape(-1, viewers),
            np.where(fits, per_copy, BARRED),
            new,
            pool,
        )
        traffic = [
            replace(each, ceiling=each.ceiling / unit, crowding=each.crowding / unit)
            for each, _, _ in self.limits
        ]
        uses = self._uses(len(per_byte) + len(self.caches), len(pools))
        return Model(
            self.problem,
            objective,
            self.caches,
            self.viewers,
            self.objects,
            costs,
            uses,
            Limits.of(pools + traffic),
            room_bytes,
            unit,
            float(credits.sum()),
            tie_break,
        )

    def _uses(self, height: int, pools: int) -> sparse.csr_array:
        """The rows of new copies were given counting from the end."""
        rows = np.concatenate([self.caches[:0], *(rows % height for _, rows, _ in self.limits)])
        loads = np.concatenate([self.size[:0], *(loads for _, _, loads in self.limits)])
        columns = pools + np.repeat(np.arange(len(self.limits)), [len(rows) for _, rows, _ in self.limits])
        return sparse.csr_array((loads, (rows, columns)), (height, pools + len(self.limits)))
