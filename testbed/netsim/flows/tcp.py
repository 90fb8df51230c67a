"""The life of a connection: a handshake, then for each response one window a round trip, doubling.

Within a round a transfer sends at its fair share. If the window runs out before the round trip is over,
it pauses. A round trip includes the queues that other connections' windows keep at full limits.
"""

import math

from solvers.net.frames import HEADER_BYTES, INITIAL_WINDOW_FRAMES, LEAST_TIMEOUT_S, PAYLOAD_BYTES
from testbed.netsim.compiling import Row, compiled
from testbed.netsim.delivery import adopt, deliver, detach, detach_children, dismiss_viewers
from testbed.netsim.flows.agenda import schedule, unschedule
from testbed.netsim.flows.progress import goal_bytes, settle
from testbed.netsim.flows.sharing import (
    SLACK_BYTES,
    overtakes,
    plan_next_event,
    reshare,
    reshare_limit,
    start_sending,
    stop_sending,
)
from testbed.netsim.flows.state import State
from testbed.netsim.interface import DONE, MARK, NONE, NOTHING, UNFINISHED, WANTS
from testbed.netsim.pool import put_back, take, window_after_idle
from testbed.netsim.steps import rate_at

INITIAL_WINDOW_BYTES = INITIAL_WINDOW_FRAMES * PAYLOAD_BYTES
_MOST_STEPS = 1000
#: For each transfer. Drops fall with the square of the window, to under one frame in 2,500 beyond this.
_SHORT_QUEUE_BYTES = 64 * PAYLOAD_BYTES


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
    clock = state.clock[0]
    if not clock.free_rows:
        return NONE
    index = take(state, path, size_bytes, parent, skip_bytes, counts)
    transfer, at_s = state.transfers[index], max(at_s, clock.now_s)
    transfer.rate, transfer.heap_place = 0.0, NONE
    transfer.sending = transfer.parked = transfer.continues = False
    if not transfer.is_reused:
        transfer.window_bytes, transfer.carried_bytes, transfer.idle_since_s = INITIAL_WINDOW_BYTES, 0.0, at_s
    round_trips = 1 if transfer.is_reused else 2
    if state.paths[path].is_access:
        # Its bytes are timed as they leave the cache.
        schedule(state, index, at_s + (round_trips - 0.5) * state.paths[path].round_trip_s + clock.hit_s)
        return index
    if child != NONE:
        # Starting when the child could first receive, not when its request arrives, stands in for the
        # time that bytes take to travel on from the relay.
        at_s = state.transfers[child].event_s
        adopt(state, index, child)
    begin_round(state, transfer)
    round_trip_s, overflows = _round_trip(state, index)
    clock.begun += 1
    clock.at_full_queues += overflows
    schedule(state, index, at_s + round_trips * round_trip_s + clock.fetch_s)
    return index


@compiled
def advance(state: State, until_s: float) -> tuple[int, int, float, float]:
    """To `until_s`, or to the next event for Python: its kind, its transfer, the time and the first byte's.

    After many steps it is UNFINISHED, since Python handles no signal until it returns.
    """
    clock, steps = state.clock[0], 0
    while clock.heap_size:
        now_s = state.transfers[state.heap[0]].event_s
        if now_s > until_s or now_s == math.inf:
            break
        if (steps := steps + 1) > _MOST_STEPS:
            return UNFINISHED, NONE, clock.now_s, 0.0
        index: int = state.heap[0]
        clock.now_s = now_s
        event = _go_on(state, index)
        if event != NOTHING:
            return event, index, now_s, state.transfers[index].first_s
    if until_s < math.inf:
        clock.now_s = until_s
    return NOTHING, NONE, clock.now_s, 0.0


@compiled
def begin_round(state: State, transfer: Row) -> None:
    """After a pause. The headers have a frame of their own."""
    clock, path = state.clock[0], state.paths[transfer.path]
    if clock.restarts_when_idle:
        idle_s, timeout_s = clock.now_s - transfer.idle_since_s, LEAST_TIMEOUT_S + path.round_trip_s
        transfer.window_bytes = window_after_idle(
            transfer.window_bytes, INITIAL_WINDOW_BYTES, max(idle_s, 0.0), timeout_s
        )
    transfer.round_end_bytes = transfer.done_bytes or HEADER_BYTES - PAYLOAD_BYTES
    transfer.first_window_bytes = transfer.window_bytes - transfer.done_bytes
    _extend_round(transfer, path)


