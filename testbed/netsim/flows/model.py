"""Builds the flow model's tables from a network."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from solvers.bandwidth.reservations import Path
from solvers.model import Floats, Ints
from solvers.net.frames import ACK_BYTES, FRAME_BYTES, PAYLOAD_BYTES, PAYLOAD_SHARE, burst_bytes, queue_bytes
from solvers.net.network import Network
from solvers.viewer.access import AccessLink, RateTrace
from testbed.netsim.compiling import Table
from testbed.netsim.flows import state as tables
from testbed.netsim.flows.interference import interfere, steer
from testbed.netsim.flows.progress import watch
from testbed.netsim.flows.state import State
from testbed.netsim.flows.tcp import INITIAL_WINDOW_BYTES, advance, connect
from testbed.netsim.interface import NONE
from testbed.netsim.network import FIRST_ROWS, Entries, Settings, SimulatedNetwork, shared_tables
from testbed.netsim.tables import RESHARE

#: What TCP gets of a link that steady traffic fills.
_LEAST_SHARE = 0.01


class FlowNetwork(SimulatedNetwork):
    name, times_arrivals = "flows", False
    entries = Entries(connect, watch, advance, steer, interfere)
    by_transfer = ("transfers", "members", "heap", "group", "stack")
    by_path, by_limit = ("paths", "path_limits"), ("limits", "touched")

    def __init__(self, network: Network, settings: Settings) -> None:
        self._load_bps = np.zeros(len(network.limit_rates_bps))
        #: By reserved path, its pace. Only cross traffic or a new rate can take from what was reserved.
        self._paces: dict[int, float] = {}
        self._is_contended = False
        limits = _limits(network, settings.queue_s, self._load_bps)
        state = State(
            clock=np.zeros(1, tables.CLOCK),
            limits=limits,
            paths=np.zeros(FIRST_ROWS, tables.PATH),
            path_limits=np.zeros((FIRST_ROWS, 1), np.int32),
            transfers=np.zeros(FIRST_ROWS, tables.TRANSFER),
            members=np.zeros(FIRST_ROWS, tables.MEMBER),
            heap=np.zeros(FIRST_ROWS, np.int64),
            group=np.zeros(FIRST_ROWS, np.int64),
            touched=np.zeros(len(limits), np.int64),
            stack=np.zeros(FIRST_ROWS, np.int64),
            **shared_tables(settings.downloads),
        )
        super().__init__(network, settings, state)

    @property
    def share_at_full_queues(self) -> float:
        clock = self.state.clock[0]
        return int(clock["at_full_queues"]) / max(1, int(clock["begun"]))

    def open_reserved(self, stripes: Sequence[Path], bytes_per_s: float) -> int:
        """A path for one stream that has been admitted. It flows at this pace, while its links have room."""
        path, network = self._reserved_path(stripes), self.network
        delay_s = max(
            sum(network.links[network.link_index[ends]].delay_s for ends in pairwise(sites))
            for sites, _ in stripes
        )
        self._set_own_limit(limit := self._own_limits[path], bytes_per_s, 0.0)
        self._set_path(path, [limit], 2 * delay_s, 0.0, 0.0, 0.0)
        self._paces[path] = bytes_per_s
        if self._is_contended:
            self._take_rates()
        return path

    def release(self, path: int) -> None:
        """Its stream has ended or broken off."""
        if self._paces.pop(path, None) and self._is_contended:
            self._take_rates()

    def path(self, source: int, site: int, is_for_fetches: bool = True) -> int:
        if not (is_for_fetches or self._is_contended):
            self._take_rates()
        return super().path(source, site, is_for_fetches)

    def _share_overload(self) -> Floats:
        """On a link that is too slow, streams and steady traffic lose alike. Returns the streams' load."""
        rates_bps = np.array([link.rate_bps for link in self.network.links], float)
        reserved_bps = np.zeros(len(self._load_bps))
        for path, bytes_per_s in self._paces.items():
            for link, share in self._shares[path]:
                reserved_bps[link] += share * bytes_per_s * 8 / PAYLOAD_SHARE
        offered_bps = reserved_bps[: len(rates_bps)] + self._steady_bps
        passed = rates_bps / np.maximum(offered_bps / (1 - _LEAST_SHARE), rates_bps)
        self._pass_steady(passed)
        for path, bytes_per_s in self._paces.items():
            rate, limit = (
                bytes_per_s * min(passed[link] for link, _ in self._shares[path]),
                self._own_limits[path],
            )
            if self.state.limits["rate"][limit] != rate:
                self.state.limits["rate"][limit] = rate
                self._interfere(RESHARE, limit)
        return reserved_bps

    def _take_rates(self) -> None:
        self._is_contended = True
        wanted = _limits(self.network, self.settings.queue_s, self._load_bps + self._share_overload())
        limits = self.state.limits[: len(wanted)]
        changed = np.flatnonzero(limits["rate"] != wanted["rate"])
        for name in ("rate", "burst_bytes", "queue_bytes"):
            limits[name] = wanted[name]
        for path in self._sites_of if len(changed) else ():
            crossed = self.state.path_limits[path, : self.state.paths["length"][path]]
            self.state.paths["slowest"][path] = crossed[limits["rate"][crossed].argmin()]
        for limit in changed.tolist():
            self._interfere(RESHARE, limit)

    def _add_steady(self, source: int, site: int, rate_bps: float) -> Callable[[], None]:
        """It takes its rate from each limit, or what the limits before have let through."""
        network, sites = self.network, self.network.path(source, site)
        limits = [each for ends in pairwise(sites) for each in reversed(network.limits_along(ends))]
        loads_bps = np.minimum.accumulate([rate_bps, *(network.limit_rates_bps[each] for each in limits)])[1:]

        def load(sign: int = -1) -> None:
            self._load_bps[limits] += sign * loads_bps
            self._take_rates()

        load(1)
        return load

    def _under_way(self) -> Ints:
        under_way: Ints = self.state.heap[: self.state.clock["heap_size"][0]]
        return under_way

    def _done_bytes(self, transfers: Table) -> Floats:
        since_s = self.now_s - transfers["updated_s"]
        done_bytes: Floats = transfers["done_bytes"] + transfers["rate"] * since_s
        np.minimum(done_bytes, transfers["size_bytes"], out=done_bytes)
        return done_bytes

    def _describe_path(self, path: int, source: int, site: int, is_for_fetches: bool) -> None:
        """A kept window leaves in one burst, and loses what the slowest limit's queue cannot hold."""
        network = self.network
        left_out = () if is_for_fetches else network.peer_limits(source, site)
        crossed = [limit for limit in network.path_limits(source, site) if limit not in left_out]
        links = [network.links[index] for index in network.path_links(source, site)]
        loss = 1 - math.prod(1 - link.loss for link in links)
        kept_bytes = self.state.limits["queue_bytes"][crossed].min()
        self._set_path(path, crossed, 2 * sum(link.delay_s for link in links), loss, kept_bytes, math.inf)

    def _describe_access(self, path: int, limit: int, link: AccessLink, trace: RateTrace | None) -> None:
        """A viewer has its link to itself or shares it evenly, so what its queue drops is left out."""
        fastest_bps = trace.fastest_bps if trace else link.rate_bps
        ample_bytes = 2 * link.delay_s * fastest_bps / 8
        kept_bytes = 2 * (ample_bytes + INITIAL_WINDOW_BYTES)
        self._set_path(
            path, [limit], 2 * link.delay_s, link.loss, kept_bytes, math.inf if link.loss else ample_bytes
        )

    def _describe_access_limits(self, limit: int, link: AccessLink, trace: RateTrace | None) -> None:
        """Every other frame is acknowledged, so a slow reverse path holds it back too."""
        most_bps = link.reverse_rate_bps * 2 * FRAME_BYTES / ACK_BYTES
        rate = min(link.rate_bps, most_bps) / 8 * PAYLOAD_SHARE
        self._set_own_limit(limit, rate, burst_bytes(link.rate_bps) * PAYLOAD_SHARE)
        if trace:
            self._follow_trace(limit, trace, PAYLOAD_SHARE, most_bps)
            self.state.limits["until_s"][limit] = -math.inf

    def _set_own_limit(self, limit: int, rate: float, burst: float) -> None:
        row = self.state.limits[limit]
        row["rate"], row["burst_bytes"], row["steps"], row["full"] = rate, burst, 0, False
        row["until_s"], row["idle_since_s"] = math.inf, -math.inf
        row["first_member"] = row["reverse"] = NONE

    def _set_path(
        self, path: int, limits: list[int], round_trip_s: float, loss: float, kept: float, ample: float
    ) -> None:
        if len(limits) > self.state.path_limits.shape[1]:
            self._widen(len(limits))
        self.state.path_limits[path, : len(limits)] = limits
        row, rates = self.state.paths[path], self.state.limits["rate"]
        row["length"], row["slowest"], row["round_trip_s"] = (
            len(limits),
            min(limits, key=rates.item),
            round_trip_s,
        )
        row["kept_window_bytes"], row["ample_window_bytes"] = kept, ample
        row["lossless_bytes"] = PAYLOAD_BYTES / loss if loss else math.inf
        # Mathis, Semke, Mahdavi and Ott's mean window under random loss.
        row["lossy_window_bytes"] = PAYLOAD_BYTES * math.sqrt(1.5 / loss) if loss else math.inf

    def _widen(self, hops: int) -> None:
        """Every transfer has room for the longest path so far, which may be far from the longest there is."""
        state, old = self.state, self.state.path_limits.shape[1]
        new = max(hops, old + old // 2)
        for rows in (state.members["previous"], state.members["next"], state.limits["first_member"]):
            rows[:] += np.where(rows == NONE, 0, rows // old * (new - old))
        members = np.zeros((len(state.transfers), new), tables.MEMBER)
        members[:, :old] = state.members.reshape(-1, old)
        path_limits = np.pad(state.path_limits, ((0, 0), (0, new - old)))
        self.pinned.replace(members=members.ravel(), path_limits=path_limits)


def _limits(network: Network, queue_s: float, load_bps: Floats) -> Table:
    """Steady traffic takes its share of the rate and of the queue."""
    rates_bps = network.limit_rates_bps
    limits = np.zeros(len(rates_bps), tables.LIMIT)
    shares = PAYLOAD_SHARE * np.maximum(1 - load_bps / rates_bps, _LEAST_SHARE)
    limits["rate"] = np.array(rates_bps) / 8 * shares
    for index, rate_bps in enumerate(rates_bps):
        if rate_bps < math.inf:
            limits["burst_bytes"][index] = burst_bytes(rate_bps) * shares[index]
            limits["queue_bytes"][index] = queue_bytes(rate_bps, queue_s) * shares[index]
    limits["idle_since_s"], limits["until_s"] = -math.inf, math.inf
    limits["first_member"] = limits["reverse"] = NONE
    limits["reverse"][: len(network.links)] = [
        network.link_index[link.head, link.tail] for link in network.links
    ]
    return limits
