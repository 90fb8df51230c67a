"""The life of a connection: a handshake, then for each response a request, the source's work and the bytes.

Segments are numbered on from one response to the next, so that both ends keep all that they have learnt.
"""

import math

from solvers.net.frames import ACK_BYTES, FRAME_BYTES, PAYLOAD_BYTES
from testbed.netsim.compiling import Row, compiled, compiled_once
from testbed.netsim.delivery import (
    Wanted,
    add_viewer,
    adopt,
    allow,
    deliver,
    detach,
    detach_children,
    dismiss_viewers,
)
from testbed.netsim.interface import ALLOW, DONE, MARK, NONE, NOTHING, SET_MARK, SILENT, UNFINISHED, WANTS
from testbed.netsim.packets import receiver, sender
from testbed.netsim.packets.state import (
    ACK,
    ASKING,
    CONNECTING,
    DATA,
    IDLE,
    OTHER,
    PARKED,
    PAUSED,
    REQUEST,
    SENDING,
    STEADY,
    SYN,
    SYN_ACK,
    TIMER,
    WAKE,
    WORKING,
    State,
)
from testbed.netsim.packets.wire import forward, new_frame, pop, spare_frame, wake_by, wake_sender
from testbed.netsim.pool import free, hang_up, put_back, take
from testbed.netsim.tables import ABANDON, HANG_UP, REROUTE, RESUME, SEND_STEADILY

_SYN_BYTES, _REQUEST_BYTES = ACK_BYTES + 8, ACK_BYTES + 190
#: A SYN is repeated after a second. The wait doubles only after this many.
_SYN_TIMEOUT_S, _LINEAR_SYNS = 1.0, 4
_MOST_STEPS = 100_000
#: What a viewer on the cache's own machine is handed at a time.
_MOST_HANDED_BYTES = 1 << 20


@compiled
def connect(
    state: State,
    path: int,
    size_bytes: int,
    child: int,
    parent: int,
    skip_bytes: int,
    at_s: float,
    counts: bool,
) -> int:
    """Ask at `at_s` or, for a relay's `child`, once that has. NONE if a table must grow."""
    if not state.clock[0].free_rows or lacks_frames(state):
        return NONE
    index = take(state, path, size_bytes, parent, skip_bytes, counts)
    transfer = state.transfers[index]
    if not transfer.is_reused:
        transfer.in_order, transfer.first_hole = 0, NONE
        _start_afresh(state, transfer)
    transfer.stage, transfer.base, transfer.ask_s, transfer.has_wanted = (
        PARKED,
        transfer.in_order,
        math.inf,
        False,
    )
    transfer.segments = transfer.base + 1 + (size_bytes + PAYLOAD_BYTES - 1) // PAYLOAD_BYTES
    if child != NONE:
        adopt(state, index, child)
    elif at_s > state.clock[0].now_s:
        transfer.ask_s = at_s
        wake_by(state, index, at_s)
    else:
        _open(state, index)
    return index


@compiled
def watch(state: State, transfer: int, request: int, wanted: Wanted) -> bool:
    return add_viewer(state, transfer, request, wanted)


@compiled
def advance(state: State, until_s: float) -> tuple[int, int, float, float]:
    """To `until_s`, or to the next event for Python: its kind, its transfer, the time and the first byte's.

    It is UNFINISHED after many steps, and when a table must grow.
    """
    clock, steps = state.clock[0], 0
    while clock.heap_size and state.heap[0].time_s <= until_s:
        if (steps := steps + 1) > _MOST_STEPS or lacks_frames(state) or lacks_holes(state):
            return UNFINISHED, NONE, clock.now_s, 0.0
        clock.now_s = state.heap[0].time_s
        pop(state)
        frame = spare_frame(state)
        index: int = frame.transfer
        if frame.kind > WAKE and state.hops[frame.hop] != NONE:
            forward(state, 0.0)
        elif frame.life == state.transfers[index].life:
            event = _arrive(state, index, frame)
            if event != NOTHING:
                return event, index, clock.now_s, state.transfers[index].first_s
    if until_s < math.inf:
        clock.now_s = until_s
    return NOTHING, NONE, clock.now_s, 0.0


@compiled
def steer(state: State, how: int, index: int, amount: float, parent: int, skip: float) -> tuple[float, float]:
    """ALLOW a transfer to go on, SET_MARK, or just LOOK. Returns its bytes and their start."""
    transfer = state.transfers[index]
    if how == ALLOW:
        allow(state, index, amount, parent, skip)
        transfer.has_wanted = False
        wake_sender(state, index, state.clock[0].now_s)
    elif how == SET_MARK:
        transfer.mark_bytes = amount
    return transfer.done_bytes, transfer.first_s