@compiled
def start_again(state: State, index: int) -> None:
    """After a pause like that of a handshake, send the rest from the initial window up."""
    transfer = state.transfers[index]
    transfer.window_bytes = INITIAL_WINDOW_BYTES
    begin_round(state, transfer)
    schedule(state, index, state.clock[0].now_s + 2 * _round_trip(state, index)[0] + state.clock[0].fetch_s)


@compiled
def _go_on(state: State, index: int) -> int:
    """Returns the event for Python, if any."""
    transfer = state.transfers[index]
    if not transfer.sending:
        if transfer.allowed_bytes <= 0:
            schedule(state, index, math.inf)
            return WANTS
        _resume(state, index)
    elif transfer.changes_rate:
        limit = state.limits[state.paths[transfer.path].slowest]
        _take_rate(state, limit)
        reshare_limit(state, limit)
    elif transfer.catches_up:
        parent = state.transfers[transfer.parent]
        settle(state, parent)
        deliver(state, transfer, min(parent.done_bytes - transfer.skip_bytes, goal_bytes(transfer)))
        reshare(state, index)
    else:
        deliver(state, transfer, goal_bytes(transfer))
        return _reach_goal(state, index)
    return NOTHING


@compiled
def _reach_goal(state: State, index: int) -> int:
    """A fetch's own mark is where a transfer that it feeds has been waiting for it."""
    transfer = state.transfers[index]
    if transfer.done_bytes >= transfer.size_bytes:
        _close(state, index)
        return DONE
    if transfer.done_bytes >= transfer.mark_bytes:
        transfer.mark_bytes = math.inf
        plan_next_event(state, index)
        _wake_children(state, transfer)
        return MARK if state.paths[transfer.path].is_access else NOTHING
    if transfer.done_bytes >= transfer.allowed_bytes:
        transfer.idle_since_s = state.clock[0].now_s
        stop_sending(state, index)
        schedule(state, index, math.inf)
        return WANTS
    _end_round(state, index)
    return NOTHING


@compiled
def _resume(state: State, index: int) -> None:
    transfer = state.transfers[index]
    settle(state, transfer)
    _take_rate(state, state.limits[state.paths[transfer.path].slowest])
    tokens_bytes = 0.0 if transfer.parked else _tokens_bytes(state, transfer.path)
    reach_bytes = min(goal_bytes(transfer), transfer.done_bytes + tokens_bytes)
    transfer.parked = False
    if transfer.parent != NONE:
        parent, needed_bytes = state.transfers[transfer.parent], transfer.done_bytes + transfer.skip_bytes
        settle(state, parent)
        is_behind = parent.done_bytes < needed_bytes - SLACK_BYTES
        if is_behind or (not parent.sending and parent.done_bytes == 0):
            transfer.parked, transfer.continues = True, False
            schedule(state, index, math.inf)
            if is_behind and needed_bytes < parent.mark_bytes:
                parent.mark_bytes = needed_bytes
                if parent.sending:
                    plan_next_event(state, transfer.parent)
            return
        reach_bytes = min(reach_bytes, parent.done_bytes - transfer.skip_bytes)
    if not transfer.continues:
        transfer.round_start_s = state.clock[0].now_s if reach_bytes > transfer.done_bytes else math.nan
    transfer.continues = False
    deliver(state, transfer, reach_bytes)
    start_sending(state, index)
    _wake_children(state, transfer)


@compiled
def _wake_children(state: State, transfer: Row) -> None:
    child = transfer.first_child
    while child != NONE:
        if state.transfers[child].parked:
            schedule(state, child, state.clock[0].now_s)
        child = state.transfers[child].next_sibling


@compiled
def _take_rate(state: State, limit: Row) -> None:
    if limit.until_s <= state.clock[0].now_s:
        limit.rate, limit.until_s = rate_at(state.steps, limit, state.clock[0].now_s)


@compiled
def _extend_round(transfer: Row, path: Row) -> None:
    is_ample = transfer.window_bytes >= path.ample_window_bytes
    transfer.round_end_bytes += math.inf if is_ample else transfer.window_bytes


