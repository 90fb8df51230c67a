"""Builds the tables from a network, and hands out their rows."""

import math
from itertools import pairwise

import numpy as np

from solvers.frames import PAYLOAD_BYTES, PAYLOAD_SHARE, burst_bytes, queue_bytes
from solvers.model import Floats
from solvers.network import Network
from testbed.simulator.flows import state as tables
from testbed.simulator.flows.delivery import HEADER_BYTES, watch
from testbed.simulator.flows.interference import ABANDON, REROUTE, RESHARE, RESUME, interfere
from testbed.simulator.flows.state import NONE, State, Table, machine_code
from testbed.simulator.flows.tcp import advance, connect

_FIRST_ROWS = 64
_TIMES = ("ttfb_s", "startup_s", "finish_s", "smooth_start_s")


class FlowNetwork:
    """Transfers between sites, and the viewers that watch them. Transfers go by small reusable numbers.

    `outcomes` has a row for each request. One that never watches a transfer is a local hit.
    Every request spends `hit_s` in its own cache, and every transfer `fetch_s` in the daemons at its ends.
    `detours` says that links will be cut.
    """

    def __init__(
        self,
        network: Network,
        queue_s: float,
        buffer_s: float,
        requests: int,
        hit_s: float = 0.0,
        fetch_s: float = 0.0,
        detours: bool = False,
    ) -> None:
        self._network = network
        self._queue_s = queue_s
        self._buffer_s = buffer_s
        self.outcomes = np.zeros(requests, tables.OUTCOME)
        for name in _TIMES:
            self.outcomes[name] = hit_s
        limits = _limits(network, queue_s)
        depth = max(network.hops(site, network.origin) for site in range(len(network.sites)))
        # No path is longer than the way through the origin, unless links are cut. Each end has a peer limit.
        limits_a_hop = 2 if min(network.radio_rates_bps) < math.inf else 1
        stride = (len(network.sites) if detours else 2 * depth) * limits_a_hop + 2
        self._state = State(
            clock=np.zeros(1, tables.CLOCK),
            limits=limits,
            paths=np.zeros(_FIRST_ROWS, tables.PATH),
            path_limits=np.zeros((_FIRST_ROWS, stride), np.int32),
            transfers=np.zeros(_FIRST_ROWS, tables.TRANSFER),
            members=np.zeros(_FIRST_ROWS * stride, tables.MEMBER),
            viewers=np.zeros(_FIRST_ROWS, tables.VIEWER),
            outcomes=self.outcomes,
            heap=np.zeros(_FIRST_ROWS, np.int64),
            group=np.zeros(_FIRST_ROWS, np.int64),
            touched=np.zeros(len(limits), np.int64),
            stack=np.zeros(_FIRST_ROWS, np.int64),
        )
        self._state.clock["hit_s"], self._state.clock["fetch_s"] = hit_s, fetch_s
        self._connect = machine_code(connect, self._state, 0, 0, 0, 0, 0)
        self._watch = machine_code(watch, self._state, 0, 0, 0, 0, 0.0, 0.0)
        self._advance = machine_code(advance, self._state, 0.0)
        self._paths: dict[tuple[int, int], int] = {}
        #: By path, its sites from the source on.
        self._sites_of: list[list[int]] = []
        #: By path, the payload of its transfers, less what they left unsent.
        self._path_bytes: list[int] = []
        #: When a transfer last came to its end.
        self.last_end_s = 0.0
        self._free_transfers = list(range(_FIRST_ROWS))
        self._free_viewers = list(range(_FIRST_ROWS))
        self._viewers_of: dict[int, list[int]] = {}

    def open(self, sites: list[int], source: int, size_bytes: int, parent: int = NONE) -> list[int]:
        """Start one transfer into each of `sites`: each fetches from the next, and the last from `source`.

        `parent` is the transfer into `source`, if that is still fetching the object itself.
        """
        while len(self._free_transfers) < len(sites):
            self._free_transfers += self._double("transfers", "members", "heap", "group", "stack")
        transfers: list[int] = []
        state, paths, free = self._state, self._paths, self._free_transfers
        site, child = sites[0], NONE
        for sender in (*sites[1:], source):
            if (path := paths.get((sender, site))) is None:
                path, state = self._add_path(sender, site), self._state
            transfer = free.pop()
            self._path_bytes[path] += size_bytes
            self._connect((state, transfer, path, size_bytes, child, parent if sender == source else NONE))
            transfers.append(child := transfer)
            site = sender
        return transfers

    def watch(self, transfer: int, request: int, size_bytes: int, bitrate_bps: float) -> None:
        """Play a request that is due now from a transfer into its own site."""
        if not self._free_viewers:
            self._free_viewers += self._double("viewers")
        viewer = self._free_viewers.pop()
        self._viewers_of.setdefault(transfer, []).append(viewer)
        self._watch((self._state, viewer, transfer, request, size_bytes, bitrate_bps, self._buffer_s))

    def change_network(self, network: Network) -> None:
        """Take the rates of this network, and its paths for new transfers. It is otherwise the same."""
        if network.cut != self._network.cut:
            self._paths.clear()
        self._network = network
        limits, wanted = self._state.limits, _limits(network, self._queue_s)
        changed = np.flatnonzero(limits["rate"] != wanted["rate"])
        for name in ("rate", "burst_bytes", "queue_bytes"):
            limits[name] = wanted[name]
        for limit in changed.tolist():
            self._interfere(RESHARE, limit)

    def sender(self, transfer: int) -> int:
        return self._sites_of[int(self._state.transfers["path"][transfer])][0]

    def children(self, transfer: int) -> list[int]:
        found, child = [], int(self._state.transfers["first_child"][transfer])
        while child != NONE:
            found.append(child)
            child = int(self._state.transfers["next_sibling"][child])
        return found

    def left_bytes(self, transfer: int) -> int:
        """As of the last time that it was resumed or abandoned."""
        row = self._state.transfers[transfer]
        return round(float(row["size_bytes"] - row["done_bytes"]))

    def reroute(self, transfer: int, site: int) -> None:
        """If the path between its ends is another by now, go on by that."""
        sites = self._sites_of[int(self._state.transfers["path"][transfer])]
        if self._network.path(sites[0], site) != sites:
            self._leave_path(REROUTE, transfer, self._path(sites[0], site))

    def resume(self, transfer: int, source: int, site: int) -> None:
        """Get the rest from another source."""
        self._leave_path(RESUME, transfer, self._path(source, site))

    def abandon(self, transfer: int) -> list[int]:
        """End a transfer that has no children. Returns the requests that were watching it."""
        self._leave_path(ABANDON, transfer)
        self._free_transfers.append(transfer)
        viewers = self._viewers_of.pop(transfer, [])
        self._free_viewers += viewers
        requests: list[int] = self._state.viewers["request"][viewers].tolist()
        for request in requests:
            self.turn_away(request)
        return requests

    def turn_away(self, request: int) -> None:
        for name in _TIMES:
            self.outcomes[name][request] = math.nan

    def advance(self, until_s: float) -> tuple[int, float]:
        """Move the clock to `until_s`, or to the first transfer that ends sooner.

        Returns that transfer or NONE, and the time.
        """
        ended: tuple[int, float] = self._advance((self._state, until_s))
        if (transfer := ended[0]) != NONE:
            self.last_end_s = ended[1]
            self._free_transfers.append(transfer)
            if transfer in self._viewers_of:
                self._free_viewers += self._viewers_of.pop(transfer)
        return ended

    def link_bytes(self) -> Floats:
        """The payload that each directed link has carried, once every transfer has ended."""
        carried, index = [0] * len(self._network.links), self._network.link_index
        for sites, path_bytes in zip(self._sites_of, self._path_bytes, strict=True):
            for ends in pairwise(sites):
                carried[index[ends]] += path_bytes
        return np.array(carried, dtype=float)

    def _leave_path(self, how: int, transfer: int, path: int = NONE) -> None:
        old_path = int(self._state.transfers["path"][transfer])
        self._interfere(how, transfer, path)
        row = self._state.transfers[transfer]
        left_bytes = round(
            float(row["size_bytes"] - HEADER_BYTES) * (1 - row["done_bytes"] / row["size_bytes"])
        )
        self._path_bytes[old_path] -= left_bytes
        if path != NONE:
            self._path_bytes[path] += left_bytes

    def _interfere(self, how: int, index: int, path: int = NONE) -> None:
        """This is compiled only for a run that has events."""
        machine_code(interfere, self._state, 0, 0, 0)((self._state, how, index, path))

    def _path(self, source: int, site: int) -> int:
        return self._paths[source, site] if (source, site) in self._paths else self._add_path(source, site)

    def _add_path(self, source: int, site: int) -> int:
        network = self._network
        path = self._paths[source, site] = len(self._sites_of)
        self._sites_of.append(network.path(source, site))
        self._path_bytes.append(0)
        if path == len(self._state.paths):
            self._double("paths", "path_limits")
        crossed = network.path_limits(source, site)
        links = [network.links[index] for index in network.path_links(source, site)]
        self._state.path_limits[path, : len(crossed)] = crossed
        row = self._state.paths[path]
        row["length"] = len(crossed)
        row["slowest"] = crossed[int(self._state.limits["rate"][crossed].argmin())]
        row["round_trip_s"] = 2 * sum(link.delay_s for link in links)
        loss = 1 - math.prod(1 - link.loss for link in links)
        row["lossless_bytes"] = PAYLOAD_BYTES / loss if loss else math.inf
        # Mathis, Semke, Mahdavi and Ott's mean window under random loss.
        row["lossy_window_bytes"] = PAYLOAD_BYTES * math.sqrt(1.5 / loss) if loss else math.inf
        return path

    def _double(self, *names: str) -> range:
        """Grow tables, and return the new rows of the first."""
        old: list[Table] = [getattr(self._state, name) for name in names]
        grown = [np.concatenate([table, np.zeros_like(table)], dtype=table.dtype) for table in old]
        self._state = self._state._replace(**dict(zip(names, grown, strict=True)))
        return range(len(old[0]), len(grown[0]))


def _limits(network: Network, queue_s: float) -> Table:
    rates_bps = network.limit_rates_bps
    limits = np.zeros(len(rates_bps), tables.LIMIT)
    limits["rate"] = np.array(rates_bps) / 8 * PAYLOAD_SHARE
    for index, rate_bps in enumerate(rates_bps):
        if rate_bps < math.inf:
            limits["burst_bytes"][index] = burst_bytes(rate_bps) * PAYLOAD_SHARE
            limits["queue_bytes"][index] = queue_bytes(rate_bps, queue_s) * PAYLOAD_SHARE
    limits["idle_since_s"] = -math.inf
    limits["first_member"] = limits["reverse"] = NONE
    limits["reverse"][: len(network.links)] = [
        network.link_index[link.head, link.tail] for link in network.links
    ]
    return limits
