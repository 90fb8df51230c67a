"""Small problems that mix every limit, and their optimum for each objective, written out in full."""

import math

import numpy as np

from solvers.model import Catalogue, Problem
from solvers.net.network import Link, Network, Site, Tariff
from tests.solvers.instances import Program

OBJECTIVES = ("origin-bytes", "cost", "hops", "supported", "latency")
#: Sizes are multiples of this, so that some objects need several of TCP's windows.
UNIT = 10_000
PAYLOAD = 1448 / 1514


def mixed_problem(seed):
    rng = np.random.default_rng(seed)
    count, objects, epoch_s = int(rng.integers(1, 5)), int(rng.integers(1, 6)), 4.0

    def limit(low, high):
        return float(UNIT * rng.choice([0, *[math.inf] * 4, *rng.uniform(low, high, 4)]))

    def site(index):
        tariff = Tariff(limit(1, 10), limit(1, 20), *rng.choice([0, 0.5, 3], 2) / UNIT)
        room = int(rng.integers(0, 7)) * UNIT
        return Site(f"s{index}", room, limit(1, 20), limit(1, 20), tariff, shared_radio=rng.random() < 0.3)

    origin = Site("origin", tariff=Tariff(0, upload_price=rng.choice([0, 1, 1, 2.5]) / UNIT))
    edges = {(at, int(rng.integers(at + 1, count + 1))) for at in [*range(count), 0, count // 2]}
    links = [
        Link(*ends, UNIT * rng.uniform(4, 80), delay_s)
        for (a, b), delay_s in zip(sorted(edges), rng.choice([0, 0.01, 0.2], len(edges)), strict=True)
        for ends in ((a, b), (b, a))
    ]
    budget_bytes = int(rng.integers(0, 12 * UNIT)) if rng.random() < 0.3 else None
    network = Network([*map(site, range(count)), origin], links, count, budget_bytes)
    size_bytes = (
        rng.integers(UNIT // 2, 5 * UNIT, objects) if rng.random() < 0.7 else np.full(objects, 2 * UNIT)
    )
    catalogue = Catalogue(list(map(str, range(objects))), size_bytes, rng.choice([1e5, 4e6], objects))
    demand = rng.random((count + 1, objects)) ** 2 * (rng.random((count + 1, objects)) < 0.85)
    demand *= rng.random((count + 1, 1)) < 0.85
    demand[count] = 0
    demand[0, 0] += 0.1
    stored = rng.random(demand.shape) < 0.3 if rng.random() < 0.3 else None
    return Problem(network, catalogue, demand, epoch_s, stored)


def optimum(problem, objective, on_path):
    """For `supported`, the most that can flow. For `latency`, tangents make it slightly too low."""
    network, size = problem.network, problem.catalogue.size_bytes
    n, m = problem.demand.shape
    program = Program(n, m, extra=len(network.limit_rates_bps))
    holds, sends = program.holds, program.sends
    bps = problem.demand * size * 8
    crosses = np.zeros((len(network.limit_rates_bps), n, n, 1))
    for source, site in np.ndindex(n, n):
        crosses[network.path_limits(source, site) if source != site else [], source, site] = 1
        if on_path and source not in network.path(site, network.origin):
            program.top[sends[source, site]] = 0
    for limit, rate_bps in enumerate(network.limit_rates_bps):
        if objective == "supported" or network.limit_name(limit).startswith("peer_"):
            program.at_most(rate_bps / UNIT, sends, crosses[limit] * bps / UNIT)
    _store_and_serve(program, problem, all_demand=objective != "supported")
    if objective == "supported":
        program.cost[sends] = -bps / bps.sum()
        return -program.minimise()[0]
    if objective == "origin-bytes":
        program.cost[sends[network.origin]] = bps / 8
    elif objective == "hops":
        hops = np.array([[network.hops(source, site) for site in range(n)] for source in range(n)])
        program.cost[sends] = hops[:, :, None] * problem.demand / problem.demand.sum()
    elif objective == "cost":
        _bill(program, problem, holds, sends)
    else:
        _startup(program, problem, crosses)
    return program.minimise()[0]


def _store_and_serve(program, problem, all_demand):
    network, size = problem.network, problem.catalogue.size_bytes
    holds, sends, (n, m) = program.holds, program.sends, problem.demand.shape
    if network.pooled:
        program.at_most(network.budget_bytes, holds, np.tile(size, n))
    for j, site in enumerate(network.sites):
        if not network.pooled or not site.capacity_bytes:
            program.at_most(site.capacity_bytes, holds[j], size)
        for k in range(m):
            program.at_most(1, sends[:, j, k], 1)
            program.at_most(-all_demand * (problem.demand[j, k] > 0), sends[:, j, k], -1)
        if j != network.origin:
            served = problem.demand * size * problem.epoch_s * (np.arange(n) != j)[:, None]
            program.at_most(site.tariff.upload_cap_bytes / UNIT, sends[j], served / UNIT)
            for other, k in zip(*np.nonzero(problem.demand), strict=True):
                program.at_most(0, [sends[j, other, k], holds[j, k]], [1, -1])
    program.top[sends] *= problem.demand > 0


def _bill(program, problem, holds, sends):
    network, size = problem.network, problem.catalogue.size_bytes
    moved = problem.demand * size * problem.epoch_s
    filled = size * (np.ones(moved.shape) if problem.stored is None else ~problem.stored)
    price = network.sites[network.origin].tariff.upload_price
    program.cost[sends[network.origin]], program.cost[holds] = price * moved, price * filled
    for j, site in enumerate(network.sites):
        others = np.delete(sends[:, j], j, axis=0)
        factors = [*np.tile(moved[j], len(others)) / UNIT, *filled[j] / UNIT, -1]
        program.at_most(
            site.tariff.download_cap_bytes / UNIT, [*others.ravel(), *holds[j], program.extra[j]], factors
        )
        program.cost[program.extra[j]] = site.tariff.download_price * UNIT


def _startup(program, problem, crosses):
    network, size, demand = problem.network, problem.catalogue.size_bytes, problem.demand
    buffer = np.minimum(size, problem.buffer_s * problem.catalogue.bitrate_bps / 8)
    rates = np.array(network.limit_rates_bps) * PAYLOAD / 8
    for source, site, k in np.ndindex(program.sends.shape):
        rate = min(rates[crosses[:, source, site, 0] > 0], default=0)
        if rate:
            trip_s = 2 * sum(network.links[link].delay_s for link in network.path_links(source, site))
            at_s, window = (trip_s, np.inf) if network.tcp.keepalive_s else (2 * trip_s, 14_480)
            left = buffer[k]
            while left > window:
                at_s, left, window = at_s + max(trip_s, window / rate), left - window, 2 * window
            program.cost[program.sends[source, site, k]] = (
                (at_s + left / rate) * demand[site, k] / demand.sum()
            )
    program.cost[program.extra] = (demand * buffer).sum() / (demand * size).sum() / demand.sum()
    for limit in np.flatnonzero(crosses.any(axis=(1, 2, 3)) & (rates > 0)):
        loads = (crosses[limit] * demand * size / rates[limit]).ravel()
        variables = [*program.sends.ravel(), program.extra[limit]]
        for load in 1 - 0.05 ** (np.linspace(0, 1, 70) ** 2.5):
            slope = (1 - load) ** -2 - 1
            program.at_most(slope * load - load**2 / (1 - load), variables, np.append(slope * loads, -1))
