"""Bytes arriving: the players that watch a transfer, and the transfers that pass its bytes on."""

import math
from dataclasses import fields
from typing import Any, TypeAlias

from solvers.viewer.playback import Playback, receive, reset
from testbed.simulator.compiling import NONE, Row, compiled, record

#: Either model's. They share `viewers`, `outcomes`, `turns`, and these fields of `clock` and `transfers`.
Tables: TypeAlias = Any
#: A viewer's size, bitrate and buffer, then its `skip_bytes` and `carried_bytes`.
Wanted: TypeAlias = tuple[int, float, float, int, int]

#: It plays what follows the first `skip_bytes` of the `carried_bytes`. `arrived_bytes` count from there.
VIEWER = record(
    floats=" ".join(field.name for field in fields(Playback))
    + " due_s ttfb_s fed_s skip_bytes carried_bytes arrived_bytes",
    ints="request next",
)
OUTCOME = record(floats="ttfb_s startup_s finish_s smooth_start_s stall_s", ints="stalls")
#: Bytes during or before which playback started or stopped: the last came at `fed_s`, and these from
#: `since_s`.
TURN = record(floats="before_bytes after_bytes fed_s since_s now_s", ints="request")


@compiled
def deliver(state: Tables, transfer: Row, done_bytes: float) -> None:
    """The transfer has reached `done_bytes`, evenly since it was last settled."""
    if done_bytes > transfer.done_bytes:
        transfer.done_bytes = done_bytes
        viewer = transfer.first_viewer
        while viewer != NONE:
            _feed(state, state.viewers[viewer], transfer, transfer.updated_s)
            viewer = state.viewers[viewer].next
    transfer.updated_s = state.clock[0].now_s


@compiled
def add_viewer(state: Tables, index: int, transfer: int, request: int, wanted: Wanted) -> None:
    """Start viewer `index` on a transfer into its own site. What has arrived already it gets at once."""
    size_bytes, bitrate_bps, buffer_s, skip_bytes, carried_bytes = wanted
    now_s = state.clock[0].now_s
    watched, viewer = state.transfers[transfer], state.viewers[index]
    reset(viewer, float(size_bytes), bitrate_bps, buffer_s)
    viewer.request = request
    viewer.skip_bytes, viewer.carried_bytes, viewer.arrived_bytes = skip_bytes, carried_bytes, -skip_bytes
    viewer.due_s = now_s
    viewer.ttfb_s = math.nan
    viewer.next = watched.first_viewer
    watched.first_viewer = index
    if watched.done_bytes > 0:
        _feed(state, viewer, watched, now_s)


@compiled
def record_outcomes(state: Tables, transfer: Row) -> None:
    index = transfer.first_viewer
    while index != NONE:
        viewer = state.viewers[index]
        outcome = state.outcomes[viewer.request]
        outcome.ttfb_s = viewer.ttfb_s
        outcome.startup_s = viewer.startup_s
        outcome.finish_s = viewer.finish_s
        outcome.smooth_start_s = viewer.smooth_start_s
        outcome.stalls = viewer.stalls
        outcome.stall_s = viewer.stall_s
        index = viewer.next


@compiled
def _feed(state: Tables, viewer: Row, transfer: Row, since_s: float) -> None:
    now_s, offset_s = state.clock[0].now_s, state.clock[0].hit_s - viewer.due_s
    # Headers are spread over the body, which keeps an even arrival even.
    before, size = viewer.arrived_bytes, viewer.size_bytes
    viewer.arrived_bytes = after = (
        viewer.carried_bytes * (transfer.done_bytes / transfer.size_bytes) - viewer.skip_bytes
    )
    if size < viewer.carried_bytes:
        if after <= max(before, 0.0) or before >= size:
            return
        s_per_byte = (now_s - since_s) / (after - before)
        now_s -= max(after - size, 0.0) * s_per_byte
        since_s += max(-before, 0.0) * s_per_byte
    if math.isnan(viewer.ttfb_s):
        viewer.ttfb_s = viewer.fed_s = since_s + offset_s
    held_bytes, stalls, waited = viewer.held_bytes, viewer.stalls, math.isnan(viewer.began_s)
    receive(viewer, min(after, size) - held_bytes, since_s + offset_s, now_s + offset_s)
    clock = state.clock[0]
    if clock.turns < len(state.turns) and (viewer.stalls != stalls or waited != math.isnan(viewer.began_s)):
        turn = state.turns[clock.turns]
        turn.request, turn.before_bytes, turn.after_bytes = viewer.request, held_bytes, viewer.held_bytes
        turn.fed_s, turn.since_s, turn.now_s = viewer.fed_s, since_s + offset_s, now_s + offset_s
        clock.turns += 1
    viewer.fed_s = now_s + offset_s


@compiled
def disown(state: Tables, index: int) -> None:
    """Part a transfer from its parent, if it has one."""
    transfers = state.transfers
    transfer = transfers[index]
    if transfer.parent != NONE:
        sibling = transfers[transfer.parent].first_child
        if sibling == index:
            transfers[transfer.parent].first_child = transfer.next_sibling
        else:
            while transfers[sibling].next_sibling != index:
                sibling = transfers[sibling].next_sibling
            transfers[sibling].next_sibling = transfer.next_sibling
        transfer.parent = NONE


@compiled
def adopt(state: Tables, parent: int, child: int) -> None:
    state.transfers[child].parent = parent
    state.transfers[child].next_sibling = state.transfers[parent].first_child
    state.transfers[parent].first_child = child
