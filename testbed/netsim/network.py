"""The simulator's one network: paths, the connections on them, and their transfers.

A model keeps its state in tables, for compiled code. This side hands out paths, and grows the tables.
"""

import math
from abc import ABC, abstractmethod
from array import array
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import ClassVar, NamedTuple

import numpy as np

from solvers.bandwidth.reservations import PARTS, Path
from solvers.model import Floats, Ints
from solvers.net.frames import HEADER_BYTES, PAYLOAD_SHARE
from solvers.net.network import Network
from solvers.viewer.access import AccessLink, RateTrace
from testbed.netsim import tables
from testbed.netsim.compiling import Pinned, Table
from testbed.netsim.interface import NONE
from testbed.netsim.tables import Tables
from testbed.netsim.transfers import Transfers

FIRST_ROWS = 64
_TIMES = ("ttfb_s", "startup_s", "finish_s", "smooth_start_s")


class Settings(NamedTuple):
    """Every request spends `hit_s` in its own cache, and every fetch `fetch_s` in the daemons at its ends.

    A fetch from the origin times out after `timeout_s` of silence, and one from a cache after half.
    """

    queue_s: float = 0.05
    buffer_s: float = 0.5
    downloads: int = 0
    hit_s: float = 0.0
    fetch_s: float = 0.0
    timeout_s: float = math.inf
    seed: int = 0
    start_s: float = 0.0


class Entries(NamedTuple):
    """A model's compiled functions."""

    connect: Callable[..., int]
    watch: Callable[..., bool]
    advance: Callable[..., tuple[int, int, float, float]]
    steer: Callable[..., tuple[float, float]]
    interfere: Callable[..., int]


