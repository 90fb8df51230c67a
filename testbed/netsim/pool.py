"""Connections that outlive their transfers. As in the daemon, the last to be used is the next."""

import math

from solvers.net.frames import HEADER_BYTES
from testbed.netsim.compiling import compiled
from testbed.netsim.delivery import adopt
from testbed.netsim.interface import NONE
from testbed.netsim.tables import Tables


@compiled
def take(state: Tables, path: int, size_bytes: int, parent: int, skip_bytes: int, counts: bool) -> int:
    """Begin a transfer, on an idle connection if there is one. There must be a free row."""
    clock, row = state.clock[0], state.paths[path]
    if row.first_idle != NONE and state.transfers[row.first_idle].idle_since_s + row.keep_s < clock.now_s:
        hang_up(state, path)
    is_reused = row.first_idle != NONE
    index: int = row.first_idle if is_reused else clock.first_free
    transfer = state.transfers[index]
    if is_reused:
        row.first_idle = transfer.next_idle
    else:
        clock.first_free = transfer.next_idle
        clock.free_rows -= 1
    clock.fetches += counts
    clock.opened += counts and not is_reused
    row.sent_bytes += size_bytes
    transfer.path, transfer.is_reused, transfer.skip_bytes = path, is_reused, skip_bytes
    transfer.size_bytes, transfer.done_bytes, transfer.updated_s = size_bytes + HEADER_BYTES, 0.0, clock.now_s
    transfer.allowed_bytes = 0.0 if row.is_access else math.inf
    transfer.first_s, transfer.mark_bytes = math.nan, math.inf
    transfer.parent = transfer.first_child = transfer.first_viewer = NONE
    if parent != NONE:
        adopt(state, parent, index)
    return index


@compiled
def put_back(state: Tables, index: int) -> None:
    """Its response is whole."""
    transfer = state.transfers[index]
    row = state.paths[transfer.path]
    if row.keep_s:
        transfer.idle_since_s, transfer.next_idle, row.first_idle = (
            state.clock[0].now_s,
            row.first_idle,
            index,
        )
    else:
        free(state, index)


@compiled
def free(state: Tables, index: int) -> None:
    clock, transfer = state.clock[0], state.transfers[index]
    transfer.life += 1
    transfer.next_idle, clock.first_free = clock.first_free, index
    clock.free_rows += 1


@compiled
def hang_up(state: Tables, path: int) -> None:
    """Close a path's idle connections."""
    row = state.paths[path]
    while row.first_idle != NONE:
        index = row.first_idle
        row.first_idle = state.transfers[index].next_idle
        free(state, index)


@compiled
def window_after_idle(window: float, initial: float, idle_s: float, timeout_s: float) -> float:
    """With `slow_start_after_idle`, Linux halves a window for each retransmission timeout of idleness."""
    return float(max(min(window, initial), window * 0.5 ** min(idle_s // timeout_s, 64.0)))
