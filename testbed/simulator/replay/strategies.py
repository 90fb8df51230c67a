"""Where the built-in strategies send a miss, and who keeps a copy, as `solvers.online` has them."""

from testbed.netsim.compiling import compiled
from testbed.netsim.interface import NONE
from testbed.simulator.replay.policies import holds, insert
from testbed.simulator.replay.state import (
    ANY_ONE,
    AT_HOME,
    BY_CHANCE,
    EVERYBODY,
    FIRST_BELOW,
    FIXED,
    HOME,
    MOST_CENTRAL,
    NEAREST,
    State,
)
from testbed.simulator.replay.twister import below, uniform


@compiled
def source_of(state: State, site: int, key: int) -> int:
    rules = state.rules[0]
    if rules.routing == FIXED:
        return int(state.sites[site].above)
    if rules.routing == HOME:
        return int(rules.origin if state.homes[key] == site else state.homes[key])
    if rules.routing == NEAREST:
        for other in state.nearby[site]:
            if other.holder == NONE or not state.copies[key]:
                break
            if holds(state, other.holder, key):
                return int(other.first)
        return int(state.sites[site].above)
    cell = state.cells[state.sites[site].first + key]
    if cell.count:
        draw = uniform(state.generators[len(state.sites)])
        for index in range(cell.older, cell.older + cell.count):
            route = state.routes[index]
            draw -= route.share
            if draw < 0:
                return int(route.source if holds(state, route.source, key) else rules.origin)
    return int(rules.origin)


@compiled
def offer(state: State, site: int, key: int, viewer: int, source: int) -> None:
    if state.sites[site].capacity_bytes and _keeps(state, site, key, viewer, source):
        insert(state, site, key)


@compiled
def _keeps(state: State, site: int, key: int, viewer: int, source: int) -> bool:
    keeping = state.rules[0].keeping
    if keeping == EVERYBODY:
        return True
    if keeping == FIRST_BELOW:
        return bool(state.sites[site].above == source)
    if keeping == AT_HOME:
        return bool(state.homes[key] == site)
    if keeping == BY_CHANCE:
        return uniform(state.generators[site]) < _probability(state, site, viewer, source)
    if keeping == MOST_CENTRAL:
        return site == _most_central(state, viewer, source)
    if keeping == ANY_ONE:
        # The first to ask is the one below the source.
        depth, rules = state.sites[site].depth, state.rules[0]
        if state.sites[site].above == source:
            lowest = state.sites[viewer].depth
            rules.chosen = lowest - below(state.generators[site], lowest - depth + 1)
        return bool(depth == rules.chosen)
    return False


@compiled
def _probability(state: State, site: int, viewer: int, source: int) -> float:
    own, sites = state.sites[site], state.sites
    x, c = own.depth - sites[source].depth, sites[viewer].depth - sites[source].depth
    left_bytes = sites[viewer].path_bytes - own.path_bytes + own.capacity_bytes
    return float(left_bytes / (state.rules[0].time_window_s * own.capacity_bytes) * x / c)


@compiled
def _most_central(state: State, viewer: int, source: int) -> int:
    best, site = NONE, viewer
    while site != source and site != state.rules[0].origin:
        own = state.sites[site]
        if own.capacity_bytes and (best == NONE or own.centrality > state.sites[best].centrality):
            best = site
        site = own.above
    return best
