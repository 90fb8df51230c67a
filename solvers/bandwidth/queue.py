"""Streams that wait for room. The controller and the simulator call this with their own clocks."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal, TypeAlias

from solvers.bandwidth.reservations import PARTS, Path, Reservations
from solvers.model import Catalogue
from solvers.net.network import Network

Admission: TypeAlias = Literal["off", "reject", "wait"]

#: A request that finds this many waiting is rejected.
MAX_WAITING = 1000

#: The ways to get an object to a site, best first. Each lists any relays in turn, and then the source.
Ways: TypeAlias = Callable[[int, int], Iterable[Sequence[int]]]


def is_paced(admission: Admission, catalogue: Catalogue) -> bool:
    """Whether each fetch is a stream at its bitrate, on paths and connections of its own."""
    return admission == "wait" and not catalogue.parts


@dataclass(eq=False)
class Stream:
    """One fetch of `obj` by `site`. If its source is a relay, `feed` is that relay's own fetch.

    It is "rejected" for want of room, and "cut off" for want of any path.
    """

    site: int
    obj: int
    asked_s: float
    from_origin: bool = False
    state: Literal["waiting", "admitted", "rejected", "cut off", "ended"] = "waiting"
    admitted_s: float = 0.0
    paths: list[Path] = field(default_factory=list)
    feed: "Stream | None" = None
    #: Of its bitrate. Below 1, its viewers wait `head_start_s` more, so that they never stall.
    share: float = 1.0
    head_start_s: float = 0.0

    @property
    def source(self) -> int:
        return self.paths[0].sites[0]

    @property
    def hops(self) -> float:
        return sum((len(sites) - 1) * parts for sites, parts in self.paths) / PARTS


class AdmissionQueue:
    """Streams are tried in the order they asked, and one that fits does not wait for one that does not.

    A stream through relays is admitted with their fetches or not at all, so none holds room while it waits.
    """

    def __init__(
        self,
        network: Network,
        catalogue: Catalogue,
        ways: Ways,
        joins: bool = True,
        below_bitrate: bool = False,
    ) -> None:
        """`joins` says whether a relay passes on a fetch that it has begun already.

        With `below_bitrate`, a stream takes what room there is if that starts it sooner than waiting would.
        """
        self._below_bitrate = below_bitrate
        #: When each stream under way will end.
        self._ends_s: dict[Stream, float] = {}
        self._catalogue = catalogue
        self._ways = ways
        self._joins = joins
        self._reservations = Reservations(network)
        self._waiting: dict[Stream, None] = {}
        self._under_way: Counter[tuple[int, int]] = Counter()
        #: Relays' fetches that have room, and that the relay has not yet asked for.
        self._unclaimed: dict[tuple[int, int], list[Stream]] = {}
        self._fits_when_idle: dict[tuple[tuple[int, ...], float], bool] = {}
        self._counts = Counter(streams=0, striped=0)
        self._link_bytes: Counter[int] = Counter()

    def ask(
        self, site: int, obj: int, now_s: float, from_origin: bool = False
    ) -> tuple[Stream, list[Stream]]:
        """A new stream, and the streams that have just been admitted or rejected, of which it may be one."""
        if not from_origin and (feeds := self._unclaimed.get((site, obj))):
            stream = self._claim(feeds[0])
            return stream, [stream]
        stream = Stream(site, obj, now_s, from_origin)
        self._waiting[stream] = None
        decided = self._decide([stream], now_s)
        if len(self._waiting) > MAX_WAITING:
            decided.append(self._reject(stream))
        return stream, decided

    def end(self, stream: Stream, now_s: float) -> list[Stream]:
        """A stream has finished, failed or left. Returns those that have been decided because of that."""
        self.withdraw(stream)
        return self.retry(now_s)

    def withdraw(self, stream: Stream) -> None:
        """End a stream, and leave its room unused until the next decision."""
        self._waiting.pop(stream, None)
        self._release(stream)

    def change_network(self, network: Network, now_s: float) -> list[Stream]:
        """Links have new rates. Streams under way keep what they have."""
        self._reservations.network = network
        self._fits_when_idle.clear()
        return self.retry(now_s)

    def retry(self, now_s: float) -> list[Stream]:
        """Try every waiting stream again: there may be more room, or new sources."""
        return self._decide(list(self._waiting), now_s)

    def report(self) -> dict[str, object]:
        return report_of(self._reservations, self._counts, self._link_bytes)

    def _decide(self, streams: list[Stream], now_s: float) -> list[Stream]:
        decided: list[Stream] = []
        # Room only shrinks during one pass, so a way that was full stays full.
        full: set[tuple[tuple[int, ...], float]] = set()
        for stream in streams:
            if stream.state != "waiting":
                continue
            bitrate_bps = float(self._catalogue.bitrate_bps[stream.obj])
            ways = [(way, bitrate_bps) for way in self._ways_of(stream)]
            for way in ways:
                if way not in full and (stretches := _reserve(self._reservations, *way)):
                    decided += self._admit(stream, stretches, now_s)
                    break
                full.add(way)
            else:
                if self._below_bitrate and (stretches := self._reserve_less(stream, ways, now_s)):
                    decided += self._admit(stream, stretches, now_s)
                    continue
                if any(map(self._could_ever_fit, ways)):
                    continue
                if stream.from_origin:
                    decided.append(self._reject(stream))
                else:
                    stream.from_origin = True
                    decided += self._decide([stream], now_s)
        return decided

    def _reserve_less(
        self, stream: Stream, ways: list[tuple[tuple[int, ...], float]], now_s: float
    ) -> list[list[Path]] | None:
        """The most sixteenths that fit, if their head start ends before a stream that is in the way does."""
        network, length_s = self._reservations.network, self._length_s(stream)
        direct = [sites for sites, _ in ways if len(sites) == 2 and network.reaches(*sites)]
        needed = {limit for site, source in direct for limit in network.path_limits(source, site)}
        ends_s = (
            end_s
            for other, end_s in self._ends_s.items()
            if any(needed.intersection(network.limits_along(path.sites)) for path in other.paths)
        )
        wait_s, bitrate_bps = (
            min(ends_s, default=math.inf) - now_s,
            float(self._catalogue.bitrate_bps[stream.obj]),
        )
        best = None
        for sites in direct:
            for parts in range(best[0] + 1 if best else 1, PARTS):
                if length_s * (PARTS / parts - 1) < wait_s:
                    if not (
                        paths := self._reservations.reserve_paths(
                            sites[1], sites[0], bitrate_bps * parts / PARTS
                        )
                    ):
                        break
                    self._reservations.release(paths, bitrate_bps * parts / PARTS)
                    best = parts, sites
        if not best:
            return None
        stream.share, stream.head_start_s = best[0] / PARTS, length_s * (PARTS / best[0] - 1)
        return _reserve(self._reservations, best[1], bitrate_bps * stream.share)

    def _length_s(self, stream: Stream) -> float:
        return float(8 * self._catalogue.size_bytes[stream.obj] / self._catalogue.bitrate_bps[stream.obj])

    def _ways_of(self, stream: Stream) -> Iterable[tuple[int, ...]]:
        """From the stream's site to a source, or to a relay that is already receiving the object."""
        site, obj = stream.site, stream.obj
        for way in [[self._reservations.network.origin]] if stream.from_origin else self._ways(site, obj):
            receiving = (step for step, at in enumerate(way) if self._joins and self._under_way[at, obj])
            last = next(receiving, len(way))
            yield (site, *way[: last + 1])

    def _could_ever_fit(self, way: tuple[tuple[int, ...], float]) -> bool:
        if way not in self._fits_when_idle:
            self._fits_when_idle[way] = bool(_reserve(Reservations(self._reservations.network), *way))
        return self._fits_when_idle[way]

    def _admit(self, stream: Stream, stretches: list[list[Path]], now_s: float) -> list[Stream]:
        """Returns the streams that were waiting: this one, and those of relays that had asked already."""
        chain, obj = [stream], stream.obj
        for paths in stretches[1:]:
            relay = paths[0].sites[-1]
            asked = (each for each in self._waiting if self._joins and (each.site, each.obj) == (relay, obj))
            feed = next(asked, None)
            if feed is None:
                feed = Stream(relay, obj, now_s)
                self._unclaimed.setdefault((relay, obj), []).append(feed)
            chain[-1].feed = feed
            chain.append(feed)
        waited = [each for each in chain if each in self._waiting]
        for each, paths in zip(chain, stretches, strict=True):
            self._waiting.pop(each, None)
            each.state, each.admitted_s, each.paths = "admitted", now_s, paths
            self._under_way[each.site, obj] += 1
            self._ends_s[each] = now_s + self._length_s(each) + each.head_start_s
            self._count(paths, int(self._catalogue.size_bytes[obj]))
        return waited

    def _count(self, paths: list[Path], size_bytes: int) -> None:
        self._counts.update(streams=1, striped=int(len(paths) > 1))
        for sites, parts in paths:
            for limit in self._reservations.network.limits_along(sites):
                self._link_bytes[limit] += size_bytes * parts // PARTS

    def _reject(self, stream: Stream) -> Stream:
        del self._waiting[stream]
        network = self._reservations.network
        hopeless = stream.from_origin and not network.reaches(stream.site, network.origin)
        stream.state = "cut off" if hopeless else "rejected"
        return stream

    def _release(self, stream: Stream) -> None:
        key = stream.site, stream.obj
        if stream.state == "admitted":
            self._reservations.release(
                stream.paths, float(self._catalogue.bitrate_bps[stream.obj]) * stream.share
            )
            del self._ends_s[stream]
            self._under_way[key] -= 1
            if not self._under_way[key]:
                del self._under_way[key]
        stream.state = "ended"
        if (feed := stream.feed) and feed in self._unclaimed.get((feed.site, feed.obj), ()):
            self._release(self._claim(feed))

    def _claim(self, feed: Stream) -> Stream:
        key = feed.site, feed.obj
        self._unclaimed[key].remove(feed)
        if not self._unclaimed[key]:
            del self._unclaimed[key]
        return feed


def report_of(
    reservations: Reservations, counts: Mapping[str, int], limit_bytes: Mapping[int, int]
) -> dict[str, object]:
    """Fit for JSON. `stream_bytes` is the payload that was admitted onto each link."""
    name = reservations.network.limit_name
    limits = [
        {"name": name(limit), "peak_reserved": peak, "stream_bytes": limit_bytes.get(limit, 0)}
        for limit, peak in sorted(reservations.peaks.items())
    ]
    return {**counts, "limits": limits}


def _reserve(reservations: Reservations, sites: Sequence[int], bitrate_bps: float) -> list[list[Path]] | None:
    """The paths of each stretch from the last of `sites` to the first, if all of them find room."""
    stretches: list[list[Path]] = []
    for site, source in pairwise(sites):
        paths = reservations.reserve_paths(source, site, bitrate_bps)
        if paths is None:
            reservations.release((path for taken in stretches for path in taken), bitrate_bps)
            return None
        stretches.append(paths)
    return stretches