class SimulatedNetwork(ABC):
    """Paths go by small numbers, which are used again.

    `outcomes` has a row for each plain download. One that never watches a transfer is a local hit.
    """

    #: Its name in the summary.
    name: ClassVar[str]
    entries: ClassVar[Entries]
    #: The tables that grow with the number of transfers, of paths and of limits, their own first.
    by_transfer: ClassVar[tuple[str, ...]]
    by_path: ClassVar[tuple[str, ...]]
    by_limit: ClassVar[tuple[str, ...]]
    #: Whether a viewer's transfer is timed as its bytes arrive. Otherwise it is as they leave the cache.
    times_arrivals: ClassVar[bool]

    def __init__(self, network: Network, settings: Settings, state: Tables) -> None:
        self.network, self.settings, self.pinned = network, settings, Pinned(state)
        for name in _TIMES:
            self.outcomes[name] = settings.hit_s
        clock = state.clock
        clock["hit_s"], clock["fetch_s"] = settings.hit_s, settings.fetch_s
        clock["now_s"] = settings.start_s
        clock["restarts_when_idle"] = network.tcp.slow_start_after_idle
        clock["first_free"] = clock["first_free_viewer"] = NONE
        self.transfers = Transfers(self)
        self._add_transfers(range(FIRST_ROWS))
        self._add_viewers(range(FIRST_ROWS))
        #: By source and site, and whether it is for fetches.
        self._paths: dict[tuple[int, int, bool], int] = {}
        self._sites_of: dict[int, list[int]] = {}
        self._path_count, self._limit_count, self._step_count = 0, len(network.limit_rates_bps), 0
        #: A path and a link, for each link of each path between sites.
        self._crossings = array("i"), array("i")
        #: The paths with limits of their own that are free, and where each one's two limits begin.
        self._free_paths: list[int] = []
        self._own_limits: dict[int, int] = {}
        self._shared_limits: dict[object, int] = {}
        self._first_steps: dict[tuple[RateTrace, float], int] = {}
        #: By reserved path, the share of its bytes on each link.
        self._shares: dict[int, list[tuple[int, float]]] = {}
        #: By link: the payload of what has ended, and as rates of frames, the steady traffic that it is
        #: offered and that it lets through.
        self._past_bytes, self._steady_bps, self._passed_bps = np.zeros((3, len(network.links)))
        self._steady_since_s = 0.0
        #: The paths on which the origin sends to caches, and what it sent on those that have been closed.
        self._from_origin: set[int] = set()
        self._past_origin_bytes = 0.0

    @abstractmethod
    def _describe_path(self, path: int, source: int, site: int, is_for_fetches: bool) -> None:
        """Fill in a row of `paths`."""

    @abstractmethod
    def _describe_access(self, path: int, limit: int, link: AccessLink, trace: RateTrace | None) -> None:
        """The same for a viewer's, whose link's two directions are `limit` and the next."""

    @abstractmethod
    def _describe_access_limits(self, limit: int, link: AccessLink, trace: RateTrace | None) -> None: ...

    @abstractmethod
    def _take_rates(self) -> None:
        """Those of a new network."""

    @abstractmethod
    def _add_steady(self, source: int, site: int, rate_bps: float) -> Callable[[], None]:
        """Returns what takes it away again."""

    @abstractmethod
    def _under_way(self) -> Ints: ...

    @abstractmethod
    def _done_bytes(self, transfers: Table) -> Floats: ...

    def make_room(self) -> None:  # noqa: B027
        """For what compiled code may add to the model's own tables."""

    @property
    def state(self) -> Tables:
        return self.pinned.tables

    @property
    def outcomes(self) -> Table:
        return self.state.outcomes

    @property
    def now_s(self) -> float:
        return float(self.state.clock["now_s"][0])

    @property
    def connections(self) -> tuple[int, int]:
        """Those opened for transfers that count, and those transfers."""
        return int(self.state.clock["opened"][0]), int(self.state.clock["fetches"][0])

    def path(self, source: int, site: int, is_for_fetches: bool = True) -> int:
        """Other traffic has no limits between peers, no timeout and no kept connections."""
        if (path := self._paths.get((source, site, is_for_fetches))) is not None:
            return path
        keep_s = self.network.tcp.keepalive_s if is_for_fetches else 0.0
        path = self._paths[source, site, is_for_fetches] = self._new_path(keep_s)
        self._sites_of[path], links = self.network.path(source, site), self.network.path_links(source, site)
        self._crossings[0].extend([path] * len(links))
        self._crossings[1].extend(links)
        self._describe_path(path, source, site, is_for_fetches)
        if is_for_fetches and source == self.network.origin:
            self._from_origin.add(path)
        return path

    def open_access(
        self, link: AccessLink, shared_by: object, trace: RateTrace | None, offset_s: float
    ) -> int:
        """A path from a cache to one viewer. `offset_s` turns the run's time into that of the `trace`."""
        path = self._private_path(math.inf, is_access=True)
        limit = self._shared_limits.get(shared_by, NONE) if link.shared else self._own_limits[path]
        if limit == NONE or not link.shared:
            if limit == NONE:
                limit = self._shared_limits[shared_by] = self._new_limits()
            self._describe_access_limits(limit, link, trace)
            self.state.limits["offset_s"][limit] = offset_s
        self._describe_access(path, limit, link, trace)
        return path

    def close(self, path: int) -> None:
        """A viewer's path, or a reserved one. It has no transfer under way."""
        self._interfere(tables.HANG_UP, path)
        for link, share in self._shares.pop(path, ()):
            self._past_bytes[link] += share * self.state.paths["sent_bytes"][path]
        if path in self._from_origin:
            self._from_origin.remove(path)
            self._past_origin_bytes += self.state.paths["sent_bytes"][path]
        self._free_paths.append(path)

    def pause(self, transfer: int) -> None:
        """Its connection has broken. It is to be resumed or abandoned."""
        self._interfere(tables.PAUSE, transfer)

    def resume(self, transfer: int, path: int) -> None:
        """Get the rest from another source."""
        self._leave_path(tables.RESUME, transfer, path)

    def reroute(self, transfer: int) -> None:
        """If the path between its ends is another by now, go on by that."""
        old = int(self.state.transfers["path"][transfer])
        if (sites := self._sites_of.get(old)) and (path := self.path(sites[0], sites[-1])) != old:
            self._leave_path(tables.REROUTE, transfer, path)

    def abandon(self, transfer: int) -> None:
        """Close its connection. Those that it feeds must then be paused or abandoned too."""
        self._leave_path(tables.ABANDON, transfer, NONE)
        self.transfers.listeners[transfer] = None

    def hang_up(self, site: int) -> None:
        """Its daemon has stopped."""
        for (*ends, _), path in self._paths.items():
            if site in ends:
                self._interfere(tables.HANG_UP, path)

    def change_network(self, network: Network) -> None:
        """Take this network's rates and paths. An idle connection follows the path between its ends."""
        old, self.network = self.network, network
        for ends, path in list(self._paths.items()) if network.cut != old.cut else ():
            source, site, is_for_fetches = ends
            if network.reaches(source, site) and network.path(source, site) != self._sites_of[path]:
                del self._paths[ends]
                new, idle = self.path(source, site, is_for_fetches), self.state.paths["first_idle"]
                idle[new], idle[path] = idle[path], NONE
        self._take_rates()

    def add_steady(self, source: int, site: int, rate_bps: float) -> Callable[[], None]:
        """Datagrams that slow down for nothing. Returns what stops them."""
        links = self.network.path_links(source, site)
        rates_bps = np.minimum.accumulate([rate_bps, *(self.network.links[link].rate_bps for link in links)])

        def count(sign: int) -> None:
            self._steady_bps[links] += sign * rates_bps[1:]

        def stop() -> None:
            count(-1)
            remove()

        count(1)
        remove = self._add_steady(source, site, rate_bps)
        return stop

    def unsent_bytes(self, transfers: Sequence[int] | Ints) -> Floats:
        """The payload that each has yet to deliver."""
        rows = self.state.transfers[transfers]
        size_bytes = rows["size_bytes"]
        unsent_bytes: Floats = (size_bytes - self._done_bytes(rows)) * (1 - HEADER_BYTES / size_bytes)
        return unsent_bytes

    def link_bytes(self) -> Floats:
        """The payload that each directed link has carried so far."""
        path_bytes = self._path_bytes()
        paths, links = (np.frombuffer(column, np.int32) for column in self._crossings)
        carried: Floats = np.bincount(links, path_bytes[paths], len(self.network.links)) + self._past_bytes
        for path, shares in self._shares.items():
            for link, share in shares:
                carried[link] += share * path_bytes[path]
        return carried + self._steady_bytes()

    def origin_bytes(self) -> float:
        """The payload that the origin has delivered so far, cross traffic aside."""
        return float(self._path_bytes()[list(self._from_origin)].sum() + self._past_origin_bytes)

    def frame_bytes(self) -> Floats:
        """The same in whole frames."""
        return self.link_bytes() / PAYLOAD_SHARE

    def add_transfers(self) -> None:
        self._add_transfers(self._double(*self.by_transfer))
        self.make_room()

    def add_viewers(self) -> None:
        self._add_viewers(self._double("viewers"))

    def _path_bytes(self) -> Floats:
        path_bytes: Floats = self.state.paths["sent_bytes"].copy()
        if len(under_way := self._under_way()):
            np.subtract.at(path_bytes, self.state.transfers["path"][under_way], self.unsent_bytes(under_way))
        return path_bytes

    def _reserved_path(self, stripes: Sequence[Path]) -> int:
        path, index = self._private_path(0.0, is_access=False), self.network.link_index
        self._shares[path] = [
            (index[ends], parts / PARTS) for sites, parts in stripes for ends in pairwise(sites)
        ]
        if stripes[0][0][0] == self.network.origin:
            self._from_origin.add(path)
        return path

    def _private_path(self, keep_s: float, is_access: bool) -> int:
        if not self._free_paths:
            self._free_paths.append(path := self._new_path(0.0))
            self._own_limits[path] = self._new_limits()
        row = self.state.paths[path := self._free_paths.pop()]
        row["keep_s"], row["is_access"], row["sent_bytes"] = keep_s, is_access, 0.0
        return path

    def _new_path(self, keep_s: float) -> int:
        path, self._path_count = self._path_count, self._path_count + 1
        if path == len(self.state.paths):
            self._double(*self.by_path)
        self.state.paths["keep_s"][path], self.state.paths["first_idle"][path] = keep_s, NONE
        return path

    def _new_limits(self) -> int:
        """Two of them."""
        limit, self._limit_count = self._limit_count, self._limit_count + 2
        while self._limit_count > len(self.state.limits):
            self._double(*self.by_limit)
        return limit

    def _follow_trace(self, limit: int, trace: RateTrace | None, share: float, most_bps: float) -> None:
        """`share` of the trace's bits count, up to `most_bps` of them."""
        row = self.state.limits[limit]
        row["steps"] = len(trace.rates_bps) if trace else 0
        if trace and (trace, most_bps) not in self._first_steps:
            first = self._first_steps[trace, most_bps] = self._step_count
            self._step_count += len(trace.rates_bps)
            while self._step_count > len(self.state.steps):
                self._double("steps")
            steps = self.state.steps[first : self._step_count]
            steps["rate"], steps["end_s"] = (
                np.minimum(trace.rates_bps, most_bps) * share / 8,
                trace.starts_s[1:],
            )
            steps["end_bytes"] = np.cumsum(steps["rate"] * np.diff(trace.starts_s))
        row["first_step"] = self._first_steps[trace, most_bps] if trace else 0

    def _pass_steady(self, shares: Floats) -> None:
        """From now on, each link lets this share of its steady traffic through."""
        self._past_bytes, self._steady_since_s = self._past_bytes + self._steady_bytes(), self.now_s
        self._passed_bps = self._steady_bps * shares

    def _steady_bytes(self) -> Floats:
        return self._passed_bps / 8 * PAYLOAD_SHARE * (self.now_s - self._steady_since_s)

    def _add_transfers(self, rows: range) -> None:
        clock = self.state.clock
        self.state.transfers["next_idle"][rows.start :] = [*rows[1:], clock["first_free"][0]]
        clock["first_free"], clock["free_rows"] = rows.start, clock["free_rows"] + len(rows)
        self.transfers.listeners += [None] * len(rows)

    def _add_viewers(self, rows: range) -> None:
        self.state.viewers["next"][rows.start :] = [*rows[1:], self.state.clock["first_free_viewer"][0]]
        self.state.clock["first_free_viewer"] = rows.start

    def _double(self, *names: str) -> range:
        """Grow tables, and return the new rows of the first."""
        old: list[Table] = [getattr(self.state, name) for name in names]
        self.pinned.replace(**dict(zip(names, map(doubled, old), strict=True)))
        return range(len(old[0]), 2 * len(old[0]))

    def _leave_path(self, how: int, transfer: int, path: int) -> None:
        left_bytes, sent_bytes = self.unsent_bytes([transfer])[0], self.state.paths["sent_bytes"]
        sent_bytes[self.state.transfers["path"][transfer]] -= left_bytes
        if path != NONE:
            sent_bytes[path] += left_bytes
        self._interfere(how, transfer, path)

    def _interfere(self, how: int, index: int, path: int = NONE, amount: float = 0.0) -> int:
        result: int = self._interference((self.pinned.address, how, index, path, amount))
        return result

    @cached_property
    def _interference(self) -> Callable[[tuple[object, ...]], int]:
        return self.pinned.entry(self.entries.interfere, 0, 0, 0, 0.0)


def doubled(table: Table) -> Table:
    return np.concatenate([table, np.zeros_like(table)], dtype=table.dtype)


def shared_tables(downloads: int) -> dict[str, Table]:
    return {
        "steps": np.zeros(1, tables.STEP),
        "viewers": np.zeros(FIRST_ROWS, tables.VIEWER),
        "outcomes": np.zeros(downloads, tables.OUTCOME),
    }
