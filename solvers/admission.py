"""Admission: a fetch reserves its object's bitrate along its path, or is rejected."""

import math
from collections.abc import Sequence
from itertools import pairwise

from solvers.frames import FRAME_BYTES, PAYLOAD_BYTES
from solvers.network import Network


class Reservations:
    """What is left of each link and peer limit, in whole bits a second so that no rounding builds up."""

    def __init__(self, network: Network) -> None:
        self._network = network
        payloads_bps = (rate_bps * PAYLOAD_BYTES / FRAME_BYTES for rate_bps in network.limit_rates_bps)
        self._left_bps = [left if math.isinf(left) else math.floor(left) for left in payloads_bps]

    def reserve(self, sites: Sequence[int], bitrate_bps: float) -> bool:
        """Take the bitrate from the last of `sites` to the first, through the others, if all have room."""
        limits = self._limits(sites)
        needed_bps = math.ceil(bitrate_bps)
        if any(self._left_bps[limit] < needed_bps * limits.count(limit) for limit in limits):
            return False
        for limit in limits:
            self._left_bps[limit] -= needed_bps
        return True

    def release(self, sites: Sequence[int], bitrate_bps: float) -> None:
        """Give back a reservation, or one stretch of it."""
        for limit in self._limits(sites):
            self._left_bps[limit] += math.ceil(bitrate_bps)

    def _limits(self, sites: Sequence[int]) -> list[int]:
        return [
            limit for site, source in pairwise(sites) for limit in self._network.path_limits(source, site)
        ]
