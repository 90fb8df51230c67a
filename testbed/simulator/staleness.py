"""What the directory seems to hold to a request, which is older than what the caches hold when it arrives."""

from collections import deque
from collections.abc import Set

from solvers.net.network import Network


class Staleness:
    """A cache's notice takes `control_s` to reach the switches, and a request has to travel to the cache.

    The simulator asks the cache at once, so it chooses by the directory as it was that long before.
    """

    def __init__(self, network: Network, control_s: float) -> None:
        self._network, self._control_s = network, control_s
        self._delays_s: dict[tuple[int, int], float] = {}
        #: By key, its recent changes: when, where, and whether a copy came or went.
        self._changes: dict[int, deque[tuple[float, int, bool]]] = {}
        self._order: deque[tuple[float, int]] = deque()
        toward, far_s = network.next_hops(network.origin), [0.0] * len(network.sites)
        for site in network.outwards():
            far_s[site] = far_s[toward[site]] + self.delay_s(site, toward[site])
        longest_s = max(link.delay_s for link in network.links)
        self._kept_s = control_s + max(2 * max(far_s), longest_s)

    def delay_s(self, site: int, other: int) -> float:
        if (delay_s := self._delays_s.get((site, other))) is None:
            links = self._network.path_links(other, site)
            delay_s = self._delays_s[site, other] = sum(self._network.links[link].delay_s for link in links)
        return delay_s

    def note(self, site: int, key: int, held: bool, now_s: float) -> None:
        while self._order and self._order[0][0] < now_s - self._kept_s:
            changes = self._changes[old := self._order.popleft()[1]]
            changes.popleft()
            if not changes:
                del self._changes[old]
        self._order.append((now_s, key))
        self._changes.setdefault(key, deque()).append((now_s, site, held))

    def seen_from(self, site: int, key: int, holders: Set[int], now_s: float) -> Set[int]:
        for time_s, other, held in reversed(self._changes.get(key, ())):
            if time_s + self._control_s + self.delay_s(site, other) > now_s:
                holders = holders - {other} if held else holders | {other}
        return holders
