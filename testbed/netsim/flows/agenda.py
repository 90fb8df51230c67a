"""Transfers in order of their next event: a binary heap that knows where each one is."""

from testbed.netsim.compiling import compiled
from testbed.netsim.flows.state import State
from testbed.netsim.interface import NONE


@compiled
def schedule(state: State, transfer: int, event_s: float) -> None:
    state.transfers[transfer].event_s = event_s
    place = state.transfers[transfer].heap_place
    if place == NONE:
        place = state.clock[0].heap_size
        state.clock[0].heap_size += 1
    _sift(state, transfer, place)


@compiled
def unschedule(state: State, transfer: int) -> None:
    clock = state.clock[0]
    place = state.transfers[transfer].heap_place
    state.transfers[transfer].heap_place = NONE
    clock.heap_size -= 1
    if place < clock.heap_size:
        _sift(state, state.heap[clock.heap_size], place)


@compiled
def _sift(state: State, transfer: int, place: int) -> None:
    """Put a transfer where it belongs, starting from the hole at `place`."""
    heap, transfers, size = state.heap, state.transfers, state.clock[0].heap_size
    event_s = transfers[transfer].event_s
    while True:
        other = (place - 1) // 2
        if place == 0 or transfers[heap[other]].event_s <= event_s:
            other = 2 * place + 1
            if other + 1 < size and transfers[heap[other + 1]].event_s < transfers[heap[other]].event_s:
                other += 1
            if other >= size or transfers[heap[other]].event_s >= event_s:
                break
        heap[place] = heap[other]
        transfers[heap[place]].heap_place = place
        place = other
    heap[place] = transfer
    transfers[transfer].heap_place = place
