"""An admitted stream in the simulator, and what its viewers see of it."""

import math
from dataclasses import dataclass, field

from solvers.admission.queue import Stream
from solvers.playback import Playback, receive


@dataclass(eq=False)
class PacedFetch:
    """An object on its way into a site. `requests` watch it, and `began_by` is the one that caused it."""

    stream: Stream
    size_bytes: int
    length_s: float
    viewer: int
    measured: bool
    began_by: int | None = None
    requests: list[int] = field(default_factory=list)
    placed: bool = False
    failed: bool = False
    #: From when to when its bytes have come. There is more than one piece only if it broke off.
    pieces: list[tuple[float, float]] = field(default_factory=list)
    #: When the piece under way begins, and which entry of the agenda ends it.
    flows_from_s: float = math.nan
    ending: int = -1
    feed: "PacedFetch | None" = None
    #: These describe the first piece. `joined` is whether a relay on its way was fetching already.
    admitted_s: float = math.nan
    source: int = -1
    hops: float = 0.0
    joined: bool = False

    @property
    def left_s(self) -> float:
        return self.length_s - sum(end_s - start_s for start_s, end_s in self.pieces)

    def end_piece(self, now_s: float) -> int:
        """Returns the bytes that it brought."""
        start_s, self.flows_from_s, self.ending, self.feed = self.flows_from_s, math.nan, -1, None
        if not now_s > start_s:
            return 0
        self.pieces.append((start_s, now_s))
        return round(self.size_bytes * (now_s - start_s) / self.length_s)

    def playback(self, due_s: float, hit_s: float, buffer_s: float) -> tuple[float, Playback]:
        """The time to first byte, and the rest. A request that joins late gets what has arrived at once."""
        bytes_per_s = self.size_bytes / self.length_s
        play = Playback(self.size_bytes, bytes_per_s * 8, buffer_s)
        for start_s, end_s in self.pieces:
            since_s, until_s = (max(0.0, time_s - due_s) + hit_s for time_s in (start_s, end_s))
            receive(play, (min(max(due_s, start_s), end_s) - start_s) * bytes_per_s, since_s, since_s)
            is_last = end_s == self.pieces[-1][1]
            receive(
                play,
                self.size_bytes - play.held_bytes if is_last else (until_s - since_s) * bytes_per_s,
                since_s,
                until_s,
            )
        return max(0.0, self.pieces[0][0] - due_s) + hit_s, play
