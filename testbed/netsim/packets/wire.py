"""Frames in order of time, and their way through token buckets, queues and wires.

A queue is first in, first out, so a frame's departure is known as it joins: each limit costs it one event.
"""

import math

from testbed.netsim.compiling import Row, Table, compiled, compiled_once
from testbed.netsim.packets.state import TIMER, WAKE, State
from testbed.netsim.steps import bytes_by, time_of


@compiled
def spare_frame(state: State) -> Row:
    """The one that was last taken off the heap, and that `forward` sends."""
    return state.frames[state.heap[state.clock[0].heap_size].frame]


@compiled
def new_frame(state: State, kind: int, index: int, hop: int, size_bytes: int) -> Row:
    frame = spare_frame(state)
    frame.kind, frame.transfer, frame.life = kind, index, state.transfers[index].life
    frame.hop, frame.size_bytes, frame.stamp_s = hop, size_bytes, state.clock[0].now_s
    return frame


@compiled
def forward(state: State, extra_s: float) -> None:
    """Offer the spare frame to its next limit, which may drop or lose it."""
    frame, now_s = spare_frame(state), state.clock[0].now_s
    limit = state.limits[state.hops[frame.hop]]
    if limit.steps:
        if not _join_traced(state.steps, limit, now_s, frame.size_bytes):
            return
    elif limit.clear_s - now_s > (limit.queue_bytes - frame.size_bytes) * limit.s_per_byte:
        return
    else:
        limit.clear_s = max(limit.clear_s, now_s - limit.burst_s) + frame.size_bytes * limit.s_per_byte
    limit.taken_bytes += frame.size_bytes
    if not (limit.loss and uniform(state) < limit.loss):
        frame.hop += 1
        _push(state.clock[0], state.heap, max(now_s, limit.clear_s) + limit.delay_s + extra_s)


@compiled_once
def _join_traced(steps: Table, limit: Row, now_s: float, size_bytes: int) -> bool:
    """The same bucket and queue, counted in the bytes that the trace has let through."""
    now_bytes = bytes_by(steps, limit, now_s)
    clear_bytes = now_bytes - limit.burst_s / limit.s_per_byte
    if limit.clear_s > -math.inf:
        clear_bytes = max(clear_bytes, bytes_by(steps, limit, limit.clear_s))
    if clear_bytes - now_bytes > limit.queue_bytes - size_bytes:
        return False
    limit.clear_s = time_of(steps, limit, clear_bytes + size_bytes)
    return True


@compiled
def wake_by(state: State, index: int, time_s: float) -> None:
    """A connection's timers share one event, which is moved only if it would come too late."""
    if time_s < state.transfers[index].timer_s:
        state.transfers[index].timer_s = time_s
        new_frame(state, TIMER, index, 0, 0)
        _push(state.clock[0], state.heap, time_s)


@compiled
def wake_sender(state: State, index: int, time_s: float) -> None:
    """Unless it is to be woken already.

    Moving its timer for this would leave a spent event in the heap each time.
    """
    if not state.transfers[index].woken:
        state.transfers[index].woken = True
        new_frame(state, WAKE, index, 0, 0)
        _push(state.clock[0], state.heap, time_s)


@compiled
def uniform(state: State) -> float:
    """From 0 to 1, by the high bits of Knuth's 64-bit linear congruential generator."""
    clock = state.clock[0]
    clock.random = clock.random * 6364136223846793005 + 1442695040888963407
    return float((clock.random >> 11) * 2.0**-53 + 0.5)


@compiled
def pop(state: State) -> None:
    """Make the earliest frame the spare one."""
    heap, clock = state.heap, state.clock[0]
    size = clock.heap_size = clock.heap_size - 1
    earliest, last, place = heap[0].frame, heap[size], 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size and _is_before(heap[child + 1], heap[child]):
            child += 1
        if _is_before(last, heap[child]):
            break
        heap[place] = heap[child]
        place = child
    heap[place] = last
    heap[size].frame = earliest


@compiled_once
def _push(clock: Row, heap: Row, time_s: float) -> None:
    place = clock.heap_size
    frame = heap[place].frame
    clock.heap_size += 1
    clock.events += 1
    while place and heap[(place - 1) >> 1].time_s > time_s:
        heap[place] = heap[(place - 1) >> 1]
        place = (place - 1) >> 1
    heap[place].time_s, heap[place].order, heap[place].frame = time_s, clock.events, frame


@compiled
def _is_before(one: Row, other: Row) -> bool:
    return bool((one.time_s < other.time_s) | ((one.time_s == other.time_s) & (one.order < other.order)))
