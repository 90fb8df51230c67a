"""The source's end of a connection: what to send, and what acknowledgements and their absence mean.

Frames keep their order, so an acknowledgement shows which earlier ones were lost, as with SACK and RACK.
"""

import math

from solvers.net.frames import ACK_BYTES, HEADER_BYTES, LEAST_TIMEOUT_S, PAYLOAD_BYTES
from testbed.netsim.compiling import Row, compiled, compiled_once
from testbed.netsim.interface import NONE
from testbed.netsim.packets import congestion
from testbed.netsim.packets.state import DATA, LOSS, OPEN, RECOVERY, SENDING, State
from testbed.netsim.packets.wire import forward, new_frame, wake_by, wake_sender

#: One event sends no more frames than this, so that the tables have room for them.
MOST_AT_ONCE = 64
_MOST_TIMEOUT_S, _PROBE_SLACK_S = 120.0, 0.002


@compiled
def start(transfer: Row) -> None:
    transfer.acknowledged = transfer.next_segment = transfer.round_end = transfer.in_order
    transfer.sent = transfer.heard_of = transfer.written_off = 0
    transfer.delivered = transfer.lost = transfer.repaired = transfer.backoffs = 0
    transfer.probes = transfer.probed = False
    transfer.deadline_s, transfer.sent_s = math.inf, math.inf
    transfer.leaves_s = transfer.room_s = -math.inf
    congestion.start(transfer)


@compiled
def take_first_rtt(transfer: Row, rtt_s: float) -> None:
    transfer.rtt_s, transfer.deviation_s = rtt_s, 2 * rtt_s
    transfer.margin_s = transfer.round_deviation_s = max(2 * rtt_s, LEAST_TIMEOUT_S)


@compiled
def timeout_s(transfer: Row, backoffs: int) -> float:
    return float(min((transfer.rtt_s + transfer.margin_s) * 2.0**backoffs, _MOST_TIMEOUT_S))


@compiled_once
def send(state: State, index: int) -> None:
    """Lost segments, then new ones, as far as the window goes.

    An access link's queue is on the cache's own machine, where Linux lets a connection have two frames.
    """
    transfer, now_s = state.transfers[index], state.clock[0].now_s
    at_hand, sent = _at_hand(state, transfer), transfer.sent
    path = state.paths[transfer.path]
    if transfer.next_segment < at_hand and transfer.sent_s < now_s and not _in_flight(transfer):
        restart_s = timeout_s(transfer, 0) if state.clock[0].restarts_when_idle else math.inf
        congestion.after_idle(transfer, now_s - transfer.sent_s, restart_s, now_s)
    while _in_flight(transfer) < transfer.window:
        if transfer.sent == sent + MOST_AT_ONCE or transfer.room_s > now_s:
            if transfer.next_segment < at_hand or transfer.repaired < transfer.lost:
                wake_sender(state, index, max(now_s, transfer.room_s))
            break
        segment = _next_repair(state, transfer)
        if segment == NONE and transfer.next_segment >= at_hand:
            break
        _transmit(state, index, transfer.next_segment if segment == NONE else segment)
        if path.is_access:
            transfer.room_s, transfer.leaves_s = transfer.leaves_s, state.limits[state.hops[path.out]].clear_s
        if segment == transfer.acknowledged or transfer.phase == OPEN or transfer.deadline_s == math.inf:
            _restart_timer(transfer, now_s)
    if transfer.sent > sent:
        congestion.note_use(transfer, _in_flight(transfer))
    wake_by(state, index, transfer.deadline_s)


@compiled
def take_ack(transfer: Row, ack: Row, now_s: float) -> None:
    if ack.number <= transfer.heard_of:
        return
    delivered, lost = ack.count - transfer.delivered, ack.number - ack.count
    advanced, is_new_loss = ack.segment > transfer.acknowledged, lost > transfer.lost
    transfer.heard_of, transfer.delivered, transfer.lost = ack.number, ack.count, lost
    transfer.acknowledged, transfer.backoffs = ack.segment, 0
    _take_rtt(transfer, now_s - ack.stamp_s)
    congestion.hystart(transfer, now_s - ack.stamp_s, now_s)
    shows_loss = ack.size_bytes > ACK_BYTES or (is_new_loss and transfer.phase == OPEN)
    if transfer.phase == LOSS and ack.number <= transfer.written_off:
        # The timeout was needless (RFC 5682).
        transfer.window, transfer.threshold = transfer.prior_window, transfer.prior_threshold
        transfer.phase, transfer.written_off = OPEN, 0
    elif transfer.phase != OPEN and transfer.acknowledged >= transfer.recover:
        if transfer.phase == RECOVERY:
            transfer.window = transfer.threshold
        transfer.phase = OPEN
    if transfer.phase == OPEN and shows_loss:
        congestion.back_off(transfer)
        transfer.phase, transfer.recover, transfer.probes = RECOVERY, transfer.next_segment, False
        _restart_timer(transfer, now_s)
    if transfer.phase == RECOVERY:
        congestion.reduce(transfer, delivered, _in_flight(transfer), advanced and not is_new_loss)
    elif advanced:
        congestion.grow(transfer, delivered, now_s)
    if advanced:
        transfer.probed = False
        _restart_timer(transfer, now_s)


