"""Bytes arriving: a transfer's progress, and the players that watch it."""

import math

from solvers.playback import receive, reset
from testbed.simulator.flows.state import NONE, Row, State, compiled, entry

#: A response's status line and headers, which travel in a frame of their own.
HEADER_BYTES = 330


@compiled
def settle(state: State, transfer: Row) -> None:
    """Bring a transfer up to the present, at the rate it has had since it was last settled."""
    elapsed_s = state.clock[0].now_s - transfer.updated_s
    if elapsed_s > 0:
        deliver(state, transfer, min(transfer.done_bytes + transfer.rate * elapsed_s, goal_bytes(transfer)))


@compiled
def goal_bytes(transfer: Row) -> float:
    """Where the transfer's present round ends."""
    goal: float = min(transfer.size_bytes, transfer.round_end_bytes)
    return goal


@compiled
def deliver(state: State, transfer: Row, done_bytes: float) -> None:
    """The transfer has reached `done_bytes`, evenly since it was last settled."""
    if done_bytes > transfer.done_bytes:
        transfer.done_bytes = done_bytes
        viewer = transfer.first_viewer
        while viewer != NONE:
            _feed(state, state.viewers[viewer], transfer, transfer.updated_s)
            viewer = state.viewers[viewer].next
    transfer.updated_s = state.clock[0].now_s


@entry
def watch(
    state: State,
    index: int,
    transfer: int,
    request: int,
    size_bytes: int,
    bitrate_bps: float,
    buffer_s: float,
) -> None:
    """Start viewer `index` on a transfer into its own site. What has arrived already it gets at once."""
    now_s = state.clock[0].now_s
    watched, viewer = state.transfers[transfer], state.viewers[index]
    settle(state, watched)
    reset(viewer, float(size_bytes), bitrate_bps, buffer_s)
    viewer.request = request
    viewer.due_s = now_s
    viewer.ttfb_s = math.nan
    viewer.next = watched.first_viewer
    watched.first_viewer = index
    if watched.done_bytes > 0:
        _feed(state, viewer, watched, now_s)


@compiled
def record_outcomes(state: State, transfer: Row) -> None:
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
def _feed(state: State, viewer: Row, transfer: Row, since_s: float) -> None:
    now_s, offset_s = state.clock[0].now_s, state.clock[0].hit_s - viewer.due_s
    if math.isnan(viewer.ttfb_s):
        viewer.ttfb_s = since_s + offset_s
    # Headers are spread over the body, which keeps an even arrival even.
    held_bytes = viewer.size_bytes * (transfer.done_bytes / transfer.size_bytes)
    receive(viewer, held_bytes - viewer.held_bytes, since_s + offset_s, now_s + offset_s)
