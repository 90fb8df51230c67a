"""After Atre, Sherry, Wang and Berger, "Caching with Delayed Hits", SIGCOMM 2020."""

import math
from collections import OrderedDict

from solvers.eviction.base import EvictionPolicy

#: Delays within this factor share a queue.
_STEP = 2**0.25
#: What a fetch's time weighs against those before it.
_NEW_FETCH = 0.1
#: So many objects are remembered for each that is held, and at least so many.
_REMEMBERED, _FEWEST_REMEMBERED = 4, 1000


class LruMad(EvictionPolicy):
    """The object of least aggregate delay over the time since its last request leaves first.

    Its aggregate delay is what a miss would cost: the fetch's time, and the waits of the requests that would
    join that fetch. It is the mean over the object's past bursts, in units of a fetch's time.
    """

    def __init__(self, capacity_bytes: int) -> None:
        super().__init__(capacity_bytes)
        self._fetch_s = 0.0
        #: By object: when its last burst began, its bursts, their delay, and when it first missed.
        self._bursts: OrderedDict[int, tuple[float, int, float, float | None]] = OrderedDict()
        #: By step of delay, the objects held and their last requests, oldest first.
        self._queues: dict[int, OrderedDict[int, float]] = {}
        self._step: dict[int, int] = {}

    def on_hit(self, obj: int, now_s: float) -> None:
        self._count(obj, now_s, False)
        self.on_remove(obj)
        self._enqueue(obj, now_s)

    def on_miss(self, obj: int, now_s: float) -> None:
        self._count(obj, now_s, True)

    def on_insert(self, obj: int, now_s: float) -> None:
        began_s, bursts, delay, missed_s = self._bursts.get(obj, (now_s, 1, 1.0, None))
        if missed_s is not None:
            # A miss that was never stored may be long ago.
            took_s = min(now_s - missed_s, 10 * self._fetch_s or math.inf)
            self._fetch_s += (took_s - self._fetch_s) * (_NEW_FETCH if self._fetch_s else 1)
            self._bursts[obj] = began_s, bursts, delay, None
        self._enqueue(obj, now_s)

    def on_remove(self, obj: int) -> None:
        del self._queues[step := self._step.pop(obj)][obj]
        if not self._queues[step]:
            del self._queues[step]

    def next_victim(self, now_s: float) -> int:
        oldest = ((step, *next(iter(queue.items()))) for step, queue in self._queues.items())
        return max(oldest, key=lambda each: (now_s - each[2]) / _STEP ** each[0])[1]

    def pop_victim(self, now_s: float) -> int:
        self.on_remove(victim := self.next_victim(now_s))
        return victim

    def _count(self, obj: int, now_s: float, is_miss: bool) -> None:
        began_s, bursts, delay, missed_s = self._bursts.pop(obj, (-math.inf, 0, 0.0, None))
        if (since_s := now_s - began_s) < self._fetch_s:
            delay += 1 - since_s / self._fetch_s
        else:
            began_s, bursts, delay = now_s, bursts + 1, delay + 1
        self._bursts[obj] = began_s, bursts, delay, now_s if is_miss and missed_s is None else missed_s
        if len(self._bursts) > max(_FEWEST_REMEMBERED, _REMEMBERED * len(self.sizes)):
            self._bursts.popitem(last=False)

    def _enqueue(self, obj: int, now_s: float) -> None:
        _, bursts, delay, _ = self._bursts.get(obj, (now_s, 1, 1.0, None))
        self._step[obj] = step = round(math.log(delay / bursts, _STEP))
        self._queues.setdefault(step, OrderedDict())[obj] = now_s
