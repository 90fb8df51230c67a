"""What is reserved on each link, radio and peer limit, and how to find room for one more stream."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from solvers.bandwidth.max_flow import paths_for
from solvers.net.frames import ACK_BYTES, FRAME_BYTES, PAYLOAD_BYTES
from solvers.net.network import Network

#: A stream is shared out between its paths in this many equal parts.
PARTS = 16


class Path(NamedTuple):
    """The sites from a source to the site that fetches, and how many of the stream's parts go that way."""

    sites: tuple[int, ...]
    parts: int = PARTS


class Reservations:
    """In whole bits a second, so that no rounding builds up.

    A stream takes its bitrate and its frames' headers along its paths, and an acknowledgement for every
    frame on the reverse path.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        self._taken_bps = [0] * len(network.limit_rates_bps)
        #: By limit, the greatest share of its rate that was reserved when a stream had just been admitted.
        self.peaks: dict[int, float] = {}

    def reserve(self, sites: Sequence[int], bitrate_bps: float) -> list[Path] | None:
        """Take the usual paths from the last of `sites` to the first, by way of the others, if they fit."""
        if not all(self.network.reaches(*ends) for ends in pairwise(sites)):
            return None
        paths = [Path(tuple(self.network.path(source, site))) for site, source in pairwise(sites)]
        return self._take(paths, bitrate_bps)

    def reserve_paths(self, source: int, site: int, bitrate_bps: float) -> list[Path] | None:
        """Take one path that has room or else several that together have, if there are any."""
        data_bps, ack_bps = _part_rates_bps(bitrate_bps)
        network = self.network
        if any(self._left_bps(limit) < PARTS * data_bps for limit in network.peer_limits(source, site)):
            return None

        def parts(limit: int, part_bps: int) -> int:
            return int(min(self._left_bps(limit), PARTS * part_bps) // part_bps) if part_bps else PARTS

        def arcs(vertex: int) -> Iterator[tuple[int, int]]:
            """A site is two vertices, with its radio between them: 2i is the way in, and 2i + 1 out."""
            at, leaving = divmod(vertex, 2)
            if not leaving:
                sent_bps = data_bps * (at != site) + ack_bps * (at != source)
                yield vertex + 1, parts(network.radio_limit(at), sent_bps)
                return
            for other in network.neighbours[at]:
                there, back = network.link_index[at, other], network.link_index[other, at]
                yield 2 * other, min(parts(there, data_bps), parts(back, ack_bps))

        found = paths_for(arcs, 2 * source, 2 * site + 1, PARTS)
        if found is None:
            return None
        paths = [Path(tuple(vertex // 2 for vertex in path[::2]), count) for path, count in found]
        # This checks again, as two paths that cross a link in opposite directions each counted all its room.
        return self._take(paths, bitrate_bps)

    def release(self, paths: Iterable[Path], bitrate_bps: float) -> None:
        for limit, needed_bps in self.needs_bps(paths, bitrate_bps).items():
            self._taken_bps[limit] -= needed_bps

    def hold(self, paths: Iterable[Path], bitrate_bps: float) -> None:
        """Undo a release, whether or not that still fits."""
        for limit, needed_bps in self.needs_bps(paths, bitrate_bps).items():
            self._taken_bps[limit] += needed_bps

    def needs_bps(self, paths: Iterable[Path], bitrate_bps: float) -> Counter[int]:
        """What these paths take of each limit."""
        data_bps, ack_bps = _part_rates_bps(bitrate_bps)
        network = self.network
        needs: Counter[int] = Counter()
        for sites, parts in paths:
            for limit in (*network.limits_along(sites), *network.peer_limits(sites[0], sites[-1])):
                needs[limit] += parts * data_bps
            for limit in network.limits_along(sites[::-1]):
                needs[limit] += parts * ack_bps
        return needs

    def _left_bps(self, limit: int) -> float:
        return (
            0 if limit in self.network.cut else self.network.limit_rates_bps[limit] - self._taken_bps[limit]
        )

    def _take(self, paths: list[Path], bitrate_bps: float) -> list[Path] | None:
        needs = self.needs_bps(paths, bitrate_bps)
        if any(self._left_bps(limit) < needed_bps for limit, needed_bps in needs.items()):
            return None
        for limit, needed_bps in needs.items():
            self._taken_bps[limit] += needed_bps
            share = self._taken_bps[limit] / self.network.limit_rates_bps[limit]
            if share > self.peaks.get(limit, 0.0):
                self.peaks[limit] = share
        return paths


def _part_rates_bps(bitrate_bps: float) -> tuple[int, int]:
    """The frames of one part of a stream, and their acknowledgements."""
    frames = bitrate_bps / PARTS / PAYLOAD_BYTES
    return math.ceil(frames * FRAME_BYTES), math.ceil(frames * ACK_BYTES)
