"""One cache: what is a hit, what may be joined, what is kept and what makes way.

It moves no bytes and reads no clock. The daemon and the simulator tell it of requests and of fetches, and
it tells them what it has stored and dropped.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Generic, Literal, TypeAlias, TypeVar

from solvers.answers import is_plugin_code, yes_or_no
from solvers.cache.ahead import Ahead
from solvers.cache.filters import Filter
from solvers.cache.prefix import PrefixFirst
from solvers.cache.rules import CacheRules
from solvers.cache.spare_room import SpareRoom
from solvers.eviction.base import EvictionPolicy
from solvers.messages import Order
from solvers.strategy import KEEP, Keep

#: How many of a plan's copies one cache fetches at a time.
COPIES_AT_ONCE = 4

Fetch = TypeVar("Fetch")
#: Told of each key that comes (True) or goes (False).
OnChange: TypeAlias = Callable[[int, bool], None]
Ending: TypeAlias = Literal["done", "failed", "rejected"]

#: A range that starts no further than this beyond the bytes at hand waits for those before it.
NEAR_BYTES = 1 << 18


@dataclass(frozen=True, eq=False)
class CacheState:
    """All that a cache knows, but for its fetches under way.

    A plan's copies among those are `to_copy` again.
    """

    policy: EvictionPolicy
    filter: Filter | None
    expires_s: dict[int, float]
    order: Order | None
    wanted: set[int]
    to_copy: list[int]


class Cache(Generic[Fetch]):
    """Everything goes by cache key. A `Fetch` is whatever the driver uses to follow one."""

    def __init__(
        self, rules: CacheRules, site: int, on_change: OnChange | None = None, state: CacheState | None = None
    ) -> None:
        strategy, own = rules.strategy, rules.strategy.network.sites[site]
        state = state or CacheState(
            rules.new_policy(own.capacity_bytes), rules.new_filter(), {}, None, set(), []
        )
        self.policy = policy = state.policy
        policy.report_removal = self._gone
        #: The fetches under way that a request may join.
        self.fetches: dict[int, Fetch] = {}
        self.ahead: Ahead[Fetch] = Ahead(strategy.catalogue, rules.prefetch)
        #: The latest order, without its fetches. With `expires_s` and the files, it outlives a restart.
        self.order, self.expires_s = state.order, state.expires_s
        #: The plan's copies that are on their way, and whether each has a fetch of its own.
        self.copying: dict[int, bool] = {}
        self._to_copy = deque(state.to_copy)
        #: Stored whatever the strategy says, if they fit without evicting.
        self.wanted = state.wanted
        self._strategy = strategy
        self._size_bytes = rules.size_bytes
        self._filter, self._prefixes = state.filter, rules.prefixes or ()
        self._ttl_s = own.ttl_s
        self._on_change = on_change
        #: Whether the eviction policy is all there is to this cache.
        self.is_plain = False
        #: Take a viewer's request, and say whether it is a hit.
        self.request: Callable[[int, float], bool] = self._request
        #: The same for another cache's. None turns it away.
        self.request_from_peer: Callable[[int, float], bool | None] = self._request_from_peer
        if not (
            self._filter
            or self.expires_s
            or is_plugin_code(policy.request)
            or isinstance(policy, SpareRoom | PrefixFirst)
        ):
            # The simulator's hot path: with nothing to add, these go straight to the policy.
            self.request = policy.request
            if strategy.relays and strategy.counts_peers:
                self.request_from_peer = policy.request
            self.is_plain = not on_change and self._ttl_s == math.inf

    def offers(self, key: int) -> bool:
        """Whether another cache's request would be taken. It changes nothing."""
        return self._strategy.relays or key in self.policy.sizes

    def begin_fetch(self, key: int, fetch: Fetch) -> None:
        if self._strategy.joins_fetches:
            self.fetches[key] = fetch

    def claim(self, key: int) -> Fetch | None:
        """For a viewer's miss with nothing to join: the fetch that was begun ahead, if there is one."""
        return None if key in self.fetches else self.ahead.take(key)

    def lacks(self, key: int) -> bool:
        """Whether it takes a new fetch to have this file ready."""
        return not (key in self.policy.sizes or key in self.fetches or key in self.ahead)

    def end_fetch(self, key: int, ending: Ending = "done") -> bool:
        """If it is done, `offer` comes first. Returns whether it was one of a plan's copies.

        A copy that fails cancels those that have not begun.
        """
        self.fetches.pop(key, None)
        if key not in self.copying:
            return False
        had_its_own = self.copying.pop(key)
        if ending == "failed":
            self._to_copy.clear()
        elif ending == "rejected" and not had_its_own:
            self._to_copy.appendleft(key)
        return True

    def wants(self, key: int, keep: Keep | None) -> bool:
        """Whether it is worth fetching a file only to offer it."""
        fits = self._size_bytes[key] <= self.policy.capacity_bytes
        return fits and key not in self.policy and (keep is not None or key in self.wanted)

    def passes_on(self, key: int, part: range, reach_bytes: int | None, best: Keep | None) -> bool:
        """Whether a missed range is fetched by itself, rather than taken from a fetch of the whole file.

        `reach_bytes` is how far such a fetch under way has come or has been asked for, and `best` is the most
        that the strategy may say for a copy.
        """
        if reach_bytes is not None:
            return part.start > reach_bytes + NEAR_BYTES
        return part.start > NEAR_BYTES or (part.stop < self._size_bytes[key] and not self.wants(key, best))

    def offer(self, key: int, keep: Keep | None, now_s: float) -> None:
        """A file has arrived, and `keep` is what the strategy says of it."""
        policy, size_bytes = self.policy, self._size_bytes[key]
        if key in self.wanted:
            keep = KEEP if policy.used_bytes + size_bytes <= policy.capacity_bytes else None
        elif (
            keep
            and (self._filter or keep.room)
            and not (self._admits(key, now_s) and self._make_room(key, keep))
        ):
            return
        if keep is None or not policy.capacity_bytes:
            return
        if self.is_plain and keep is KEEP:
            policy.insert(key, size_bytes, now_s)
        else:
            self._store(key, now_s, now_s + (self._ttl_s if keep is KEEP else min(self._ttl_s, keep.ttl_s)))

    def drop(self, *keys: int) -> None:
        for key in keys:
            if key in self.policy:
                self.policy.remove(key)

    def withdraw(self, *keys: int) -> None:
        """Drop these on the controller's order, so that they are no longer `wanted` either."""
        self.drop(*keys)
        self.wanted.difference_update(keys)

    @property
    def free_bytes(self) -> int:
        return self.policy.capacity_bytes - self.policy.used_bytes

    def follow(self, order: Order, now_s: float) -> None:
        """Drop what a new plan has no room for, and give up the copies ordered for the last one."""
        policy, planned = self.policy, {key: self._size_bytes[key] for key in order.planned}
        if order.capacity_bytes is not None:
            policy.capacity_bytes = order.capacity_bytes
        if isinstance(policy, SpareRoom):
            policy.reserve(planned, now_s)
        else:
            self.drop(*(key for key in policy.sizes if key not in planned))
        self.wanted = {*order.keep, *(key for key in planned if key in policy.sizes or key in self.copying)}
        self._to_copy = deque(order.fetch)
        self.order = Order(order.planned, order.keep, (), policy.capacity_bytes)

    def keep_on_request(self, keys: Iterable[int]) -> None:
        self.wanted = {*keys, *self.wanted.intersection(self.copying)}

    def resize(self, capacity_bytes: int) -> None:
        self.policy.capacity_bytes = capacity_bytes
        self.order = replace(self.order or Order(), capacity_bytes=capacity_bytes)

    def order_copies(self, keys: Iterable[int]) -> None:
        self._to_copy.extend(keys)

    def copies_to_fetch(self) -> Iterator[int]:
        """The copies for which a fetch is to begin now. One that is being fetched already joins that."""
        while self._to_copy and len(self.copying) < COPIES_AT_ONCE:
            if (key := self._to_copy.popleft()) not in self.policy and key not in self.copying:
                self.wanted.add(key)
                self.copying[key] = key not in self.fetches
                if self.copying[key]:
                    yield key

    def take_copies_at_once(self, now_s: float) -> int:
        """As if all that were ordered had arrived. Returns their bytes."""
        missing = [key for key in self._to_copy if key not in self.policy.sizes]
        self._to_copy.clear()
        self.wanted.update(missing)
        for key in missing:
            self.offer(key, None, now_s)
        return sum(self._size_bytes[key] for key in missing)

    def hand_over(self) -> CacheState:
        """For another core to go on from. This one must not be used again."""
        self.policy.report_removal = None
        to_copy = [*self.copying, *self._to_copy]
        return CacheState(self.policy, self._filter, self.expires_s, self.order, self.wanted, to_copy)

    def recover(self, order: Order | None, files: Iterable[tuple[int, float]], now_s: float) -> None:
        """After a restart. `files` are the keys on the disk, oldest first, and when each expires."""
        if order:
            self.follow(order, now_s)
        for key, expires_s in files:
            self._store(key, now_s, expires_s)
        self.wanted.update(key for key in (order.planned if order else ()) if key in self.policy)

    def _request(self, key: int, now_s: float) -> bool:
        self._expire(key, now_s)
        if self._filter:
            self._filter.on_request(key, now_s)
        if not yes_or_no(self.policy.request(key, now_s), self.policy, "request"):
            return False
        return key in self.policy.sizes

    def _request_from_peer(self, key: int, now_s: float) -> bool | None:
        """A holder whose copy turns out to be stale fetches it again, as a relay would."""
        if not self.offers(key):
            return None
        if self._strategy.counts_peers:
            hit = self.request(key, now_s)
        else:
            self._expire(key, now_s)
            hit = key in self.policy.sizes
        # Two stale holders must not wait for each other.
        return hit if hit or self._strategy.relays or key not in self.fetches else None

    def _expire(self, key: int, now_s: float) -> None:
        if self.expires_s.get(key, math.inf) < now_s:
            self.policy.remove(key)

    def _admits(self, key: int, now_s: float) -> bool:
        if not self._filter or key in self.policy or self._size_bytes[key] > self.policy.capacity_bytes:
            return True
        if key in self._prefixes:
            return True
        answer = self._filter.admits(key, self._size_bytes[key], self.policy, now_s)
        return yes_or_no(answer, self._filter, "admits")

    def _make_room(self, key: int, keep: Keep) -> bool:
        """Drop what the strategy wants dropped before the policy has a say. False if it declines the file."""
        if keep.room is None or key in self.policy:
            return True
        victims = keep.room.victims(self.policy, self._size_bytes[key])
        self.drop(*victims or ())
        return victims is not None

    def _store(self, key: int, now_s: float, expires_s: float) -> None:
        for victim in self.policy.insert(key, self._size_bytes[key], now_s):
            self._gone(victim)
        if key in self.policy.sizes:
            if expires_s < math.inf:
                self.expires_s[key] = expires_s
                self.request, self.request_from_peer = self._request, self._request_from_peer
                self.is_plain = False
            if self._on_change:
                self._on_change(key, True)

    def _gone(self, key: int) -> None:
        self.expires_s.pop(key, None)
        if self._on_change:
            self._on_change(key, False)
