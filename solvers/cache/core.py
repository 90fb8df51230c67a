"""One cache's request path: hits, coalescing, ranges, prefetch, relaying, fallback and a plan's copies.

It moves no bytes and reads no clock. The events are `asked`, `arrived`, `decided`, `failed`, `left` and
`ordered`. The first and `failed` return the command that answers them. Whatever else is to be done is added
to `commands`, which the driver then empties.
"""

from collections import deque
from collections.abc import Callable
from typing import Final

from solvers.cache.ahead import keys_ahead, waiting_s
from solvers.cache.commands import (
    ON_ARRIVAL,
    ON_CLAIM,
    REFUSE,
    SERVE,
    Asker,
    Cancel,
    Cause,
    Command,
    Decide,
    Fetch,
    Join,
    Pass,
    Phase,
)
from solvers.cache.contents import CacheState, Contents
from solvers.cache.keeper import standing_verdict
from solvers.cache.rules import CacheRules
from solvers.cache.spare_room import CachesInSpareRoom
from solvers.messages import Order, Verdict
from solvers.strategy import KEEP, Keep

#: How many of a plan's copies one cache fetches at a time.
COPIES_AT_ONCE: Final = 4
#: A range that starts no further than this beyond the bytes at hand waits for those before it.
NEAR_BYTES: Final = 1 << 18