@compiled
def interfere(state: State, how: int, index: int, path: int, amount: float) -> int:
    """HANG_UP a path. Or PAUSE or ABANDON a transfer, or move it to `path`, from the same source (REROUTE) or
    from another (RESUME). Or have it SEND_STEADILY, a frame every `amount` seconds.
    """
    if how == HANG_UP:
        hang_up(state, index)
        return NONE
    transfer = state.transfers[index]
    if how in (REROUTE, RESUME):
        transfer.path = path
    if how == REROUTE:
        return index
    _ask_relay(state, transfer)
    detach(state, index)
    _start_afresh(state, transfer)
    transfer.stage = PAUSED
    if how == RESUME:
        _open(state, index)
    elif how == SEND_STEADILY:
        transfer.stage, transfer.rtt_s = STEADY, amount
        wake_by(state, index, state.clock[0].now_s)
    elif how == ABANDON:
        transfer.stage = IDLE
        dismiss_viewers(state, transfer)
        detach_children(state, transfer)
        free(state, index)
    return index


@compiled
def lacks_frames(state: State) -> bool:
    """An event, or a fault, may wake every transfer."""
    return bool(
        state.clock[0].heap_size + 4 * len(state.transfers) + 2 * sender.MOST_AT_ONCE > len(state.heap)
    )


@compiled
def lacks_holes(state: State) -> bool:
    frame = state.frames[state.heap[0].frame]
    transfer = state.transfers[frame.transfer]
    is_data = frame.kind == DATA and frame.life == transfer.life
    return bool(is_data and frame.count - transfer.seen > state.clock[0].free_holes)


@compiled
def _arrive(state: State, index: int, frame: Row) -> int:
    """Returns the event for Python, if any. The frame is gone once another is sent."""
    transfer, now_s = state.transfers[index], state.clock[0].now_s
    if frame.kind == DATA:
        return _pass_on(state, index) if receiver.take_data(state, index, frame) else NOTHING
    if frame.kind == ACK:
        sender.take_ack(transfer, frame, now_s)
        return _send(state, index)
    if frame.kind == TIMER:
        return _wake(state, index) if now_s == transfer.timer_s else NOTHING
    if frame.kind == WAKE:
        transfer.woken = False
        return _send(state, index)
    if frame.kind == SYN:
        stamp_s = frame.stamp_s
        new_frame(state, SYN_ACK, index, state.paths[transfer.path].out, _SYN_BYTES).stamp_s = stamp_s
        forward(state, 0.0)
    elif frame.kind == SYN_ACK and transfer.stage == CONNECTING:
        sender.take_first_rtt(transfer, now_s - frame.stamp_s)
        transfer.stage, transfer.asks = ASKING, 0
        _send_back(state, index, OTHER, ACK_BYTES)
        _ask(state, index)
    elif frame.kind == REQUEST and transfer.stage == ASKING:
        _work(state, index)
    return NOTHING


@compiled_once
def _send(state: State, index: int) -> int:
    transfer = state.transfers[index]
    path = state.paths[transfer.path]
    if not path.is_direct:
        sender.send(state, index)
        is_spent = path.is_access and transfer.next_segment >= sender.segments_in(
            transfer, transfer.allowed_bytes
        )
    else:
        is_spent = transfer.done_bytes >= transfer.allowed_bytes
        _hand_over(state, index)
    if is_spent and transfer.stage == SENDING and transfer.allowed_bytes < transfer.size_bytes:
        had_wanted, transfer.has_wanted = transfer.has_wanted, True
        return NOTHING if had_wanted else WANTS
    return NOTHING


@compiled
def _hand_over(state: State, index: int) -> None:
    """To a viewer on the cache's own machine, whose bytes cross no link."""
    transfer, now_s = state.transfers[index], state.clock[0].now_s
    reach_bytes = min(sender.bytes_at_hand(state, transfer), transfer.done_bytes + _MOST_HANDED_BYTES)
    if transfer.stage == SENDING and transfer.ask_s == math.inf and reach_bytes > transfer.done_bytes:
        transfer.handed_bytes, transfer.updated_s = min(reach_bytes, transfer.mark_bytes), now_s
        frames = (transfer.handed_bytes - transfer.done_bytes) / PAYLOAD_BYTES
        transfer.ask_s = now_s + frames * state.paths[transfer.path].frame_s
        wake_by(state, index, transfer.ask_s)


