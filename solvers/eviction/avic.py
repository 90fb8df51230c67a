"""After Akhtar et al., "AViC: A Cache for Adaptive Bitrate Video", CoNEXT 2019."""

import math
from collections import OrderedDict, deque

from solvers.eviction._ranking import Ranking
from solvers.eviction.base import EvictionPolicy

#: A session is over after this long with no request. One that is further ahead than this is another.
_IDLE_S, _STRIDE_S = 60.0, 30.0
#: The sessions of one title that are followed, and those over which the time between them is measured.
_MOST_PLAYING, _MOST_STARTS = 16, 32
#: So many estimates are made anew for each file that is offered.
_REFRESHED = 2
#: Times are cut to this, so that jitter decides no tie.
_TICK_S = 0.25
#: So many titles are remembered, and four more for each file that is held.
_REMEMBERED = 20_000
#: What a rendition's requests weigh, each time that the cache has had so many.
_FADE, _FADE_EVERY = 0.5, 100_000


class _Title:
    def __init__(self) -> None:
        #: The place in the media of each session that is playing, and when it was there.
        self.playing: list[tuple[float, float]] = []
        self.starts_s: list[float] = []

    def note(self, place_s: float, now_s: float) -> None:
        """A cache is not told whose a request is. It goes to the session that is nearest behind it."""
        playing = [each for each in self.playing if now_s - each[1] < _IDLE_S]
        if behind := [each for each in playing if 0 < place_s - each[0] <= _STRIDE_S]:
            playing.remove(max(behind))
        else:
            self.starts_s = [*self.starts_s[1 - _MOST_STARTS :], now_s]
        self.playing = [*playing[-_MOST_PLAYING:], (place_s, now_s)]

    def wait_s(self, place_s: float, now_s: float, known_s: float) -> float:
        """Until a session gets there: one that is playing, or else the next to start."""
        starts_s = self.starts_s
        span_s = now_s - starts_s[0] if len(starts_s) == _MOST_STARTS else known_s
        # Half a session is put down to luck.
        wait_s = span_s / max(len(starts_s) - 0.5, 0.1) + place_s
        for own_s, seen_s in self.playing:
            if own_s < place_s and now_s - seen_s < _IDLE_S:
                wait_s = min(wait_s, place_s - own_s)
        return wait_s


class Avic(EvictionPolicy):
    """The segment whose next request is expected last leaves first, judging by the sessions now playing.

    A wait counts for more in a rendition that is seldom asked for. A segment that would itself be the next to
    leave is not stored, which keeps out what one viewer alone will watch.
    """

    def __init__(self, capacity_bytes: int) -> None:
        super().__init__(capacity_bytes)
        self._titles: OrderedDict[int, _Title] = OrderedDict()
        self._held: dict[int, tuple[_Title, int, float]] = {}
        self._turns: deque[int] = deque()
        self._ranking = Ranking()
        self._by_rung: dict[int, float] = {}
        self._most, self._requests, self._since_s = 1.0, 0, math.inf

    def on_hit(self, obj: int, now_s: float) -> None:
        self._held[obj] = part = self._part(obj)
        self._note(part, now_s)
        self._rank(obj, now_s)

    def on_miss(self, obj: int, now_s: float) -> None:
        self._note(self._part(obj), now_s)

    def admit(self, obj: int, size_bytes: int, now_s: float) -> bool:
        for _ in range(min(_REFRESHED, len(self._turns))):
            if (each := self._turns.popleft()) in self._held:
                self._turns.append(each)
                self._rank(each, now_s)
        victim = self.displaced_by(size_bytes, now_s)
        return victim is None or self._wait_s(self._part(obj), now_s) < self._wait_s(
            self._held[victim], now_s
        )

    def on_insert(self, obj: int, now_s: float) -> None:
        self._held[obj] = self._part(obj)
        self._turns.append(obj)
        if len(self._turns) > 2 * len(self._held) + 16:
            self._turns = deque(each for each in dict.fromkeys(self._turns) if each in self._held)
        self._rank(obj, now_s)

    def on_remove(self, obj: int) -> None:
        del self._held[obj]
        self._ranking.remove(obj)

    def next_victim(self, now_s: float) -> int:
        """An estimate may be older than the sessions that have since begun."""
        checked: set[int] = set()
        while (victim := self._ranking.lowest()) not in checked:
            checked.add(victim)
            self._rank(victim, now_s)
        return victim

    def pop_victim(self, now_s: float) -> int:
        self.on_remove(victim := self.next_victim(now_s))
        return victim

    def worth(self, obj: int) -> float:
        return self._ranking.worth(obj)

    def _part(self, obj: int) -> tuple[_Title, int, float]:
        """A file that is of no title is one by itself."""
        part = self.catalogue.file_part(obj)
        title = part.title if part.title >= 0 else -1 - obj
        if title not in self._titles:
            self._titles[title] = _Title()
            if len(self._titles) > _REMEMBERED + 4 * len(self.sizes):
                self._titles.popitem(last=False)
        self._titles.move_to_end(title)
        return self._titles[title], part.rung, part.start_s

    def _note(self, part: tuple[_Title, int, float], now_s: float) -> None:
        (title, rung, place_s), now_s = part, now_s // _TICK_S * _TICK_S
        title.note(place_s, now_s)
        self._by_rung[rung] = count = self._by_rung.get(rung, 0.0) + 1
        self._most, self._since_s = max(self._most, count), min(self._since_s, now_s)
        self._requests += 1
        if not self._requests % _FADE_EVERY:
            self._by_rung = {each: _FADE * count for each, count in self._by_rung.items()}
            self._most *= _FADE

    def _wait_s(self, part: tuple[_Title, int, float], now_s: float) -> float:
        (title, rung, place_s), now_s = part, now_s // _TICK_S * _TICK_S
        known_s = max(now_s - self._since_s, 1.0)
        return title.wait_s(place_s, now_s, known_s) * (self._most + 1) / (self._by_rung.get(rung, 0.0) + 1)

    def _rank(self, obj: int, now_s: float) -> None:
        self._ranking.set(obj, -self._wait_s(self._held[obj], now_s))
