"""Problems for solver tests, and the exact optimum of small ones."""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from solvers.model import Catalogue, Problem
from solvers.net.network import Link, Network, Site, Tariff


def make_problem(sites, edges, size_bytes, demand, rate_bps=1e9):
    """The last site is the origin. Every edge is a link in both directions."""
    links = [Link(*ends, rate_bps) for a, b in edges for ends in ((a, b), (b, a))]
    size_bytes = np.array(size_bytes, dtype=np.int64)
    names = [str(index + 1) for index in range(len(size_bytes))]
    catalogue = Catalogue(names, size_bytes, np.full(len(names), 4e6))
    return Problem(Network(sites, links, len(sites) - 1), catalogue, np.array(demand, dtype=float))


def star(caches, size_bytes, demand, hub=None):
    """Caches, then a hub, then the origin. `demand` has a row for each cache, or one row for them all."""
    count = len(caches)
    rows = np.zeros((count + 2, len(size_bytes)))
    rows[:count] = demand
    edges = [(site, count) for site in range(count)] + [(count, count + 1)]
    return make_problem([*caches, hub or Site("hub"), Site("origin")], edges, size_bytes, rows)


def identical_caches(count, slots, limit_bps, bandwidth_bps, hub=None):
    """Devi et al.'s special case, with objects of one byte."""
    caches = [Site(f"c{index}", slots, limit_bps, limit_bps) for index in range(count)]
    return star(caches, [1] * len(bandwidth_bps), np.array(bandwidth_bps) / 8, hub)


def random_problem(seed):
    """Up to four sites and seven objects on a random graph, with each of the paper's assumptions at risk."""
    rng = np.random.default_rng(seed)
    count, objects = int(rng.integers(1, 5)), int(rng.integers(1, 8))

    def each_site(draw):
        return [draw() for _ in range(count)] if rng.random() < 0.5 else [draw()] * count

    def limit():
        return float(rng.choice([0, math.inf, *rng.uniform(1, 40, 5)]))

    size_bytes = rng.integers(1, 5, objects) if rng.random() < 0.6 else np.full(objects, 2)
    demand = np.array([*each_site(lambda: rng.random(objects) ** 2), np.zeros(objects)])
    if rng.random() < 0.3:
        demand *= rng.random(demand.shape) < 0.5
    if rng.random() < 0.3:
        demand[count - 1] = 0
    up_bps = each_site(limit)
    down_bps = up_bps if rng.random() < 0.5 else each_site(limit)
    capacities = each_site(lambda: int(rng.integers(0, 8)))
    sites = [Site(f"s{i}", capacities[i], up_bps[i], down_bps[i]) for i in range(count)]
    edges = {(site, int(rng.integers(site + 1, count + 1))) for site in range(count)} | {(0, count)}
    return make_problem([*sites, Site("origin")], sorted(edges), size_bytes, demand)


def with_upload_caps(problem, epoch_s=60.0):
    """The same limits on serving, written as upload caps. Every other site keeps a looser `peer_up`."""
    network = problem.network
    sites = [
        replace(
            site,
            peer_up_bps=2 * site.peer_up_bps if index % 2 else math.inf,
            tariff=Tariff(upload_cap_bytes=site.peer_up_bps * epoch_s / 8),
        )
        for index, site in enumerate(network.sites)
    ]
    return replace(problem, network=Network(sites, network.links, network.origin), epoch_s=epoch_s)


class Program:
    """An integer program over `holds[site, object]`, `sends[source, site, object]` and some `extra`."""

    def __init__(self, sites, objects, extra=0):
        self.holds = np.arange(sites * objects).reshape(sites, objects)
        self.sends = self.holds.size + np.arange(sites * self.holds.size).reshape(sites, sites, objects)
        self.extra = self.holds.size + self.sends.size + np.arange(extra)
        self.cost = np.zeros(self.holds.size + self.sends.size + extra)
        self.top = np.append(np.ones(len(self.cost) - extra), np.full(extra, np.inf))
        self._rows, self._limits = [], []

    def at_most(self, limit, variables, factors):
        self._rows.append(np.zeros(len(self.cost)))
        self._rows[-1][np.ravel(variables)] = np.ravel(factors)
        self._limits.append(limit)

    def minimise(self, whole=True):
        """The least cost, and the variables' values."""
        # The scale puts HiGHS's absolute gap of 1e-6 far below the tests' tolerance.
        result = milp(
            1e3 * self.cost,
            constraints=LinearConstraint(np.array(self._rows), ub=self._limits),
            integrality=whole * (np.arange(len(self.cost)) < self.holds.size),
            bounds=Bounds(0, self.top),
            options={"mip_rel_gap": 0},
        )
        assert result.success, result.message
        return result.fun / 1e3, result.x


def best_byte_hit_rate(problem, whole=True):
    """The optimum of (1)-(6) in Devi et al., with fractional shares. Without `whole`, its LP relaxation."""
    sites, size_bytes = problem.network.sites, problem.catalogue.size_bytes
    bps = problem.demand * size_bytes * 8
    if not bps.any():
        return 0.0
    n, m = bps.shape
    program = Program(n, m)
    holds, serves, at_most = program.holds, program.sends, program.at_most
    for j, site in enumerate(sites):
        at_most(site.capacity_bytes, holds[j], size_bytes)
        at_most(site.peer_up_bps, serves[j], bps)
        at_most(site.peer_down_bps, serves[:, j], np.tile(bps[j], n))
        for i in range(m):
            at_most(1, [holds[j, i], *serves[:, j, i]], 1)
            for k in range(n):
                at_most(0, [serves[j, k, i], holds[j, i]], [1, -1])
    program.cost[holds] = program.cost[serves] = -bps / bps.sum()
    program.top[serves] = 1 - np.eye(n)[:, :, None]
    return -program.minimise(whole)[0]
