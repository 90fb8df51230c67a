"""Transfers between sites, as a transport sees them. It hands out the rows of a model's tables."""

from abc import ABC, abstractmethod
from array import array
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from solvers.frames import HEADER_BYTES
from solvers.model import Floats, Ints
from solvers.network import Network
from testbed.simulator.compiling import NONE, Table, machine_code
from testbed.simulator.transfers.delivery import OUTCOME, TURN, VIEWER, Tables

FIRST_ROWS = 64
#: Of starts and stalls between two calls of `advance`. Across any more, bytes are taken to come evenly.
_MOST_TURNS = 1 << 16
#: What compiled code returns in place of a transfer, to be called again.
UNFINISHED = -2
REROUTE, RESUME, ABANDON = range(3)
_TIMES = ("ttfb_s", "startup_s", "finish_s", "smooth_start_s")


class Entries(NamedTuple):
    """A model's compiled functions."""

    connect: Callable[..., None]
    watch: Callable[..., None]
    advance: Callable[..., tuple[int, float]]
    interfere: Callable[..., None]


class Transfers(ABC):
    """Transfers, and the viewers that watch them. Transfers go by small reusable numbers.

    `outcomes` has a row for each request. One that never watches a transfer is a local hit.
    Every request spends `hit_s` in its own cache, and every transfer `fetch_s` in the daemons at its ends.
    """

    entries: ClassVar[Entries]
    #: The tables that grow with the number of transfers, their own first.
    by_transfer: ClassVar[tuple[str, ...]]

    def __init__(
        self, network: Network, buffer_s: float, hit_s: float, fetch_s: float, state: Tables
    ) -> None:
        self._network, self._buffer_s, self.state = network, buffer_s, state
        for name in _TIMES:
            self.outcomes[name] = hit_s
        state.clock["hit_s"], state.clock["fetch_s"] = hit_s, fetch_s
        self._connect = machine_code(self.entries.connect, state, 0, 0, 0, 0, 0)
        self._watch = machine_code(self.entries.watch, state, 0, 0, 0, (0, 0.0, 0.0, 0, 0))
        self._advance = machine_code(self.entries.advance, state, 0.0)
        self._paths: dict[tuple[int, int], int] = {}
        #: By path, its sites from the source on.
        self._sites_of: list[list[int]] = []
        #: By path, the payload of its transfers, less what they left unsent.
        self.path_bytes = array("q")
        #: A path and a link, for each link of each path.
        self._crossings = array("i"), array("i")
        self._free_transfers = list(range(FIRST_ROWS))
        self._free_viewers = list(range(FIRST_ROWS))
        self._viewers_of: dict[int, list[int]] = {}
        #: By request, as an `Arrival` has them: enough to give the same starts and stalls again.
        self.points: dict[int, list[tuple[float, float]]] = {}

    @abstractmethod
    def _describe_path(self, path: int, source: int, site: int) -> None:
        """Fill in a new row of `paths`."""

    @abstractmethod
    def _take_rates(self) -> None:
        """Those of a new network."""

    @abstractmethod
    def _under_way(self) -> Ints: ...

    @abstractmethod
    def _done_bytes(self, transfers: Table) -> Floats: ...

    def _make_room(self) -> None:  # noqa: B027
        """For what compiled code may add to the model's own tables."""

    def timed_out(self, transfer: int) -> bool:
        """Whether one that `advance` returned has gone silent, and is to be resumed or abandoned."""
        return False

    @property
    def outcomes(self) -> Table:
        return self.state.outcomes

    def note_points(self) -> None:
        self.state = self.state._replace(turns=np.zeros(_MOST_TURNS, TURN))

    def open(self, sites: list[int], source: int, size_bytes: int, parent: int = NONE) -> list[int]:
        """Start one transfer into each of `sites`: each fetches from the next, and the last from `source`.

        `parent` is the transfer into `source`, if that is still fetching the object itself.
        """
        while len(self._free_transfers) < len(sites):
            self._free_transfers += self.double(*self.by_transfer)
            self._make_room()
        transfers: list[int] = []
        state, paths, free = self.state, self._paths, self._free_transfers
        site, child = sites[0], NONE
        for sender in (*sites[1:], source):
            if (path := paths.get((sender, site))) is None:
                path, state = self.path(sender, site), self.state
            transfer = free.pop()
            self.path_bytes[path] += size_bytes
            self._connect((state, transfer, path, size_bytes, child, parent if sender == source else NONE))
            transfers.append(child := transfer)
            site = sender
        return transfers

    def watch(
        self,
        transfer: int,
        request: int,
        size_bytes: int,
        bitrate_bps: float,
        skip_bytes: int = 0,
        carried_bytes: int = 0,
    ) -> None:
        """Play a request that is due now from a transfer into its own site, or from a range of what that
        carries.
        """
        while request >= len(self.state.outcomes):
            self.double("outcomes")
        if not self._free_viewers:
            self._free_viewers += self.double("viewers")
        viewer = self._free_viewers.pop()
        self._viewers_of.setdefault(transfer, []).append(viewer)
        wanted = size_bytes, bitrate_bps, self._buffer_s, skip_bytes, carried_bytes or size_bytes
        self._watch((self.state, viewer, transfer, request, wanted))

    def change_network(self, network: Network) -> None:
        """Take the rates of this network, and its paths for new transfers. It is otherwise the same."""
        if network.cut != self._network.cut:
            self._paths.clear()
        self._network = network
        self._take_rates()

    def unsent_bytes(self, transfers: Sequence[int] | Ints) -> Floats:
        """The payload that each has yet to deliver."""
        rows = self.state.transfers[transfers]
        size_bytes = rows["size_bytes"]
        unsent_bytes: Floats = (size_bytes - HEADER_BYTES) * (1 - self._done_bytes(rows) / size_bytes)
        return unsent_bytes

    def reroute(self, transfer: int, site: int) -> None:
        """If the path between its ends is another by now, go on by that."""
        sites = self._sites_of[int(self.state.transfers["path"][transfer])]
        if self._network.path(sites[0], site) != sites:
            self._leave_path(REROUTE, transfer, self.path(sites[0], site))

    def resume(self, transfer: int, source: int, site: int) -> None:
        """Get the rest from another source."""
        self._leave_path(RESUME, transfer, self.path(source, site))

    def abandon(self, transfer: int) -> list[int]:
        """End a transfer. Returns the requests that still needed it.

        Only one that has timed out may have children, which then time out too.
        """
        self._leave_path(ABANDON, transfer)
        self._free_transfers.append(transfer)
        viewers = self._viewers_of.pop(transfer, [])
        self._free_viewers += viewers
        rows = self.state.viewers[viewers]
        # A range may have arrived in full.
        done = rows[~np.isnan(rows["finish_s"])]
        for name in OUTCOME.names if len(done) and OUTCOME.names else ():
            self.outcomes[name][done["request"]] = done[name]
        requests: list[int] = rows["request"][np.isnan(rows["finish_s"])].tolist()
        return requests

    def advance(self, until_s: float) -> tuple[int, float]:
        """Move the clock to `until_s`, or to the first transfer that ends or times out sooner.

        Returns that transfer or NONE, and the time.
        """
        ended: tuple[int, float] = self._advance((self.state, until_s))
        while (transfer := ended[0]) == UNFINISHED:
            self._make_room()
            ended = self._advance((self.state, until_s))
        if len(self.state.turns):
            self._take_turns()
        if transfer != NONE and not self.timed_out(transfer):
            self._free_transfers.append(transfer)
            if transfer in self._viewers_of:
                self._free_viewers += self._viewers_of.pop(transfer)
        return ended

    def link_bytes(self) -> Floats:
        """The payload that each directed link has carried so far."""
        path_bytes, under_way = np.array(self.path_bytes, dtype=float), self._under_way()
        np.subtract.at(path_bytes, self.state.transfers["path"][under_way], self.unsent_bytes(under_way))
        paths, links = (np.frombuffer(column, np.int32) for column in self._crossings)
        return np.bincount(links, path_bytes[paths], len(self._network.links)).astype(float)

    def path(self, source: int, site: int) -> int:
        if (source, site) in self._paths:
            return self._paths[source, site]
        path = self._paths[source, site] = len(self._sites_of)
        self._sites_of.append(self._network.path(source, site))
        self.path_bytes.append(0)
        links = self._network.path_links(source, site)
        self._crossings[0].extend([path] * len(links))
        self._crossings[1].extend(links)
        self._describe_path(path, source, site)
        return path

    def double(self, *names: str) -> range:
        """Grow tables, and return the new rows of the first."""
        old: list[Table] = [getattr(self.state, name) for name in names]
        self.state = self.state._replace(**dict(zip(names, map(doubled, old), strict=True)))
        return range(len(old[0]), 2 * len(old[0]))

    def _take_turns(self) -> None:
        clock = self.state.clock
        for before_bytes, after_bytes, fed_s, since_s, now_s, request in self.state.turns[
            : clock["turns"][0]
        ].tolist():
            points = self.points.setdefault(request, [])
            points += (before_bytes, fed_s), (before_bytes, since_s), (after_bytes, now_s)
        clock["turns"] = 0

    def _leave_path(self, how: int, transfer: int, path: int = NONE) -> None:
        old_path = int(self.state.transfers["path"][transfer])
        left_bytes = round(float(self.unsent_bytes([transfer])[0]))
        self._interfere(how, transfer, path)
        self.path_bytes[old_path] -= left_bytes
        if path != NONE:
            self.path_bytes[path] += left_bytes

    def _interfere(self, how: int, index: int, path: int = NONE) -> None:
        self._interference((self.state, how, index, path))

    @cached_property
    def _interference(self) -> Callable[[tuple[object, ...]], None]:
        """This is compiled only for a run that needs it."""
        return machine_code(self.entries.interfere, self.state, 0, 0, 0)


def doubled(table: Table) -> Table:
    return np.concatenate([table, np.zeros_like(table)], dtype=table.dtype)


def viewer_tables(requests: int) -> dict[str, Table]:
    return {
        "viewers": np.zeros(FIRST_ROWS, VIEWER),
        "outcomes": np.zeros(requests, OUTCOME),
        "turns": np.zeros(0, TURN),
    }
