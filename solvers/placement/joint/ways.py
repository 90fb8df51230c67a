"""The paths from sources to viewers, and the limits that they cross."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from solvers.model import Bools, Floats, Ints
from solvers.net.frames import PAYLOAD_SHARE
from solvers.net.network import Network
from solvers.planning.transfer import later_windows, pauses_s


@dataclass(frozen=True, eq=False)
class Ways:
    """One entry a way. Way `row[i]` crosses `limit[i]`, of the network's `limit_rates_bps`."""

    site: Ints
    from_origin: Bools
    serves: Bools  # from a cache at another site
    allowed: Bools
    hops: Floats
    round_trip_s: Floats
    row: Ints
    limit: Ints

    @classmethod
    def of(cls, network: Network, caches: Ints, viewers: Ints, on_path: bool) -> Self:
        sources = np.append(caches, network.origin)
        tree, viewer = np.divmod(np.arange(len(sources) * len(viewers)), max(len(viewers), 1))
        source, site, from_origin = sources[tree], viewers[viewer], tree == len(caches)
        toward = np.array([network.next_hops(each) for each in sources.tolist()])
        allowed = toward[tree, site] >= 0
        if on_path:
            above = np.eye(len(network.sites), dtype=bool)
            for each in viewers[toward[-1, viewers] >= 0].tolist():
                above[each, network.path(each, network.origin)] = True
            allowed &= above[site, source]
        tails, heads = np.array([(each.tail, each.head) for each in network.links], int).reshape(-1, 2).T
        link_at = np.zeros((len(network.sites),) * 2, dtype=np.int64)
        link_at[tails, heads] = np.arange(len(tails))
        walking = np.flatnonzero(allowed)
        at, rows, links = site[walking], [walking[:0]], [walking[:0]]
        while (moving := at != source[walking]).any():
            walking, at = walking[moving], at[moving]
            before = toward[tree[walking], at]
            rows.append(walking)
            links.append(link_at[before, at])
            at = before
        row, link = np.concatenate(rows), np.concatenate(links)
        serves = allowed & ~from_origin & (source != site)
        peer = np.flatnonzero(serves)
        up, down = len(tails) + 2 * source[peer], len(tails) + 2 * site[peer] + 1
        delays_s = np.array([each.delay_s for each in network.links])
        return cls(
            site,
            from_origin,
            serves,
            allowed | from_origin,
            hops=np.bincount(row, minlength=len(site)).astype(float),
            round_trip_s=2 * np.bincount(row, delays_s[link], len(site)).astype(float),
            row=np.concatenate([row, row, peer, peer]),
            limit=np.concatenate([link, network.radio_limit(0) + tails[link], up, down]),
        )

    def crossing(self, network: Network) -> sparse.csc_array:
        """[way, limit]: 1 or 0."""
        shape = (len(self.site), len(network.limit_rates_bps))
        return sparse.csc_array((np.ones(len(self.row)), (self.row, self.limit)), shape)

    def startup_s(self, network: Network, buffer_bytes: Floats, waits: Bools) -> tuple[Ints, Floats, Floats]:
        """When idle: each object's later windows, the pauses by [windows, way], and a byte's time.

        The objects for which nobody `waits` share a last row with no pauses.
        """
        slowest = np.full(len(self.site), np.inf)
        np.minimum.at(slowest, self.row, np.array(network.limit_rates_bps)[self.limit] / 8 * PAYLOAD_SHARE)
        s_per_byte = 1 / np.where(slowest > 0, slowest, np.inf)
        windows = later_windows(network.tcp, buffer_bytes)
        paused_s = pauses_s(network.tcp, windows, self.round_trip_s, s_per_byte)
        spare_rows = (0, int(not waits.all())), (0, 0)
        return np.where(waits, windows, len(paused_s)), np.pad(paused_s, spare_rows), s_per_byte
