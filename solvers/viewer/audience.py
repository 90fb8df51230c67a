"""The viewers of a run. Each request of its workload starts one session, whose index is that request's."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from solvers.computed import scalars
from solvers.model import Catalogue, Chunks, Floats, Ints, Requests
from solvers.registry import BITRATE_RULES
from solvers.viewer.access import AccessLink, RateTrace
from solvers.viewer.script import Play, Scripts
from solvers.viewer.session import Player, Session, Title
from solvers.viewer.video import Videos

#: In place of a bitrate rule: the renditions that the scripts name.
LOGGED = "logged"
_BY_SESSION = ("watch_s", "patience_s", "trace", "trace_at_s", "rate_bps")


@dataclass(frozen=True, eq=False)
class Audience:
    """With `videos`, `starts.obj` are titles. `links` go by site, and the arrays by session.

    A session's link has `rate_bps` if that is not NaN. Or it follows the trace with index `trace`, and is
    `trace_at_s` into it when the session starts. Without `scripts`, each viewer plays from the beginning.
    """

    starts: Requests
    files: Catalogue
    videos: Videos | None
    player: Player
    abr: str
    links: Mapping[int, AccessLink]
    watch_s: Floats
    patience_s: Floats
    trace: Ints
    trace_at_s: Floats
    rate_bps: Floats
    chunks: Chunks | None = None
    scripts: Scripts | None = None

    @classmethod
    def of_downloads(cls, requests: Requests, files: Catalogue, buffer_s: float) -> "Audience":
        """Viewers on the caches' own machines, who take all that they ask for as fast as it comes."""
        columns = (np.broadcast_to(value, len(requests)) for value in (math.inf, math.inf, 0, 0.0, math.nan))
        return cls(requests, files, None, Player(buffer_s, math.inf, math.inf), LOGGED, {}, *columns)  # type: ignore[arg-type]

    def only(self, rows: slice, warmup: int, later: int) -> "Audience":
        return replace(
            self,
            starts=self.starts.only(rows, warmup, later),
            scripts=self.scripts and self.scripts.only(rows),
            **{name: getattr(self, name)[rows] for name in _BY_SESSION},
        )

    def part(self, index: int) -> range:
        """The bytes that a session of a plain file asks for."""
        ranges = self.starts.ranges
        return (
            range(self.files.size_bytes[self.starts.obj[index]])
            if ranges is None
            else range(*ranges[index, :2])
        )

    def session(self, index: int) -> Session:
        obj, videos, player = int(self.starts.obj[index]), self.videos, self.player
        if videos:
            title = Title(videos.layouts[obj], scalars(self.files.size_bytes))
        else:
            title = Title.of_file(obj, self.part(index), float(self.files.bitrate_bps[obj]))
        plays = [Play(range(len(title.layout.lengths_s)), float(self.watch_s[index]))]
        if self.scripts:
            plays = self.scripts.plays(index, plays[0].watch_s)
            if not math.isnan(own_s := float(self.scripts.max_buffer_s[index])):
                player = player._replace(max_buffer_s=own_s)
        rule = BITRATE_RULES[self.abr]() if videos and self.abr != LOGGED else None
        return Session(title, plays, player, float(self.patience_s[index]), rule)

    def link_of(self, index: int) -> AccessLink | None:
        link, rate_bps = self.links.get(int(self.starts.site[index])), float(self.rate_bps[index])
        if link is None or math.isnan(rate_bps):
            return link
        return replace(link, rate_bps=rate_bps, reverse_rate_bps=rate_bps)

    def trace_of(self, index: int) -> tuple[RateTrace | None, float]:
        """With what must be added to the run's time to give the trace's."""
        link = self.links.get(int(self.starts.site[index]))
        if not link or not link.traces:
            return None, 0.0
        return link.traces[self.trace[index]], float(self.trace_at_s[index] - self.starts.time_s[index])