@compiled
def _end_round(state: State, index: int) -> None:
    transfer, now_s = state.transfers[index], state.clock[0].now_s
    path = state.paths[transfer.path]
    transfer.window_bytes *= 2
    if transfer.carried_bytes + transfer.done_bytes > path.lossless_bytes:
        transfer.window_bytes = min(transfer.window_bytes, path.lossy_window_bytes)
    _extend_round(transfer, path)
    next_round_s = transfer.round_start_s + _round_trip(state, index)[0]
    if next_round_s > now_s:
        stop_sending(state, index)
        schedule(state, index, next_round_s)
    else:
        transfer.round_start_s = now_s
        plan_next_event(state, index)
        if overtakes(state, transfer):
            # Its rounds may end at the same bytes as its parent's, and then it has caught up at this moment.
            reshare(state, index)


@compiled
def _close(state: State, index: int) -> None:
    """As in Linux, the window grows to at most twice what was in flight."""
    transfer = state.transfers[index]
    path = state.paths[transfer.path]
    last_bytes = min(
        transfer.done_bytes - transfer.round_end_bytes + transfer.window_bytes, transfer.done_bytes
    )
    transfer.window_bytes = min(max(transfer.window_bytes, 2 * last_bytes), path.kept_window_bytes)
    transfer.carried_bytes += transfer.done_bytes
    if transfer.carried_bytes > path.lossless_bytes:
        transfer.window_bytes = min(transfer.window_bytes, path.lossy_window_bytes)
    transfer.window_bytes = max(transfer.window_bytes, 2.0 * PAYLOAD_BYTES)
    dismiss_viewers(state, transfer)
    _wake_children(state, transfer)
    unschedule(state, index)
    stop_sending(state, index)
    detach_children(state, transfer)
    detach(state, index)
    put_back(state, index)


@compiled
def _tokens_bytes(state: State, path: int) -> float:
    """What the token bucket of an idle path lets through at once."""
    for hop in range(state.paths[path].length):
        if state.limits[state.path_limits[path, hop]].full:
            return 0.0
    slowest = state.limits[state.paths[path].slowest]
    if slowest.first_member != NONE:
        return 0.0
    return float(min(slowest.burst_bytes, (state.clock[0].now_s - slowest.idle_since_s) * slowest.rate))


@compiled
def _round_trip(state: State, index: int) -> tuple[float, bool]:
    """Its time, and whether a queue on the way out is full and short."""
    path, overflows = state.transfers[index].path, False
    total_s: float = state.paths[path].round_trip_s
    for hop in range(state.paths[path].length):
        which = state.path_limits[path, hop]
        limit, queue_s = state.limits[which], _queue_s(state, which, index)
        total_s += queue_s
        is_short = limit.queue_bytes < (limit.members + 1) * _SHORT_QUEUE_BYTES
        overflows |= is_short and 0 < queue_s >= limit.queue_bytes / limit.rate
        if limit.reverse != NONE:
            total_s += _queue_s(state, limit.reverse, index)
    return total_s, overflows


@compiled
def _queue_s(state: State, which: int, asker: int) -> float:
    """The wait behind other transfers at one limit."""
    limit = state.limits[which]
    queued_bytes = 0.0
    member = limit.first_member if limit.full else NONE
    while member != NONE and queued_bytes < limit.queue_bytes:
        index = state.members[member].transfer
        if index != asker and state.transfers[index].bottleneck == which:
            queued_bytes += _backlog_bytes(state, state.transfers[index])
        member = state.members[member].next
    return float(min(queued_bytes, limit.queue_bytes) / limit.rate)


@compiled
def _backlog_bytes(state: State, transfer: Row) -> float:
    """The part of a transfer's window that the wires do not hold, and that therefore waits in a queue."""
    done_bytes = transfer.done_bytes + transfer.rate * (state.clock[0].now_s - transfer.updated_s)
    window_bytes = min(transfer.first_window_bytes + done_bytes, 2 * transfer.window_bytes)
    on_wires_bytes = transfer.rate * state.paths[transfer.path].round_trip_s
    return float(max(0.0, min(window_bytes, transfer.size_bytes - done_bytes) - on_wires_bytes))
