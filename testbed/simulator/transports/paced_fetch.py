"""An admitted stream in the simulator, and what its viewers see of it."""

import math
from dataclasses import dataclass, field
from itertools import pairwise

from solvers.bandwidth.queue import Stream
from solvers.viewer.arrival import Arrival
from solvers.viewer.playback import Playback, receive
from testbed.simulator.transports.timed import Fetch


@dataclass(slots=True, eq=False)
class PacedFetch(Fetch):
    stream: Stream = field(init=False)
    size_bytes: int = 0
    length_s: float = 0.0
    #: The requests that watch it, and when each was due.
    requests: dict[int, float] = field(default_factory=dict)
    #: FAILED or REJECTED, if that is how it is about to end.
    turned_away: int = 0
    joins_feed: bool = False
    #: From when to when its bytes have come, and at what share of the bitrate. There is more than one piece
    #: only if it broke off.
    pieces: list[tuple[float, float, float]] = field(default_factory=list)
    #: When its connections are open, when the piece under way begins, and which entry of the agenda ends it.
    ready_s: float = math.nan
    flows_from_s: float = math.nan
    ending: int = -1
    #: Like `source` and `joined`, these describe the first piece.
    admitted_s: float = math.nan
    hops: float = 0.0
    head_start_s: float = 0.0

    @property
    def left_s(self) -> float:
        flowed_s = sum((end_s - start_s) * share for start_s, end_s, share in self.pieces)
        return (self.length_s - flowed_s) / self.stream.share

    def start_piece(self, feed: "PacedFetch | None") -> None:
        self.flows_from_s = max(self.ready_s, feed.flows_from_s) if feed else self.ready_s
        if not self.pieces:
            self.admitted_s, self.hops = self.stream.admitted_s, self.stream.hops + (feed.hops if feed else 0)
            self.head_start_s = self.stream.head_start_s
            self.source = feed.source if feed else self.sender
            self.joined = feed is not None and (self.joins_feed or feed.joined)

    def piece_bytes(self, now_s: float) -> int:
        flowed_s = (now_s - self.flows_from_s) * self.stream.share
        return round(self.size_bytes * flowed_s / self.length_s) if flowed_s > 0 and self.length_s else 0

    def end_piece(self, now_s: float) -> None:
        if now_s > self.flows_from_s:
            self.pieces.append((self.flows_from_s, now_s, self.stream.share))
        self.flows_from_s, self.ending, self.feed, self.joins_feed = math.nan, -1, None, False

    def arrival(self, due_s: float, hit_s: float) -> Arrival:
        """A request that joins late gets what has arrived at once."""
        open_s, bytes_per_s = (
            max(due_s, self.pieces[0][0] + self.head_start_s),
            self.size_bytes / self.length_s,
        )
        points, held_bytes = [], 0.0
        for start_s, end_s, share in self.pieces:
            for time_s in (start_s, min(max(open_s, start_s), end_s), end_s):
                count_bytes = min(held_bytes + (time_s - start_s) * bytes_per_s * share, self.size_bytes)
                points.append((count_bytes, max(open_s, time_s) - due_s + hit_s))
            held_bytes = count_bytes
        first_s, wait_s = open_s - due_s + hit_s, max(0.0, self.admitted_s + self.head_start_s - due_s)
        return Arrival(first_s, points[-1][1], first_s, wait_s, points[:-1])

    def playback(self, arrival: Arrival, buffer_s: float) -> Playback:
        play = Playback(self.size_bytes, self.size_bytes * 8 / self.length_s, buffer_s)
        for (_, since_s), (count_bytes, until_s) in pairwise(
            [*arrival.points, (self.size_bytes, arrival.last_s)]
        ):
            receive(play, count_bytes - play.held_bytes, since_s, until_s)
        return play
