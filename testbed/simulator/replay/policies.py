"""The built-in eviction policies, step for step as `solvers.eviction` has and explains them."""

from solvers.eviction.s3fifo import HITS_TO_STAY, MAX_HITS
from testbed.netsim.compiling import compiled
from testbed.netsim.interface import NONE
from testbed.simulator.replay.order import (
    is_empty,
    oldest,
    push,
    rank,
    renew,
    size_of,
    take,
    take_lowest,
    take_oldest,
    trim,
)
from testbed.simulator.replay.state import (
    ABSENT,
    ARC,
    CLOCK,
    DYNSIMPLE,
    FIRST,
    FIRST_GHOSTS,
    GDSF,
    LFU,
    LRU,
    S3FIFO,
    SECOND,
    SECOND_GHOSTS,
    SIEVE,
    State,
)


@compiled
def holds(state: State, site: int, key: int) -> bool:
    first = state.sites[site].first
    return bool(first != NONE and FIRST <= state.cells[first + key].queue <= SECOND)


@compiled
def request(state: State, site: int, key: int) -> bool:
    policy, cell = state.rules[0].policy, state.sites[site].first + key
    if not holds(state, site, key):
        if policy == DYNSIMPLE and state.sites[site].first != NONE:
            state.cells[cell].count += 1
        return False
    if policy == LRU:
        renew(state, site, cell)
    elif policy == S3FIFO:
        state.cells[cell].count = min(state.cells[cell].count + 1, MAX_HITS)
    elif policy == ARC:
        push(state, site, SECOND, take(state, site, cell))
    elif policy >= LFU:
        state.cells[cell].count += 1
        _rank(state, site, cell)
    elif policy in (CLOCK, SIEVE):
        state.cells[cell].count = 1
    return True


@compiled
def insert(state: State, site: int, key: int) -> None:
    own, policy, size_bytes = state.sites[site], state.rules[0].policy, state.size_bytes[key]
    if size_bytes > own.capacity_bytes or holds(state, site, key):
        return
    cell = own.first + key
    returns_from = state.cells[cell].queue
    if policy == ARC:
        _adapt_arc(state, site, size_bytes, returns_from)
    if returns_from != ABSENT:
        take(state, site, cell)
    while own.used_bytes + size_bytes > own.capacity_bytes:
        victim = _take_victim(state, site, size_bytes, returns_from) - own.first
        own.used_bytes -= state.size_bytes[victim]
        if len(state.copies):
            state.copies[victim] -= 1
    own.used_bytes += size_bytes
    if len(state.copies):
        state.copies[key] += 1
    if policy != DYNSIMPLE:
        state.cells[cell].count = policy == GDSF
    if policy >= LFU:
        _rank(state, site, cell)
        state.cells[cell].queue = FIRST
    else:
        push(state, site, own.hand if returns_from == ABSENT else SECOND, cell)


@compiled
def _take_victim(state: State, site: int, size_bytes: int, returns_from: int) -> int:
    policy = state.rules[0].policy
    if policy >= LFU:
        return take_lowest(state, site)
    if policy == ARC:
        return _arc_victim(state, site, size_bytes, returns_from)
    if policy == SIEVE:
        return _sieve_victim(state, site)
    victim = _small_victim(state, site) if policy == S3FIFO else NONE
    if victim != NONE:
        return victim
    # CLOCK, and S3-FIFO's main queue. LRU and FIFO count no hits.
    queue = SECOND if policy == S3FIFO else FIRST
    victim = oldest(state, site, queue)
    while state.cells[victim].count:
        state.cells[victim].count -= 1
        renew(state, site, victim)
        victim = oldest(state, site, queue)
    return take(state, site, victim)


@compiled
def _rank(state: State, site: int, cell: int) -> None:
    policy, worth = state.rules[0].policy, float(state.cells[cell].count)
    if policy != LFU:
        worth /= max(size_of(state, site, cell), 1)
    rank(state, site, cell, state.sites[site].clock + worth if policy == GDSF else worth)


@compiled
def _sieve_victim(state: State, site: int) -> int:
    """The `hand` is the queue of those that are ahead of it."""
    own = state.sites[site]
    while True:
        cell = take_oldest(state, site, own.hand)
        visited, state.cells[cell].count = state.cells[cell].count, 0
        if visited:
            push(state, site, FIRST + SECOND - own.hand, cell)
        if is_empty(state, site, own.hand):
            own.hand = FIRST + SECOND - own.hand
        if not visited:
            return cell


@compiled
def _small_victim(state: State, site: int) -> int:
    main_bytes = state.sites[site].capacity_bytes - state.sites[site].capacity_bytes // 10
    if state.queue_bytes[site, SECOND] > main_bytes:
        return NONE
    while not is_empty(state, site, FIRST):
        cell = take_oldest(state, site, FIRST)
        if state.cells[cell].count < HITS_TO_STAY:
            push(state, site, FIRST_GHOSTS, cell)
            trim(state, site, FIRST_GHOSTS, main_bytes)
            return cell
        state.cells[cell].count = 0
        push(state, site, SECOND, cell)
    return NONE


@compiled
def _adapt_arc(state: State, site: int, size_bytes: int, found_in: int) -> None:
    own, queue_bytes = state.sites[site], state.queue_bytes[site]
    if 0 < size_bytes < own.page_bytes:
        own.page_bytes = size_bytes
    if found_in != ABSENT:
        other_bytes = queue_bytes[FIRST_GHOSTS + SECOND_GHOSTS - found_in]
        step_bytes = own.page_bytes * max(other_bytes / max(queue_bytes[found_in], 1), 1.0)
        moved_bytes = own.target_bytes + (step_bytes if found_in == FIRST_GHOSTS else -step_bytes)
        own.target_bytes = min(max(moved_bytes, 0.0), own.capacity_bytes)


@compiled
def _arc_victim(state: State, site: int, size_bytes: int, returns_from: int) -> int:
    own, queue_bytes = state.sites[site], state.queue_bytes[site]
    if returns_from == ABSENT:
        ghost_bytes = queue_bytes[FIRST_GHOSTS] + queue_bytes[SECOND_GHOSTS]
        if queue_bytes[FIRST] + queue_bytes[FIRST_GHOSTS] + size_bytes > own.capacity_bytes:
            if is_empty(state, site, FIRST_GHOSTS):
                return take_oldest(state, site, FIRST)
            take_oldest(state, site, FIRST_GHOSTS)
        elif own.used_bytes + ghost_bytes >= 2 * own.capacity_bytes and not is_empty(
            state, site, SECOND_GHOSTS
        ):
            take_oldest(state, site, SECOND_GHOSTS)
    excess_bytes = queue_bytes[FIRST] - own.target_bytes
    is_long = excess_bytes > 0 or (excess_bytes == 0 and returns_from == SECOND_GHOSTS)
    from_first = (is_long and not is_empty(state, site, FIRST)) or is_empty(state, site, SECOND)
    cell = take_oldest(state, site, FIRST if from_first else SECOND)
    ghosts = FIRST_GHOSTS if from_first else SECOND_GHOSTS
    push(state, site, ghosts, cell)
    trim(state, site, ghosts, 2 * own.capacity_bytes)
    return cell
