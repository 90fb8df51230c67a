"""Builds the packet model's tables from a network."""

import math
import random
from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np

from solvers.model import Floats, Ints
from solvers.net.frames import FRAME_BYTES, burst_bytes, queue_bytes
from solvers.net.network import Network
from solvers.viewer.access import LOOPBACK, AccessLink, RateTrace
from testbed.netsim.compiling import Row, Table
from testbed.netsim.interface import NONE, Listener
from testbed.netsim.network import FIRST_ROWS, Entries, Settings, SimulatedNetwork, shared_tables
from testbed.netsim.packets import state as tables
from testbed.netsim.packets.connection import advance, connect, interfere, steer, watch
from testbed.netsim.packets.sender import MOST_AT_ONCE
from testbed.netsim.packets.state import State
from testbed.netsim.tables import SEND_STEADILY


class PacketNetwork(SimulatedNetwork):
    name, times_arrivals = "packets", True
    entries = Entries(connect, watch, advance, steer, interfere)
    by_transfer, by_path, by_limit = ("transfers",), ("paths",), ("limits",)

    def __init__(self, network: Network, settings: Settings) -> None:
        self._hops = 0
        #: By limit, where the hops of an access link that begins with it are.
        self._access_hops: dict[int, int] = {}
        state = State(
            clock=np.zeros(1, tables.CLOCK),
            limits=_limits(network, settings.queue_s),
            paths=np.zeros(FIRST_ROWS, tables.PATH),
            hops=np.zeros(FIRST_ROWS, np.int32),
            transfers=np.zeros(FIRST_ROWS, tables.TRANSFER),
            holes=np.zeros(1, tables.HOLE),
            frames=np.zeros(1, tables.FRAME),
            heap=np.zeros(1, tables.EVENT),
            **shared_tables(settings.downloads),
        )
        state.clock["random"] = random.Random(f"frames/{settings.seed}").getrandbits(63)
        super().__init__(network, settings, state)
        self.make_room()

    def add_transfers(self) -> None:
        """Or whatever else it was that ran short."""
        if self.state.clock["free_rows"][0]:
            self.make_room()
        else:
            super().add_transfers()

    def make_room(self) -> None:
        clock = self.state.clock[0]
        while len(self.state.heap) < clock["heap_size"] + 4 * len(self.state.transfers) + 2 * MOST_AT_ONCE:
            new = self._double("heap", "frames")
            self.state.heap["frame"][new.start :] = new
        frame = self.state.frames[self.state.heap["frame"][0]]
        transfer = self.state.transfers[frame["transfer"]]
        is_data = frame["kind"] == tables.DATA and frame["life"] == transfer["life"]
        while is_data and clock["free_holes"] < frame["count"] - transfer["seen"]:
            new = self._double("holes")
            self.state.holes["next"][new.start :] = [*new[1:], clock["first_free_hole"]]
            clock["first_free_hole"] = new.start
            clock["free_holes"] += len(new)

    def frame_bytes(self) -> Floats:
        """What its shaper has let through, acknowledgements and repeats included."""
        limits = self.state.limits[: len(self.network.links)]
        queued_bytes = np.maximum(limits["clear_s"] - self.now_s, 0) / limits["s_per_byte"]
        sent_bytes: Floats = limits["taken_bytes"] - queued_bytes
        return sent_bytes

    def _take_rates(self) -> None:
        """Queued frames keep their times, but those behind them wait only as long as the new rate takes."""
        wanted, now_s = _limits(self.network, self.settings.queue_s), self.now_s
        limits = self.state.limits[: len(wanted)]
        busy = (limits["clear_s"] > now_s) & (limits["s_per_byte"] != wanted["s_per_byte"])
        queued_bytes = (limits["clear_s"][busy] - now_s) / limits["s_per_byte"][busy]
        limits["clear_s"][busy] = now_s + queued_bytes * wanted["s_per_byte"][busy]
        for name in ("s_per_byte", "burst_s", "queue_bytes"):
            limits[name] = wanted[name]

    def _add_steady(self, source: int, site: int, rate_bps: float) -> Callable[[], None]:
        transfer = self.transfers.request(
            Listener(), self.path(source, site, is_for_fetches=False), 0, math.inf
        )
        self._interfere(SEND_STEADILY, transfer, amount=FRAME_BYTES * 8 / rate_bps)
        return partial(self.abandon, transfer)

    def _under_way(self) -> Ints:
        return np.flatnonzero(self.state.transfers["stage"] != tables.IDLE)

    def _done_bytes(self, transfers: Table) -> Floats:
        done_bytes: Floats = transfers["done_bytes"]
        return done_bytes

    def _describe_path(self, path: int, source: int, site: int, is_for_fetches: bool) -> None:
        network = self.network
        sites, peers = network.path(source, site), network.peer_limits(source, site) * is_for_fetches
        out, back = (
            [
                limit
                for limit in limits
                if limit < len(network.links) or network.limit_rates_bps[limit] < math.inf
            ]
            for limits in ([*peers[:1], *self._along(sites), *peers[1:]], self._along(sites[::-1]))
        )
        first, timeout_s = (
            self._add_hops(out, back),
            self.settings.timeout_s / (1 + (source != network.origin)),
        )
        row = self.state.paths[path]
        row["out"], row["back"] = first, first + len(out) + 1
        row["frame_s"] = FRAME_BYTES * self.state.limits["s_per_byte"][out].max()
        row["timeout_s"] = timeout_s if is_for_fetches else math.inf

    def _describe_access(self, path: int, limit: int, link: AccessLink, trace: RateTrace | None) -> None:
        if limit not in self._access_hops:
            self._access_hops[limit] = self._add_hops([limit], [limit + 1])
        row, first = self.state.paths[path], self._access_hops[limit]
        row["out"], row["back"], row["is_direct"] = first, first + 2, link is LOOPBACK
        row["frame_s"], row["timeout_s"] = FRAME_BYTES * 8 / link.rate_bps, math.inf

    def _describe_access_limits(self, limit: int, link: AccessLink, trace: RateTrace | None) -> None:
        rows = self.state.limits[limit : limit + 2]
        for row, rate_bps in zip(rows, (link.rate_bps, link.reverse_rate_bps), strict=True):
            _shape(row, rate_bps, self.settings.queue_s)
        rows["clear_s"], rows["delay_s"], rows["loss"] = -math.inf, link.delay_s, link.loss
        self._follow_trace(limit, trace, 1.0, math.inf)

    def _add_hops(self, out: list[int], back: list[int]) -> int:
        hops, first = [*out, NONE, *back, NONE], self._hops
        self._hops += len(hops)
        while self._hops > len(self.state.hops):
            self._double("hops")
        self.state.hops[first : self._hops] = hops
        return first

    def _along(self, sites: list[int]) -> list[int]:
        """Each site's radio comes before its link."""
        network = self.network
        return [
            each
            for pair in pairwise(sites)
            for each in (network.radio_limit(pair[0]), network.link_index[pair])
        ]


def _shape(limit: Row, rate_bps: float, queue_s: float) -> None:
    if rate_bps < math.inf:
        limit["s_per_byte"], limit["burst_s"] = 8 / rate_bps, burst_bytes(rate_bps) * 8 / rate_bps
        limit["queue_bytes"] = queue_bytes(rate_bps, queue_s)


def _limits(network: Network, queue_s: float) -> Table:
    limits = np.zeros(len(network.limit_rates_bps), tables.LIMIT)
    for limit, rate_bps in zip(limits, network.limit_rates_bps, strict=True):
        _shape(limit, rate_bps, queue_s)
    limits["clear_s"] = -math.inf
    limits["delay_s"][: len(network.links)] = [link.delay_s for link in network.links]
    limits["loss"][: len(network.links)] = [link.loss for link in network.links]
    return limits
