"""A stretch of requests through the compiled caches: at once, or as transfers of the flow model."""

import math
from typing import TypeAlias

from testbed.netsim.compiling import Table, compiled, compiled_once, prefetch
from testbed.netsim.flows import state as flow_tables
from testbed.netsim.flows.progress import watch
from testbed.netsim.flows.tcp import advance, connect
from testbed.netsim.interface import DONE, NONE, NOTHING, UNFINISHED
from testbed.simulator.replay.policies import request
from testbed.simulator.replay.state import FIXED, Fetches, State
from testbed.simulator.replay.strategies import offer, source_of

#: Every request's time, site and key, and the place for its source.
Listed: TypeAlias = tuple[Table, Table, Table, Table]
_AHEAD = 8


@compiled
def at_once(state: State, listed: Listed, first: int, end: int, measured: bool) -> None:
    rules, (_, sites, keys, sources) = state.rules[0], listed
    for index in range(first, end):
        _look_ahead(state, sites[min(index + _AHEAD, end - 1)], keys[min(index + _AHEAD, end - 1)])
        viewer, key = sites[index], keys[index]
        source, fetchers = viewer, 0
        while not request(state, source, key):
            state.way[fetchers] = source
            fetchers += 1
            source = source_of(state, source, key)
            if source == rules.origin:
                rules.origin_bytes += state.size_bytes[key] * measured
                break
        for place in range(fetchers - 1, -1, -1):
            offer(state, state.way[place], key, viewer, source)
        sources[index] = source


@compiled
def _look_ahead(state: State, site: int, key: int) -> None:
    """Waiting for memory would otherwise take most of the time."""
    prefetch(state.size_bytes, key)
    while site != state.rules[0].origin:
        prefetch(state.cells, state.sites[site].first + key)
        site = state.sites[site].above


@compiled
def timed(
    state: State,
    fetches: Fetches,
    flows: flow_tables.State,
    listed: Listed,
    span: tuple[int, int, bool],
    until_s: float,
    buffer_s: float,
) -> tuple[int, bool]:
    """Make the requests from the first to the end of `span`, and then go on to `until_s`.

    Returns the next request, and whether it got there. It stops early for a table to grow, or for signals.
    After the measured requests, it gets no further than to the end of their last fetch.
    """
    rules, (times_s, sites, keys, sources), (index, end, measured) = state.rules[0], listed, span
    while True:
        event, transfer, now_s, _ = advance(flows, times_s[index] if index < end else until_s)
        if event == DONE:
            _complete(state, fetches, transfer)
            if index >= rules.measured_end and not rules.awaited:
                return index, True
            continue
        if event == UNFINISHED or index == end:
            return index, event == NOTHING
        if flows.clock[0].free_rows < len(state.way) or flows.clock[0].first_free_viewer == NONE:
            return index, False
        sources[index], key = sites[index], keys[index]
        if not request(state, sites[index], key):
            transfer = _joinable(state, fetches, sites[index], key)
            fetches.delayed[index] = transfer != NONE
            if transfer == NONE:
                transfer = _begin(
                    state, fetches, flows, sites[index], key, measured, index < rules.measured_end
                )
            fetches.delayed[index] |= fetches.rows[transfer].joined
            sources[index], size_bytes = fetches.rows[transfer].source, state.size_bytes[key]
            watch(
                flows, transfer, index, (now_s, size_bytes, fetches.bitrate_bps[key], buffer_s, 0, size_bytes)
            )
        index += 1


@compiled_once
def _begin(
    state: State,
    fetches: Fetches,
    flows: flow_tables.State,
    viewer: int,
    key: int,
    measured: bool,
    awaited: bool,
) -> int:
    rules, size_bytes = state.rules[0], state.size_bytes[key]
    sender, fetchers, feed = viewer, 0, NONE
    while feed == NONE:
        state.way[fetchers] = sender
        fetchers += 1
        sender = source_of(state, sender, key)
        if sender == rules.origin or request(state, sender, key):
            break
        feed = _joinable(state, fetches, sender, key)
    source, first, child = sender if feed == NONE else fetches.rows[feed].source, NONE, NONE
    for place in range(fetchers):
        site, is_last = state.way[place], place + 1 == fetchers
        other = sender if is_last else state.way[place + 1]
        path = fetches.paths[site, 0 if rules.routing == FIXED else other]
        transfer = connect(flows, path, size_bytes, child, feed if is_last else NONE, 0, -math.inf, measured)
        first = transfer if child == NONE else first
        row, child = fetches.rows[transfer], transfer
        row.site, row.key, row.viewer, row.source = site, key, viewer, source
        row.joined, row.counted = feed != NONE, measured and other == rules.origin
        row.awaited = awaited
        if rules.joins:
            fetches.by_cell[site, key] = transfer + 1
    rules.under_way += fetchers
    rules.awaited += fetchers * awaited
    return int(first)


@compiled_once
def _complete(state: State, fetches: Fetches, transfer: int) -> None:
    rules, row = state.rules[0], fetches.rows[transfer]
    rules.origin_bytes += state.size_bytes[row.key] * row.counted
    offer(state, row.site, row.key, row.viewer, row.source)
    if rules.joins:
        fetches.by_cell[row.site, row.key] = 0
    rules.under_way -= 1
    rules.awaited -= row.awaited


@compiled
def _joinable(state: State, fetches: Fetches, site: int, key: int) -> int:
    return int(fetches.by_cell[site, key] - 1) if state.rules[0].joins else NONE
