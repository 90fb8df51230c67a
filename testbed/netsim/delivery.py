"""Bytes arriving: the plain downloads that watch a transfer, and the transfers that pass its bytes on."""

import math
from typing import TypeAlias

from testbed.netsim.compiling import Row, compiled, playback
from testbed.netsim.interface import NONE
from testbed.netsim.tables import Tables

#: When a download was due, its size, bitrate and buffer, then its `skip_bytes` and `carried_bytes`.
Wanted: TypeAlias = tuple[float, int, float, float, int, int]


@compiled
def deliver(state: Tables, transfer: Row, done_bytes: float) -> None:
    """The transfer has reached `done_bytes`, evenly since it was last settled."""
    if done_bytes > transfer.done_bytes:
        if not transfer.done_bytes:
            transfer.first_s = transfer.updated_s
        transfer.done_bytes = done_bytes
        viewer = transfer.first_viewer
        while viewer != NONE:
            _feed(state, state.viewers[viewer], transfer, transfer.updated_s)
            viewer = state.viewers[viewer].next
    transfer.updated_s = state.clock[0].now_s


@compiled
def add_viewer(state: Tables, transfer: int, request: int, wanted: Wanted) -> bool:
    """To a transfer into its own site. What has arrived already it gets at once. False if no row is free."""
    clock, (due_s, size_bytes, bitrate_bps, buffer_s, skip_bytes, carried_bytes) = state.clock[0], wanted
    index = clock.first_free_viewer
    if index == NONE:
        return False
    watched, viewer = state.transfers[transfer], state.viewers[index]
    playback.reset(viewer, float(size_bytes), bitrate_bps, buffer_s)
    viewer.request, viewer.due_s, viewer.ttfb_s = request, due_s, math.nan
    viewer.skip_bytes, viewer.carried_bytes, viewer.arrived_bytes = skip_bytes, carried_bytes, -skip_bytes
    clock.first_free_viewer, viewer.next, watched.first_viewer = viewer.next, watched.first_viewer, index
    if watched.done_bytes > 0:
        _feed(state, viewer, watched, clock.now_s)
    return True


@compiled
def dismiss_viewers(state: Tables, transfer: Row) -> None:
    """Record their outcomes. One that has not got all of its bytes has no `finish_s`."""
    clock = state.clock[0]
    while transfer.first_viewer != NONE:
        index = transfer.first_viewer
        viewer = state.viewers[index]
        outcome = state.outcomes[viewer.request]
        outcome.ttfb_s = viewer.ttfb_s
        outcome.startup_s = viewer.startup_s
        outcome.finish_s = viewer.finish_s
        outcome.smooth_start_s = viewer.smooth_start_s
        outcome.stalls = viewer.stalls
        outcome.stall_s = viewer.stall_s
        transfer.first_viewer, viewer.next, clock.first_free_viewer = (
            viewer.next,
            clock.first_free_viewer,
            index,
        )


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
        viewer.ttfb_s = since_s + offset_s
    playback.receive(viewer, min(after, size) - viewer.held_bytes, since_s + offset_s, now_s + offset_s)


@compiled
def detach(state: Tables, index: int) -> None:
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
def detach_children(state: Tables, transfer: Row) -> None:
    while transfer.first_child != NONE:
        child = transfer.first_child
        transfer.first_child, state.transfers[child].parent = state.transfers[child].next_sibling, NONE


@compiled
def adopt(state: Tables, parent: int, child: int) -> None:
    state.transfers[child].parent = parent
    state.transfers[child].next_sibling = state.transfers[parent].first_child
    state.transfers[parent].first_child = child


@compiled
def allow(state: Tables, index: int, allowed_bytes: float, parent: int, skip_bytes: float) -> None:
    """Let a viewer's transfer go further, with bytes that are at hand or that come through `parent`."""
    detach(state, index)
    state.transfers[index].allowed_bytes, state.transfers[index].skip_bytes = allowed_bytes, skip_bytes
    if parent != NONE:
        adopt(state, parent, index)