class Cache:
    """A key is held, or has the phase of its entry in `fetches`, or is absent."""

    def __init__(
        self,
        rules: CacheRules,
        site: int,
        arrived_bytes: Callable[[Fetch], int],
        reports_changes: bool = True,
        state: CacheState | None = None,
    ) -> None:
        """`arrived_bytes` says how far a fetch has come. With `reports_changes`, it gives Store and Drop."""
        strategy, state = rules.strategy, state or CacheState.empty(rules, site)
        self.commands: deque[Command] = deque()
        self.contents = Contents(rules, site, state, self.commands if reports_changes else None)
        self.fetches: dict[int, Fetch] = {}
        #: Those under way that a plan's copies wait on, and then the copies that have yet to begin.
        self.copies: list[Fetch] = []
        self._to_copy = deque(state.to_copy)
        self._unclaimed: list[Fetch] = []
        self.site, self._arrived_bytes, self._size_bytes = site, arrived_bytes, rules.size_bytes
        self._catalogue, self._vias = strategy.catalogue, strategy.network.vias
        self._joins, self._relays = bool(strategy.joins_fetches), bool(strategy.relays)
        self._counts_peers, self._depth = bool(strategy.counts_peers), rules.prefetch
        self._takes_all = self._relays and self._counts_peers
        is_planned = isinstance(strategy, CachesInSpareRoom) and strategy.catalogue.live is not None
        may_loop = is_planned or (self._relays and strategy.uses_directory)
        #: Where late rules can send two relays to each other: each site's links to the origin.
        self._depths: list[int] = strategy.network.depths if may_loop else []
        #: It fetches the keys from this one on for other caches. Under a plan, those are the live ones.
        self._first_relayed: int = (
            0 if self._relays else self.contents.first_live_key if is_planned else len(self._size_bytes)
        )
        self._is_paced, self._verdict = rules.is_paced, standing_verdict(strategy)

    def offers(self, key: int, asker: Asker) -> bool:
        """Whether this request would be taken. It changes nothing."""
        return key >= self._first_relayed or self._is_for_a_viewer(asker) or self.contents.holds(key)

    def look_up(self, key: int, asker: Asker, now_s: float) -> bool | None:
        """Take a request, and say whether it is a hit. None turns it away.

        A holder whose copy turns out to be stale fetches it again, as a relay would.
        """
        contents = self.contents
        if self._takes_all and asker.counts:
            return contents.request(key, now_s)
        is_own, relays = self._is_for_a_viewer(asker), key >= self._first_relayed
        if not (is_own or relays or contents.holds(key)):
            return None
        if asker.counts and (is_own or self._counts_peers):
            hit = contents.request(key, now_s)
        else:
            contents.expire(key, now_s)
            hit = contents.holds(key)
        # Two stale holders must not wait for each other.
        return hit if hit or is_own or relays or key not in self.fetches else None

    def asked(self, key: int, asker: Asker, now_s: float, part: range | None = None) -> Command:
        """For the whole file, or a `part`."""
        if self._depths and self._might_wait_for_itself(key, asker):
            return REFUSE
        if (hit := self.look_up(key, asker, now_s)) is None:
            return REFUSE
        if not self._depth or asker.is_peer:
            return SERVE if hit else self._miss(key, asker, part)
        for stale in [fetch for fetch in self._unclaimed if fetch.stale_s < now_s]:
            self._cancel(stale)
        answer = SERVE if hit else self._miss(key, asker, part)
        self._fetch_ahead(key, asker, now_s)
        return answer

    def arrived(self, fetch: Fetch, now_s: float) -> None:
        """All of its bytes have come."""
        fetch.phase = ON_ARRIVAL[fetch.phase]
        if fetch.phase is Phase.DECIDING:
            self._decide(fetch, now_s)

    def decided(self, fetch: Fetch, keep: Keep | None, now_s: float) -> None:
        """After a range, which no longer has to share the link with it, a file worth keeping is fetched."""
        key = fetch.key
        if not isinstance(fetch, Pass):
            self.contents.offer(key, keep, now_s)
        elif key not in self.fetches and self.contents.wants(key, keep):
            whole = self._begin(key, fetch.asker, Phase.FETCHING)
            whole.verdict = Verdict(keep)
            self.commands.append(whole)
        self._end(fetch)

    def failed(self, fetch: Fetch, cause: Cause, done_bytes: int = 0) -> Command:
        """An attempt has failed, with `done_bytes` in all. Returns the fetch if it is to go on, or Refuse.

        It falls back to the origin. If that fails too, the switch may by then know another holder, and is
        asked again for as long as bytes come. A plan's copy that fails cancels those that have not begun.
        """
        if fetch.phase is Phase.ENDED:
            return REFUSE
        if cause == "broken" and (not fetch.from_origin or done_bytes > fetch.retried_bytes):
            if fetch.from_origin:
                fetch.retried_bytes = done_bytes
            fetch.from_origin = not fetch.from_origin
            return fetch
        if fetch.is_copy and cause != "rejected":
            self._to_copy.clear()
        elif fetch.is_copy and fetch.asker.purpose != "placement":
            self._to_copy.appendleft(fetch.key)
        self._end(fetch)
        return REFUSE

    def left(self, fetch: Fetch, now_s: float, has_begun: bool = True) -> None:
        """A reader has gone. A range ends with its reader, and so does a stream that keeps others waiting."""
        fetch.readers -= 1
        if fetch.readers or fetch.is_copy or fetch.phase is not Phase.FETCHING:
            return
        if isinstance(fetch, Pass) and has_begun:
            self.commands.append(Cancel(fetch))
            self.arrived(fetch, now_s)
        elif isinstance(fetch, Pass) or self._is_paced:
            self._cancel(fetch)

    def ordered(self, order: Order | None, now_s: float) -> None:
        """A new plan's copies replace those that have not begun.

        With no order, go on with the present one.
        """
        if order:
            self.contents.follow(order, [fetch.key for fetch in self.copies], now_s)
            self._to_copy, going_on = deque(), set(order.fetch)
            for fetch in self.copies.copy() if order.planned is None else []:
                if fetch.key not in going_on and not fetch.readers and fetch.phase is Phase.FETCHING:
                    self._cancel(fetch)
            self._to_copy = deque(order.fetch)
        self._begin_copies()

    def filled(self, order: Order, now_s: float) -> list[int]:
        """An order, as if all of its copies had arrived at once. Returns those that it lacked."""
        self.contents.follow(order, (), now_s)
        missing = [key for key in order.fetch if not self.contents.holds(key)]
        for key in missing:
            self.contents.offer(key, None, now_s)
        return missing

    def hand_over(self) -> CacheState:
        """For another core to go on from. This one must not be used again."""
        return self.contents.hand_over([*(fetch.key for fetch in self.copies), *self._to_copy])

    def _is_for_a_viewer(self, asker: Asker) -> bool:
        """This site's own, or one at a site that uses this cache."""
        return not asker.is_peer or (asker.fetcher is not None and self._vias.get(asker.fetcher) == self.site)

    def _might_wait_for_itself(self, key: int, asker: Asker) -> bool:
        """A ring of fetches leads away from the origin somewhere. From there on, join only one that flows."""
        if asker.fetcher is None:
            return False
        asker.is_detour = asker.is_detour or self._depths[asker.fetcher] <= self._depths[self.site]
        return asker.is_detour and key in self.fetches and not self._arrived_bytes(self.fetches[key])

    def _miss(self, key: int, asker: Asker, part: range | None) -> Command:
        fetch, asked_bytes = self.fetches.get(key), 0
        if part is not None:
            size_bytes = self._size_bytes[key]
            # A paced stream runs to the end of its file.
            part = range(part.start, size_bytes) if self._is_paced else part
            if self._passes_on(key, part, fetch):
                passed = Pass(key, asker, part)
                passed.readers = 1
                return passed
            asked_bytes = part.stop if part.stop < size_bytes else 0
        answer: Command
        if fetch is None:
            answer = fetch = self._begin(key, asker, Phase.FETCHING)
        else:
            answer = Join(fetch, self._claim(fetch))
        fetch.readers += 1
        fetch.asked_bytes = max(fetch.asked_bytes, asked_bytes)
        return answer

    def _passes_on(self, key: int, part: range, whole: Fetch | None) -> bool:
        """Whether a range is fetched by itself, rather than taken from a fetch of the whole file."""
        if whole is not None:
            return part.start > max(self._arrived_bytes(whole), whole.asked_bytes) + NEAR_BYTES
        best = self._verdict.keep if self._verdict else KEEP
        is_short = part.stop < self._size_bytes[key]
        return part.start > NEAR_BYTES or (is_short and not self.contents.wants(key, best))

    def _begin(self, key: int, asker: Asker, phase: Phase) -> Fetch:
        fetch = Fetch(key, asker, range(self._size_bytes[key]), phase)
        if self._joins or phase is Phase.AHEAD:
            self.fetches[key] = fetch
        return fetch

    def _fetch_ahead(self, key: int, asker: Asker, now_s: float) -> None:
        for later in keys_ahead(self._catalogue, key, asker, self._depth):
            if not (self.contents.holds(later) or later in self.fetches):
                fetch = self._begin(later, asker, Phase.AHEAD)
                fetch.stale_s = now_s + waiting_s(self._catalogue, later, self._depth)
                self._unclaimed.append(fetch)
                self.commands.append(fetch)

    def _claim(self, fetch: Fetch) -> bool:
        """Returns whether it had been begun ahead."""
        if fetch.phase is Phase.FETCHING or fetch.phase is Phase.DECIDING:
            return False
        self._unclaimed.remove(fetch)
        if not self._joins:
            del self.fetches[fetch.key]
        fetch.phase = ON_CLAIM[fetch.phase]
        if fetch.phase is Phase.DECIDING:
            # Its reader must have the file open before that is stored or thrown away.
            self.commands.append(Decide(fetch))
        return True

    def _decide(self, fetch: Fetch, now_s: float) -> None:
        key, verdict = fetch.key, fetch.verdict or self._verdict
        if isinstance(fetch, Pass) and (self._is_paced or self.contents.holds(key) or key in self.fetches):
            self._end(fetch)
        elif key >= self.contents.first_live_key:
            self.decided(fetch, None, now_s)
        elif verdict is None:
            self.commands.append(Decide(fetch))
        else:
            self.decided(fetch, verdict.keep, now_s)

    def _cancel(self, fetch: Fetch) -> None:
        self.commands.append(Cancel(fetch))
        self._end(fetch)

    def _end(self, fetch: Fetch) -> None:
        if fetch.phase is Phase.AHEAD or fetch.phase is Phase.READY:
            self._unclaimed.remove(fetch)
        fetch.phase = Phase.ENDED
        if self.fetches.get(fetch.key) is fetch:
            del self.fetches[fetch.key]
        if fetch.is_copy:
            self.copies.remove(fetch)
            self._begin_copies()

    def _begin_copies(self) -> None:
        """A copy of a file that is being fetched already waits on that."""
        while self._to_copy and len(self.copies) < COPIES_AT_ONCE:
            key = self._to_copy.popleft()
            if self.contents.holds(key) or any(fetch.key == key for fetch in self.copies):
                continue
            if (fetch := self.fetches.get(key)) is None:
                fetch = self._begin(key, Asker(self.site, "placement"), Phase.FETCHING)
                self.commands.append(fetch)
            else:
                self._claim(fetch)
            fetch.is_copy = True
            self.copies.append(fetch)