@compiled_once
def _pass_on(state: State, index: int) -> int:
    """More has come in order."""
    transfer, now_s = state.transfers[index], state.clock[0].now_s
    child = transfer.first_child
    while child != NONE:
        if state.transfers[child].stage == SENDING:
            wake_sender(state, child, now_s)
        child = state.transfers[child].next_sibling
    if transfer.done_bytes >= transfer.size_bytes:
        transfer.stage, transfer.ask_s = IDLE, math.inf
        if transfer.unacknowledged:
            transfer.ack_s = now_s
            receiver.acknowledge_if_due(state, index)
        dismiss_viewers(state, transfer)
        detach(state, index)
        detach_children(state, transfer)
        put_back(state, index)
        return DONE
    if transfer.done_bytes >= transfer.mark_bytes:
        transfer.mark_bytes = math.inf
        return MARK
    return NOTHING


@compiled_once
def _wake(state: State, index: int) -> int:
    transfer, now_s = state.transfers[index], state.clock[0].now_s
    transfer.timer_s = math.inf
    if transfer.stage == STEADY:
        new_frame(state, OTHER, index, state.paths[transfer.path].out, FRAME_BYTES)
        forward(state, 0.0)
        wake_by(state, index, now_s + transfer.rtt_s)
        return NOTHING
    if now_s >= _gives_up_s(state, transfer):
        return SILENT
    if now_s >= transfer.ask_s:
        transfer.ask_s = math.inf
        if transfer.stage == SENDING:
            deliver(state, transfer, transfer.handed_bytes)
            wake_sender(state, index, now_s)
            return _pass_on(state, index)
        if transfer.stage == PARKED:
            _open(state, index)
        elif transfer.stage == WORKING:
            transfer.stage = SENDING
            _ask_relay(state, transfer)
        else:
            transfer.asks += 1
            _ask(state, index)
    if now_s >= transfer.deadline_s:
        sender.time_out(state, index)
    event = _send(state, index)
    receiver.acknowledge_if_due(state, index)
    wake_by(state, index, min(transfer.deadline_s, transfer.ask_s, _gives_up_s(state, transfer)))
    return event


@compiled
def _start_afresh(state: State, transfer: Row) -> None:
    """As a new connection, from the segment that is next in order."""
    transfer.life += 1
    transfer.is_reused = transfer.woken = False
    transfer.timer_s = transfer.ask_s = math.inf
    receiver.start(state, transfer)
    sender.start(transfer)


@compiled_once
def _open(state: State, index: int) -> None:
    transfer, now_s = state.transfers[index], state.clock[0].now_s
    if transfer.is_reused:
        receiver.wake_up(transfer, now_s)
    transfer.stage, transfer.heard_s, transfer.asks = ASKING if transfer.is_reused else CONNECTING, now_s, 0
    if state.paths[transfer.path].is_direct:
        _work(state, index)
    else:
        _ask(state, index)


@compiled_once
def _ask(state: State, index: int) -> None:
    """Send the SYN or the request, for the first time or again."""
    transfer, now_s = state.transfers[index], state.clock[0].now_s
    if transfer.stage == CONNECTING:
        _send_back(state, index, SYN, _SYN_BYTES)
        transfer.ask_s = now_s + _SYN_TIMEOUT_S * 2.0 ** max(0, transfer.asks - _LINEAR_SYNS)
    else:
        _send_back(state, index, REQUEST, _REQUEST_BYTES)
        transfer.ask_s = now_s + sender.timeout_s(transfer, transfer.asks)
    wake_by(state, index, min(transfer.ask_s, _gives_up_s(state, transfer)))


@compiled
def _work(state: State, index: int) -> None:
    clock, transfer = state.clock[0], state.transfers[index]
    transfer.stage = WORKING
    transfer.ask_s = clock.now_s + (clock.hit_s if state.paths[transfer.path].is_access else clock.fetch_s)
    wake_by(state, index, transfer.ask_s)


@compiled
def _ask_relay(state: State, transfer: Row) -> None:
    if transfer.parent != NONE and state.transfers[transfer.parent].stage == PARKED:
        _open(state, transfer.parent)


@compiled_once
def _send_back(state: State, index: int, kind: int, size_bytes: int) -> None:
    new_frame(state, kind, index, state.paths[state.transfers[index].path].back, size_bytes)
    forward(state, 0.0)


@compiled
def _gives_up_s(state: State, transfer: Row) -> float:
    is_listening = CONNECTING <= transfer.stage <= SENDING
    return float(transfer.heard_s + state.paths[transfer.path].timeout_s) if is_listening else math.inf
