"""What one cache holds: what is a hit, what has expired, what is let in and what makes way."""

import math
from collections import deque
from collections.abc import Container, Iterable
from dataclasses import dataclass
from heapq import heappop, heappush
from typing import SupportsInt

from solvers.answers import is_plugin_code, yes_or_no
from solvers.cache.commands import Command, Drop, Store
from solvers.cache.filters import Filter
from solvers.cache.prefix import PrefixFirst
from solvers.cache.rules import CacheRules
from solvers.cache.spare_room import SpareRoom
from solvers.eviction.base import EvictionPolicy
from solvers.messages import Order
from solvers.strategy import KEEP, Keep


@dataclass(frozen=True, eq=False)
class CacheState:
    """All that a cache knows, but for its fetches under way. A plan's copies among those are `to_copy`."""

    policy: EvictionPolicy
    filter: Filter | None
    expires_s: dict[int, float]
    order: Order | None
    wanted: frozenset[int]
    to_copy: list[int]

    @classmethod
    def empty(cls, rules: CacheRules, site: int) -> "CacheState":
        policy = rules.new_policy(rules.strategy.network.sites[site].capacity_bytes)
        return cls(policy, rules.new_filter(), {}, None, frozenset(), [])


class Contents:
    """By cache key. Each change is added to `changes`, if there is such a queue."""

    def __init__(
        self, rules: CacheRules, site: int, state: CacheState, changes: deque[Command] | None
    ) -> None:
        self.policy = policy = state.policy
        policy.report_removal = self._gone
        #: The latest order, without its fetches. With `expires_s` and the files, it outlives a restart.
        self.order, self.expires_s = state.order, state.expires_s
        #: That order's copies, which are stored whatever the strategy says, if they fit beside each other.
        self.wanted = state.wanted
        new_titles = state.order.new_titles if state.order else None
        self._new_titles = None if new_titles is None else frozenset(new_titles)
        self._catalogue, self._size_bytes, self._changes = rules.strategy.catalogue, rules.size_bytes, changes
        #: A directory must not lead misses to expired copies, so under one, any request drops them all.
        self._sweeps = bool(rules.strategy.uses_directory)
        self._expiring = sorted((at_s, key) for key, at_s in self.expires_s.items() if self._sweeps)
        self._filter = state.filter
        self._prefixes = rules.prefixes
        self._ttl_s = float(rules.strategy.network.sites[site].ttl_s)
        #: Whether the eviction policy is all there is to a request.
        self._is_plain = not (
            self._filter or is_plugin_code(policy.request) or isinstance(policy, SpareRoom | PrefixFirst)
        )
        self._tell_policy, self._insert = policy.request, policy.insert
        live = rules.strategy.catalogue.live
        self.first_live_key: int = live.first_key if live else len(rules.size_bytes)
        self._live = live if rules.strategy.joins_fetches and policy.capacity_bytes else None
        #: The live segments that it holds, oldest first, and until when.
        self.live_until_s: dict[int, float] = {}

    def holds(self, key: int) -> bool:
        return key in self.policy.sizes or key in self.live_until_s

    def request(self, key: int, now_s: float) -> bool:
        """Count a request, and say whether it is a hit."""
        if key >= self.first_live_key:
            self.expire(key, now_s)
            return key in self.live_until_s
        if self.expires_s:
            self.expire(key, now_s)
        if self._is_plain:
            return self._tell_policy(key, now_s)
        if self._filter:
            self._filter.on_request(key, now_s)
        return yes_or_no(self.policy.request(key, now_s), self.policy, "request") and self.holds(key)

    def expire(self, key: int, now_s: float) -> None:
        if key >= self.first_live_key:
            held = self.live_until_s
            while held and held[oldest := next(iter(held))] < now_s:
                self._gone(oldest)
        elif self.expires_s.get(key, math.inf) < now_s:
            self.policy.remove(key)
        while self._expiring and self._expiring[0][0] < now_s:
            at_s, other = heappop(self._expiring)
            if self.expires_s.get(other) == at_s:
                self.policy.remove(other)

    def wants(self, key: int, keep: Keep | None) -> bool:
        """Whether it is worth fetching a file only to offer it."""
        fits = self._size_bytes[key] <= self.policy.capacity_bytes
        return fits and not self.holds(key) and (keep is not None or key in self.wanted)

    def offer(self, key: int, keep: Keep | None, now_s: float) -> None:
        """A file has arrived, and `keep` is what the strategy says of it."""
        policy = self.policy
        if key >= self.first_live_key:
            self._hold(key, now_s)
        elif key in self.wanted:
            fits = policy.used_bytes + self._size_bytes[key] <= policy.capacity_bytes
            if policy.capacity_bytes and (fits or isinstance(policy, SpareRoom)):
                self._store(key, now_s, now_s + self._ttl_s)
        elif self._new_titles is not None and not self._may_take_room(key, self._new_titles):
            return
        elif keep is KEEP and self._filter is None and policy.capacity_bytes:
            if self._changes is None and self._ttl_s == math.inf and not self.expires_s:
                self._insert(key, self._size_bytes[key], now_s)
            else:
                self._store(key, now_s, now_s + self._ttl_s)
        elif keep and self._admits(key, now_s) and self._make_room(key, keep) and policy.capacity_bytes:
            self._store(key, now_s, now_s + min(self._ttl_s, keep.ttl_s))

    def drop(self, keys: Iterable[SupportsInt]) -> None:
        for key in map(int, keys):
            if key in self.live_until_s:
                self._gone(key)
            elif self.holds(key):
                self.policy.remove(key)

    def follow(self, order: Order, coming: Container[int], now_s: float) -> None:
        """Drop what a new plan has no room for. The copies that are `coming` stay wanted if it has them."""
        if order.planned is None:
            return
        policy, planned = self.policy, {key: self._size_bytes[key] for key in order.planned}
        if order.capacity_bytes is not None:
            policy.capacity_bytes = order.capacity_bytes
        if isinstance(policy, SpareRoom):
            policy.reserve(planned, now_s)
            self._new_titles = None if order.new_titles is None else frozenset(order.new_titles)
        else:
            self.drop([key for key in policy.sizes if key not in planned])
        staying = [key for key in planned if self.holds(key) or key in coming]
        self.wanted = frozenset([*order.keep, *order.fetch, *staying])
        self.order = Order(order.planned, order.keep, (), policy.capacity_bytes, order.new_titles)

    def recover(self, order: Order | None, files: Iterable[tuple[int, float]], now_s: float) -> None:
        """After a restart. `files` are the keys on the disk, oldest first, and when each expires."""
        if order:
            self.follow(order, (), now_s)
        for key, expires_s in files:
            if key < self.first_live_key:
                self._store(key, now_s, expires_s)
        if order:
            self.wanted = self.wanted.union([key for key in order.planned or () if self.holds(key)])

    def hand_over(self, to_copy: list[int]) -> CacheState:
        self.policy.report_removal = None
        return CacheState(self.policy, self._filter, self.expires_s, self.order, self.wanted, to_copy)

    def _hold(self, key: int, now_s: float) -> None:
        if self._live and key not in self._live.playlists and key not in self.live_until_s:
            self.live_until_s[key] = now_s + self._live.hold_s
            if self._changes is not None:
                self._changes.append(Store(key, math.inf))

    def _may_take_room(self, key: int, titles: frozenset[int]) -> bool:
        fits = self.policy.used_bytes + self._size_bytes[key] <= self.policy.capacity_bytes
        return fits or self._catalogue.file_part(key).title in titles

    def _admits(self, key: int, now_s: float) -> bool:
        if not self._filter or self.holds(key) or self._size_bytes[key] > self.policy.capacity_bytes:
            return True
        if self._prefixes and key in self._prefixes:
            return True
        answer = self._filter.admits(key, self._size_bytes[key], self.policy, now_s)
        return yes_or_no(answer, self._filter, "admits")

    def _make_room(self, key: int, keep: Keep) -> bool:
        """Drop what the strategy wants dropped before the policy has a say. False if it declines the file."""
        if keep.room is None or self.holds(key):
            return True
        victims = keep.room.victims(self.policy, self._size_bytes[key])
        self.drop(victims or ())
        return victims is not None

    def _store(self, key: int, now_s: float, expires_s: float) -> None:
        for victim in self._insert(key, self._size_bytes[key], now_s):
            self._gone(victim)
        if self.holds(key):
            if expires_s < math.inf:
                self.expires_s[key] = expires_s
                if self._sweeps:
                    heappush(self._expiring, (expires_s, key))
            if self._changes is not None:
                self._changes.append(Store(key, expires_s))

    def _gone(self, victim: SupportsInt) -> None:
        """A plug-in may name it with one of NumPy's integers."""
        self.expires_s.pop(key := int(victim), None)
        self.live_until_s.pop(key, None)
        if self._changes is not None:
            self._changes.append(Drop(key))
