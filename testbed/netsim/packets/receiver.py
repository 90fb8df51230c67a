"""The receiving end of a connection: putting segments in order, and acknowledging them as Linux does."""

import math

from solvers.net.frames import ACK_BYTES, HEADER_BYTES, INITIAL_WINDOW_FRAMES, LEAST_TIMEOUT_S, PAYLOAD_BYTES
from testbed.netsim.compiling import Row, compiled
from testbed.netsim.delivery import deliver
from testbed.netsim.interface import NONE
from testbed.netsim.packets.state import ACK, State
from testbed.netsim.packets.wire import forward, new_frame, uniform, wake_by

#: Every other segment is acknowledged, but each of the first, and each that widens the offered window.
_QUICK_ACKS, _ACK_DELAY_S = 16, 0.04
#: Beyond the first few, acknowledgements of segments that are out of order are merged for a short time.
_DUPLICATE_ACKS, _MERGE_S = 3, 0.001
_SACK_BYTES = 12
#: In segments: half of the first buffer, of 128 KiB.
_FIRST_WINDOW = 45


@compiled
def start(state: State, transfer: Row) -> None:
    forget_holes(state, transfer)
    transfer.seen, transfer.quick_acks, transfer.ack_s = transfer.in_order, _QUICK_ACKS, math.inf
    transfer.last_number = transfer.arrived = transfer.unacknowledged = transfer.duplicate_acks = 0
    transfer.offered = transfer.room = _FIRST_WINDOW
    transfer.most_read, transfer.read_from, transfer.read_since_s = (
        INITIAL_WINDOW_FRAMES,
        transfer.in_order,
        math.nan,
    )


@compiled
def wake_up(transfer: Row, now_s: float) -> None:
    """A connection that has been idle acknowledges quickly again, and the pause is no round trip."""
    if now_s - transfer.heard_s > LEAST_TIMEOUT_S:
        transfer.quick_acks = _QUICK_ACKS
    transfer.read_from, transfer.read_since_s = transfer.in_order, math.nan


@compiled
def forget_holes(state: State, transfer: Row) -> None:
    while transfer.first_hole != NONE:
        _fill_hole(state, transfer, state.holes[transfer.first_hole].segment)


@compiled
def take_data(state: State, index: int, frame: Row) -> bool:
    """Returns whether there is more in order."""
    transfer, now_s = state.transfers[index], state.clock[0].now_s
    had_holes, in_order = transfer.first_hole != NONE, transfer.in_order
    transfer.arrived += 1
    transfer.unacknowledged += 1
    transfer.last_number, transfer.stamp_s = max(transfer.last_number, frame.number), frame.stamp_s
    if frame.segment < transfer.seen and not _fill_hole(state, transfer, frame.segment):
        transfer.quick_acks = _QUICK_ACKS
    for segment in range(transfer.seen, frame.count):
        if segment != frame.segment:
            _add_hole(state, transfer, segment, frame.number)
    transfer.seen = max(transfer.seen, frame.count)
    has_holes = transfer.first_hole != NONE
    transfer.in_order = state.holes[transfer.first_hole].segment if has_holes else transfer.seen
    is_more = bool(transfer.in_order > in_order)
    if is_more:
        transfer.heard_s = transfer.updated_s = now_s
        done_bytes = HEADER_BYTES + (transfer.in_order - transfer.base - 1) * PAYLOAD_BYTES
        deliver(state, transfer, min(done_bytes, transfer.size_bytes))
        _tune_buffer(transfer, now_s)
    if transfer.offered < transfer.room:
        transfer.offered += 2
        transfer.quick_acks |= 1
    transfer.duplicate_acks = 0 if is_more else transfer.duplicate_acks + 1
    if transfer.quick_acks:
        transfer.quick_acks -= 1
        transfer.ack_s = now_s
    elif transfer.duplicate_acks > _DUPLICATE_ACKS:
        transfer.ack_s = min(transfer.ack_s, now_s + _MERGE_S)
    else:
        transfer.ack_s = now_s + _ACK_DELAY_S * (transfer.unacknowledged < 2 and not (had_holes or has_holes))
    acknowledge_if_due(state, index)
    return is_more


@compiled
def acknowledge_if_due(state: State, index: int) -> None:
    transfer = state.transfers[index]
    if transfer.ack_s > state.clock[0].now_s:
        wake_by(state, index, transfer.ack_s)
        return
    path = state.paths[transfer.path]
    ack = new_frame(state, ACK, index, path.back, ACK_BYTES + _SACK_BYTES * (transfer.first_hole != NONE))
    ack.segment, ack.number, ack.count = transfer.in_order, transfer.last_number, transfer.arrived
    ack.stamp_s = transfer.stamp_s
    transfer.unacknowledged, transfer.ack_s = 0, math.inf
    # Without jitter of up to a frame's time, the phase of each connection would decide who loses at a full
    # queue (Floyd and Jacobson, "On Traffic Phase Effects in Packet-Switched Gateways", 1992). The last
    # has none, since it must not fall behind the next request.
    forward(state, uniform(state) * path.frame_s if transfer.in_order < transfer.segments else 0.0)


@compiled
def _tune_buffer(transfer: Row, now_s: float) -> None:
    """Dynamic right-sizing: room for twice what the best round trip brought, and more while that grows.

    A receiver goes by the shortest round trip that it has seen.
    """
    if not now_s - transfer.read_since_s < min(transfer.rtt_s, transfer.least_rtt_s):
        read = transfer.in_order - transfer.read_from
        if read > transfer.most_read:
            growth = (read - transfer.most_read) / transfer.most_read
            transfer.room, transfer.most_read = max(transfer.room, int(2 * read * (1 + 2 * growth))), read
        transfer.read_from, transfer.read_since_s = transfer.in_order, now_s


@compiled
def _add_hole(state: State, transfer: Row, segment: int, due: int) -> None:
    clock = state.clock[0]
    index = clock.first_free_hole
    hole = state.holes[index]
    clock.first_free_hole = hole.next
    clock.free_holes -= 1
    hole.segment, hole.due, hole.next = segment, due, NONE
    if transfer.first_hole == NONE:
        transfer.first_hole = index
    else:
        state.holes[transfer.last_hole].next = index
    transfer.last_hole = index


@compiled
def _fill_hole(state: State, transfer: Row, segment: int) -> bool:
    """False if there was none."""
    holes, clock, before, index = state.holes, state.clock[0], NONE, transfer.first_hole
    while index != NONE and holes[index].segment < segment:
        before, index = index, holes[index].next
    if index == NONE or holes[index].segment != segment:
        return False
    if before == NONE:
        transfer.first_hole = holes[index].next
    else:
        holes[before].next = holes[index].next
    if index == transfer.last_hole:
        transfer.last_hole = before
    holes[index].next, clock.first_free_hole = clock.first_free_hole, index
    clock.free_holes += 1
    return True
