"""The traffic that a plan causes, as the evaluator sees it."""

import numpy as np

from solvers.model import Bools, Floats, Ints, Problem, Routes

#: Shares that add up to 1 leave up to this much of the demand unrouted, by rounding alone.
_RESIDUE = 1e-12


class Traffic:
    """Demand that leaves its site: one row a source and site, with the origin's rows last."""

    def __init__(self, problem: Problem, held: Bools, routes: Routes) -> None:
        site_count = len(held)
        self.problem, self._obj, self._held = problem, routes.obj, held
        self._routed = problem.demand[routes.site, routes.obj] * routes.share
        pairs, self.row_of_route = np.unique(routes.source * site_count + routes.site, return_inverse=True)
        self._missed = np.where(held, 0.0, problem.demand)
        np.subtract.at(self._missed, (routes.site, routes.obj), self._routed)
        self._missed[self._missed <= _RESIDUE * problem.demand] = 0
        self.source: Ints = np.append(pairs // site_count, np.full(site_count, problem.network.origin))
        self.site: Ints = np.append(pairs % site_count, np.arange(site_count))
        self.from_cache: Bools = np.arange(len(pairs) + site_count) < len(pairs)
        self.rate_bps = self.per_s(8 * problem.catalogue.size_bytes.astype(float))
        self.requests_per_s = self.per_s(np.ones(held.shape[1]))

    @property
    def origin_bps(self) -> float:
        return float(self.rate_bps[~self.from_cache].sum())

    @property
    def transit_bps(self) -> float:
        """The origin's highest rate, with a copy of each object that no cache has. The first plan is free."""
        problem, missed_bps = self.problem, self.origin_bps
        if problem.stored is None:
            return missed_bps
        new_bits = 8.0 * problem.catalogue.size_bytes @ (self._held.any(axis=0) & ~problem.stored.any(axis=0))
        if problem.quiet is None:
            return missed_bps + float(new_bits) / problem.period_s
        return max(missed_bps, missed_bps * problem.quiet.load + float(new_bits) / problem.quiet.length_s)

    def per_s(self, amount: Floats) -> Floats:
        """Each row's total in a second, if a request for an object counts for that object's `amount`."""
        return np.append(
            np.bincount(self.row_of_route, self._routed * amount[self._obj]), self._missed @ amount
        )

    def crossings(self) -> tuple[Ints, Ints]:
        """Every pair of a row and a link that it crosses. All rows walk back to their sources at once."""
        network = self.problem.network
        site_count = len(network.sites)
        sources, tree = np.unique(self.source, return_inverse=True)
        toward = np.array([network.next_hops(source) for source in sources.tolist()])
        ends = np.array([link.tail * site_count + link.head for link in network.links], dtype=np.int64)
        by_ends = np.argsort(ends)
        row = np.flatnonzero(self.rate_bps + self.requests_per_s > 0)
        at = self.site[row]
        rows, links = [row[:0]], [row[:0]]
        while (moving := at != self.source[row]).any():
            row, at = row[moving], at[moving]
            before = toward[tree[row], at]
            if before.min() < 0:
                raise ValueError(
                    f"site {network.sites[at[before.argmin()]].name!r} has no path to its source"
                )
            rows.append(row)
            links.append(by_ends[np.searchsorted(ends, before * site_count + at, sorter=by_ends)])
            at = before
        return np.concatenate(rows), np.concatenate(links)