@compiled
def time_out(state: State, index: int) -> None:
    """First a probe for a lost tail (RFC 8985), and then retransmission timeouts."""
    transfer = state.transfers[index]
    if transfer.probes:
        transfer.probed = True
        segment = transfer.next_segment - (transfer.next_segment >= _at_hand(state, transfer))
    else:
        if transfer.phase == OPEN:
            congestion.back_off(transfer)
        transfer.phase, transfer.recover, transfer.written_off = LOSS, transfer.next_segment, transfer.sent
        transfer.window, transfer.peak, transfer.epoch_s = 1, 0.0, math.nan
        transfer.backoffs += 1
        segment = transfer.acknowledged
    _transmit(state, index, segment)
    congestion.note_use(transfer, _in_flight(transfer))
    _restart_timer(transfer, state.clock[0].now_s)


@compiled
def _transmit(state: State, index: int, segment: int) -> None:
    transfer = state.transfers[index]
    left_bytes = transfer.size_bytes - HEADER_BYTES - (segment - transfer.base - 1) * PAYLOAD_BYTES
    size_bytes = ACK_BYTES + (
        HEADER_BYTES if segment == transfer.base else int(min(left_bytes, PAYLOAD_BYTES))
    )
    transfer.sent += 1
    transfer.sent_s = state.clock[0].now_s
    transfer.recovery_sent += 1
    transfer.next_segment = max(transfer.next_segment, segment + 1)
    frame = new_frame(state, DATA, index, state.paths[transfer.path].out, size_bytes)
    frame.segment, frame.number, frame.count = segment, transfer.sent, transfer.next_segment
    forward(state, 0.0)


@compiled
def _next_repair(state: State, transfer: Row) -> int:
    """The first segment that is known to be lost and is not on its way again, or NONE."""
    if transfer.repaired >= transfer.lost:
        return NONE
    hole = transfer.first_hole
    while hole != NONE and state.holes[hole].due > transfer.heard_of:
        hole = state.holes[hole].next
    if hole == NONE:
        transfer.repaired = transfer.lost
        return NONE
    transfer.repaired += 1
    state.holes[hole].due = transfer.sent + 2
    return int(state.holes[hole].segment)


@compiled
def bytes_at_hand(state: State, transfer: Row) -> float:
    """A relay has only what its own fetch has brought."""
    most_bytes: float = min(transfer.size_bytes, transfer.allowed_bytes)
    if transfer.parent != NONE:
        parent = state.transfers[transfer.parent]
        most_bytes = min(most_bytes, parent.done_bytes - transfer.skip_bytes if parent.done_bytes else 0.0)
    return most_bytes


@compiled
def segments_in(transfer: Row, count_bytes: float) -> int:
    """Where those end that are whole in so many bytes of the response."""
    if count_bytes >= transfer.size_bytes:
        return int(transfer.segments)
    return int(transfer.base + max(0, int((count_bytes - HEADER_BYTES + PAYLOAD_BYTES) / PAYLOAD_BYTES)))


@compiled
def _at_hand(state: State, transfer: Row) -> int:
    if transfer.stage != SENDING:
        return int(transfer.next_segment)
    return segments_in(transfer, bytes_at_hand(state, transfer))


@compiled
def _in_flight(transfer: Row) -> int:
    return int(transfer.sent - max(transfer.heard_of, transfer.written_off))


@compiled
def _restart_timer(transfer: Row, now_s: float) -> None:
    unacknowledged, after_s = (
        transfer.next_segment - transfer.acknowledged,
        timeout_s(transfer, transfer.backoffs),
    )
    transfer.probes = transfer.phase == OPEN and not transfer.probed
    if transfer.probes:
        # A lone segment's acknowledgement may be a delayed one.
        slack_s = LEAST_TIMEOUT_S if unacknowledged == 1 else _PROBE_SLACK_S
        after_s = min(after_s, 2 * transfer.rtt_s + slack_s)
    transfer.deadline_s = now_s + after_s if unacknowledged else math.inf


@compiled
def _take_rtt(transfer: Row, rtt_s: float) -> None:
    """RFC 6298 as Linux has it: the margin rises at once, and falls only once a round trip."""
    error_s = rtt_s - transfer.rtt_s
    transfer.rtt_s += error_s / 8
    change_s = abs(error_s) - transfer.deviation_s / 4
    transfer.deviation_s += change_s / 8 if error_s < 0 < change_s else change_s
    transfer.round_deviation_s = max(transfer.round_deviation_s, transfer.deviation_s)
    transfer.margin_s = max(transfer.margin_s, transfer.round_deviation_s)
    if transfer.acknowledged > transfer.round_end:
        transfer.margin_s -= (transfer.margin_s - transfer.round_deviation_s) / 4
        transfer.round_end, transfer.round_deviation_s = transfer.next_segment, LEAST_TIMEOUT_S
