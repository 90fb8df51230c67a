"""Builds the compiled caches' tables from the general ones, before the first request."""

import numpy as np

from solvers.model import Ints
from solvers.online.hashing import Hash
from solvers.online.nearest import Nearest
from solvers.online.on_path import CacheLessForMore, OnPath, ProbCache
from solvers.registry import EVICTION_POLICIES
from testbed.netsim.compiling import Table
from testbed.netsim.interface import NONE
from testbed.simulator.caches import Caches
from testbed.simulator.planner import Planner
from testbed.simulator.replay import state as tables
from testbed.simulator.replay.scope import POLICIES, STRATEGIES
from testbed.simulator.replay.state import FIRST, QUEUES, SECOND, State


def build(caches: Caches, planner: Planner | None) -> State:
    """Tables of zeros take memory only where they are used."""
    strategy, network, objects = caches.strategy, caches.network, len(caches.size_bytes)
    rules, sites = np.zeros(1, tables.RULES), _sites(caches)
    rules["routing"], rules["keeping"] = (getattr(tables, name) for name in STRATEGIES[type(strategy)])
    rules["policy"] = tables.FIFO if planner else POLICIES.index(EVICTION_POLICIES[strategy.eviction])
    rules["origin"], rules["objects"], rules["joins"] = network.origin, objects, strategy.joins_fetches
    rules["time_window_s"] = strategy.time_window_s if isinstance(strategy, ProbCache) else 0.0
    with_cells = range(len(sites)) if planner else network.caches
    sites["first"][with_cells] = np.arange(len(with_cells)) * (objects + QUEUES)
    cells = np.zeros(len(with_cells) * (objects + QUEUES), tables.CELL)
    heads = (sites["first"][with_cells, None] + objects + np.arange(QUEUES)).ravel()
    cells["older"][heads] = cells["newer"][heads] = heads
    generators = np.zeros((len(sites) + 1, 625), np.int64)
    draws = planner or rules["keeping"] in (tables.BY_CHANCE, tables.ANY_ONE)
    for index, rng in enumerate([*caches.keeper.rngs, planner and planner.rng] if draws else ()):
        generators[index] = rng.getstate()[1] if rng else 0
    return State(
        rules=rules,
        sites=sites,
        size_bytes=np.array(caches.size_bytes, np.int64),
        cells=cells,
        queue_bytes=np.zeros((len(sites), QUEUES), np.int64),
        ranks=np.zeros(len(cells) * int(rules["policy"][0] >= tables.LFU), tables.RANK),
        homes=np.array(strategy.homes() if isinstance(strategy, Hash) else [], np.int64),
        copies=np.zeros(objects * isinstance(strategy, Nearest), np.int32),
        nearby=_nearby(strategy) if isinstance(strategy, Nearest) else np.zeros((0, 0), tables.NEARBY),
        routes=_follow(planner, caches, cells, sites) if planner else np.zeros(0, tables.ROUTE),
        generators=generators,
        way=np.zeros(
            len(sites) if isinstance(strategy, Nearest) else max(2, sites["depth"].max() + 1), np.int64
        ),
    )


def stores(state: State) -> list[Ints]:
    """By site, the keys that it holds."""
    objects = len(state.size_bytes)
    queues = (
        state.cells["queue"][first : first + objects * (first != NONE)] for first in state.sites["first"]
    )
    return [np.flatnonzero((queue == FIRST) | (queue == SECOND)) for queue in queues]


def _sites(caches: Caches) -> Table:
    strategy, network = caches.strategy, caches.network
    sites = np.zeros(len(network.sites), tables.SITE)
    sites["first"], sites["hand"], sites["above"] = NONE, FIRST, caches.fixed_sources or network.origin
    sites["capacity_bytes"] = sites["page_bytes"] = [site.capacity_bytes for site in network.sites]
    if isinstance(strategy, OnPath):
        sites["depth"], sites["path_bytes"] = strategy.caches_above()
    if isinstance(strategy, Nearest):
        sites["above"] = [strategy.toward(site, network.origin) for site in range(len(sites))]
    if isinstance(strategy, CacheLessForMore):
        sites["centrality"] = strategy.betweenness
    return sites


def _nearby(strategy: Nearest) -> Table:
    network = strategy.network
    nearby = np.full((len(network.sites), len(network.caches) + 1), NONE, tables.NEARBY)
    for site in range(len(network.sites)):
        order = [other for other in strategy.ranking(site)[0] if other != site]
        nearby["holder"][site, : len(order)] = order
        nearby["first"][site, : len(order)] = [strategy.toward(site, other) for other in order]
    return nearby


def _follow(planner: Planner, caches: Caches, cells: Table, sites: Table) -> Table:
    """Put the plan's copies and routes in the cells. Returns the routes."""
    for first, core in zip(sites["first"], caches.cores, strict=True):
        cells["queue"][first + np.array(list(core.contents.policy.sizes), np.int64)] = FIRST
    assert planner.follower.plan
    planned = planner.follower.plan.routes
    cell = sites["first"][planned.site] + planned.obj
    order = np.argsort(cell, kind="stable")
    routed, first_route, count = np.unique(cell[order], return_index=True, return_counts=True)
    cells["older"][routed], cells["count"][routed] = first_route, count
    routes = np.zeros(len(order), tables.ROUTE)
    routes["share"], routes["source"] = planned.share[order], planned.source[order]
    return routes
