"""Problems with tariffs, and Jaiswal et al.'s programs written out in full. The benchmark uses these too."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from solvers.net.network import Network, Site, Tariff
from tests.solvers.instances import random_problem, star

EPOCH_S = 60.0


def priced(problem, sites=None, origin_price=1.0):
    """`problem.demand` is taken as requests an epoch. `sites` replace all but the origin."""
    network = problem.network
    origin = Site("origin", tariff=Tariff(upload_cap_bytes=0, upload_price=origin_price))
    network = Network([*(sites or network.sites[:-1]), origin], network.links, network.origin)
    return replace(problem, network=network, demand=problem.demand / EPOCH_S, epoch_s=EPOCH_S)


def capped(storage, upload, requests, size_bytes=None):
    """Caches around a hub, with a bill equal to the bytes that the origin sends."""
    caches = [
        Site(f"c{index}", int(room), tariff=Tariff(upload_cap_bytes=float(cap)))
        for index, (room, cap) in enumerate(zip(storage, upload, strict=True))
    ]
    return priced(star(caches, [1] * len(requests[0]) if size_bytes is None else size_bytes, requests))


def zipf_counts(rng, caches, objects, requests):
    popularity = np.arange(1, objects + 1) ** -0.8
    return rng.multinomial(requests, popularity / popularity.sum(), caches)


def random_tariff_problem(seed):
    """`random_problem` with caps and prices, often whole counts of requests, and often stored copies."""
    rng, problem = np.random.default_rng([seed, 1]), random_problem(seed)
    requests = problem.demand * rng.choice([3, 8, 30])
    sites = [
        replace(
            site,
            peer_up_bps=site.peer_up_bps / 10 if rng.random() < 0.3 else math.inf,
            peer_down_bps=site.peer_down_bps / 10 if rng.random() < 0.3 else math.inf,
            tariff=Tariff(
                rng.choice([0, math.inf, *rng.integers(1, 30, 5)]),
                rng.choice([0, math.inf, *rng.integers(1, 30, 2)]),
                *rng.choice([0, 0.5, 3], 2),
            ),
        )
        for site in problem.network.sites[:-1]
    ]
    problem = replace(problem, demand=requests.round() if seed % 3 else requests)
    problem = priced(problem, sites, origin_price=rng.choice([0, 1, 1, 1, 2.5]))
    has_cache = np.array([site.capacity_bytes > 0 for site in problem.network.sites])[:, None]
    return replace(problem, stored=(rng.random(requests.shape) < 0.3) & has_cache if seed % 2 else None)


class Rows:
    """Upper limits, a block at a time. A term is (row, variable, factor), and the three broadcast."""

    def __init__(self):
        self.entries, self.limits = [], []

    def add(self, limits, *terms):
        row = len(self.limits) + np.arange(np.size(limits)).reshape(np.shape(limits))
        self.limits += np.ravel(limits).tolist()
        for axes, variable, factor in terms:
            self.entries.append([each.ravel() for each in np.broadcast_arrays(row[axes], variable, factor)])

    def least(self, cost, most, whole=0):
        row, variable, factor = map(np.concatenate, zip(*self.entries, strict=True))
        matrix = sparse.csr_array((factor, (row, variable)), (len(self.limits), len(cost)))
        constraints = LinearConstraint(matrix, ub=self.limits)
        result = milp(
            cost,
            constraints=constraints,
            bounds=Bounds(0, most),
            integrality=whole,
            options={"mip_rel_gap": 0},
        )
        assert result.success, result.message
        return result.fun


def least_cost(problem):
    """The lowest bill of any plan with whole placements and fractional shares."""
    sites, size = problem.network.sites, problem.catalogue.size_bytes
    volume = problem.demand * problem.epoch_s * size
    n, m = volume.shape
    fill = size * (np.ones((n, m)) if problem.stored is None else ~problem.stored)
    holds, missed = np.arange(2 * n * m).reshape(2, n, m)
    serves = 2 * n * m + np.arange(n * n * m).reshape(n, n, m)  # [source, site, object]
    excess = serves.max() + 1 + np.arange(n)
    per_bps, rows, at = problem.epoch_s / 8, Rows(), np.s_
    rows.add([site.capacity_bytes for site in sites], (at[:, None], holds, size))
    up = [min(site.peer_up_bps * per_bps, site.tariff.upload_cap_bytes) for site in sites]
    rows.add(up, (at[:, None, None], serves, volume))
    rows.add([site.peer_down_bps * per_bps for site in sites], (at[:, None], serves, volume))
    rows.add(-np.ones((n, m)), (..., holds, -1), (..., missed, -1), (..., serves, -1))
    rows.add(np.zeros(serves.shape), (..., serves, 1), (..., holds[:, None], -1))
    free = [site.tariff.download_cap_bytes for site in sites] - volume.sum(axis=1)
    rows.add(free, (at[:, None], holds, fill - volume), (..., excess, -1))
    from_origin = sites[-1].tariff.upload_price * np.append(fill, volume)
    cost = np.concatenate(
        [from_origin, np.zeros(serves.size), [site.tariff.download_price for site in sites]]
    )
    most = np.append(np.ones(len(cost) - n), np.full(n, np.inf))
    return rows.least(cost, most, whole=np.arange(len(cost)) < holds.size)


def literal_lp(storage, tau, requests, size=1.0, fetch=None):
    """The optimum of (6)-(9), with every x[source, site, object]. `fetch` adds section VI's binary z."""
    n, m = requests.shape
    size = np.broadcast_to(size, m)
    y, z, origin = np.arange(3 * n * m).reshape(3, n, m)
    x = 3 * n * m + np.arange(n * n * m).reshape(n, n, m)
    rows, at = Rows(), np.s_
    rows.add(np.zeros((n, m)), (at[:, None], x, 1 - np.eye(n)[:, :, None]), (..., y, -tau[:, None]))  # (6)
    rows.add(storage, (at[:, None], y, size))  # (7)
    rows.add(-requests, (..., x, -1), (..., origin, -1))  # (8)
    rows.add(np.zeros(x.shape), (..., x, 1), (..., y[:, None], -requests))  # (9)
    cost, most, whole = np.zeros(x.max() + 1), np.full(x.max() + 1, np.inf), np.zeros(x.max() + 1)
    cost[origin], most[y], most[z], most[x] = size, np.where(size <= storage[:, None], np.inf, 0), 1, requests
    if fetch is not None:
        rows.add(np.zeros((n, m)), (..., y, size), (..., z, -storage[:, None]))
        cost[z], whole[z] = fetch, 1
    return rows.least(cost, most, whole)
