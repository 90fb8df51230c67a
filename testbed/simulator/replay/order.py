"""The orders in which a cache keeps its objects: queues as rings of cells, and a heap by worth."""

from testbed.netsim.compiling import Row, compiled, compiled_once, prefetch
from testbed.simulator.replay.state import ABSENT, State


@compiled
def size_of(state: State, site: int, cell: int) -> int:
    return int(state.size_bytes[cell - state.sites[site].first])


@compiled
def oldest(state: State, site: int, queue: int) -> int:
    return int(state.cells[_head(state, site, queue)].newer)


@compiled
def is_empty(state: State, site: int, queue: int) -> bool:
    return oldest(state, site, queue) == _head(state, site, queue)


@compiled
def push(state: State, site: int, queue: int, cell: int) -> None:
    _link(state.cells, _head(state, site, queue), cell)
    state.cells[cell].queue = queue
    state.queue_bytes[site, queue] += size_of(state, site, cell)


@compiled
def take(state: State, site: int, cell: int) -> int:
    """Out of its queue. Returns the cell."""
    _unlink(state.cells, cell)
    # The next to go, and its neighbour.
    newer = state.cells[cell].newer
    prefetch(state.size_bytes, newer - state.sites[site].first)
    prefetch(state.cells, state.cells[newer].newer)
    state.queue_bytes[site, state.cells[cell].queue] -= size_of(state, site, cell)
    state.cells[cell].queue = ABSENT
    return cell


@compiled
def take_oldest(state: State, site: int, queue: int) -> int:
    return take(state, site, oldest(state, site, queue))


@compiled
def renew(state: State, site: int, cell: int) -> None:
    """Make it the newest of its queue."""
    _unlink(state.cells, cell)
    _link(state.cells, _head(state, site, state.cells[cell].queue), cell)


@compiled
def trim(state: State, site: int, queue: int, limit_bytes: int) -> None:
    while state.queue_bytes[site, queue] > limit_bytes:
        take_oldest(state, site, queue)


@compiled
def rank(state: State, site: int, cell: int, worth: float) -> None:
    """Of equals, the one whose worth was set longest ago is lowest."""
    own = state.sites[site]
    own.updates += 1
    if state.cells[cell].queue == ABSENT:
        state.cells[cell].older = own.ranked
        own.ranked += 1
    _sift(state.ranks[own.first : own.first + own.ranked], state.cells, cell, worth, own.updates)


@compiled
def take_lowest(state: State, site: int) -> int:
    """The cache's `clock` becomes its worth."""
    own = state.sites[site]
    own.ranked -= 1
    lowest, last = state.ranks[own.first], state.ranks[own.first + own.ranked]
    cell, own.clock = lowest.cell, lowest.worth
    state.cells[last.cell].older, state.cells[cell].queue = 0, ABSENT
    if own.ranked:
        _sift(
            state.ranks[own.first : own.first + own.ranked], state.cells, last.cell, last.worth, last.update
        )
    return int(cell)


@compiled_once
def _sift(heap: Row, cells: Row, cell: int, worth: float, update: int) -> None:
    place = cells[cell].older
    while True:
        other = (place - 1) >> 1
        if place == 0 or _is_below(heap[other], worth, update):
            other = 2 * place + 1
            if other + 1 < len(heap) and _is_below(heap[other + 1], heap[other].worth, heap[other].update):
                other += 1
            if other >= len(heap) or not _is_below(heap[other], worth, update):
                break
        heap[place] = heap[other]
        cells[heap[place].cell].older = place
        place = other
    heap[place].worth, heap[place].update, heap[place].cell = worth, update, cell
    cells[cell].older = place


@compiled
def _is_below(entry: Row, worth: float, update: int) -> bool:
    return bool(entry.worth < worth or (entry.worth == worth and entry.update < update))


@compiled
def _head(state: State, site: int, queue: int) -> int:
    return int(state.sites[site].first + state.rules[0].objects + queue)


@compiled
def _link(cells: Row, head: int, cell: int) -> None:
    newest = cells[head].older
    cells[cell].older, cells[cell].newer = newest, head
    cells[newest].newer = cells[head].older = cell


@compiled
def _unlink(cells: Row, cell: int) -> None:
    older, newer = cells[cell].older, cells[cell].newer
    cells[older].newer, cells[newer].older = newer, older
