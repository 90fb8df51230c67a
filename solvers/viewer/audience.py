"""The viewers of a run. Each request of its workload starts one session, whose index is that request's."""

import io
import math
import pickle
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from solvers.arrays.computed import Computed, scalars
from solvers.model import Catalogue, Chunks, Floats, Ints, Requests
from solvers.registry import BITRATE_RULES
from solvers.viewer.access import AccessLink, RateTrace
from solvers.viewer.script import Play, Scripts, with_jumps
from solvers.viewer.session import Player, Session, Title
from solvers.viewer.video import Videos

#: In place of a bitrate rule: the renditions that the scripts name.
LOGGED = "logged"
_LINK_FIGURES = ("rate_bps", "reverse_rate_bps", "delay_s")
#: What is drawn for a session, and its value if nothing is. A link's figures that are NaN are its class's.
#: The link follows the trace with index `trace`, and is `trace_at_s` into it when the session starts. The
#: viewer begins `resume_at` of the way through the title, and `seed` decides the seeks.
_DRAWN = {
    "kind": 0,
    "watch_s": math.inf,
    "patience_s": math.inf,
    "resume_at": 0.0,
    "seed": 0.0,
    "trace": 0,
    "trace_at_s": 0.0,
    **dict.fromkeys(_LINK_FIGURES, math.nan),
}
_BLANK = np.array(tuple(_DRAWN.values()), [(name, type(value)) for name, value in _DRAWN.items()])


def blank_draws(count: int) -> NDArray[np.void]:
    return np.full(count, _BLANK)


@dataclass(frozen=True, eq=False)
class ViewerClass:
    """As it is at some of the sites. `seek_s` is the mean time watched between seeks."""

    name: str
    player: Player
    abr: str = LOGGED
    max_bitrate_bps: float = math.inf
    link: AccessLink | None = None
    seek_s: float = math.inf


@dataclass(frozen=True, eq=False)
class Audience:
    """With `videos`, `starts.obj` are titles. `drawn` goes by session, and its `kind` indexes `classes`.

    Without `scripts`, each viewer plays as its class does. `fallbacks` go by site. With `window_s`, only
    that time is measured.
    """

    starts: Requests
    files: Catalogue
    videos: Videos | None
    classes: Sequence[ViewerClass]
    drawn: NDArray[np.void]
    chunks: Chunks | None = None
    scripts: Scripts | None = None
    fallbacks: Mapping[int, Sequence[int]] = field(default_factory=dict)
    window_s: tuple[float, float] | None = None

    @classmethod
    def of_downloads(cls, requests: Requests, files: Catalogue, buffer_s: float) -> "Audience":
        """Viewers on the caches' own machines, who take all that they ask for as fast as it comes."""
        everyone = ViewerClass("default", Player(buffer_s, math.inf, math.inf))
        return cls(requests, files, None, [everyone], np.broadcast_to(_BLANK, len(requests)))

    @property
    def watch_s(self) -> Floats:
        return self.drawn["watch_s"]

    @property
    def links(self) -> list[AccessLink]:
        return [each.link for each in self.classes if each.link]

    @property
    def jumps(self) -> bool:
        """Whether some viewer may do otherwise than play a title from its start."""
        seeks = any(each.seek_s < math.inf for each in self.classes)
        return bool(
            self.scripts or seeks or (self.videos and self.videos.channels) or self.drawn["resume_at"].any()
        )

    def only(self, rows: slice | Ints, warmup: int, later: int) -> "Audience":
        return replace(
            self,
            starts=self.starts.only(rows, warmup, later),
            scripts=self.scripts and self.scripts.only(rows),
            drawn=self.drawn[rows],
        )

    def class_of(self, index: int) -> ViewerClass:
        return self.classes[int(self.drawn["kind"][index])]

    def part(self, index: int) -> range:
        """The bytes that a session of a plain file asks for."""
        ranges = self.starts.ranges
        return (
            range(self.files.size_bytes[self.starts.obj[index]])
            if ranges is None
            else range(*ranges[index, :2])
        )

    def session(self, index: int) -> Session:
        obj, videos, own = int(self.starts.obj[index]), self.videos, self.class_of(index)
        drawn, player = self.drawn[index], own.player
        if videos:
            layout = videos.layout_of(obj)
            ladder_bps = layout.ladder_bps[: max(1, bisect_right(layout.ladder_bps, own.max_bitrate_bps))]
            title = Title(layout._replace(ladder_bps=ladder_bps), scalars(self.files.size_bytes))
        else:
            title = Title.of_file(obj, self.part(index), float(self.files.bitrate_bps[obj]))
        watch_s = float(drawn["watch_s"])
        plays: Sequence[Play]
        if self.scripts:
            plays = self.scripts.plays(index, watch_s)
            if not math.isnan(own_s := float(self.scripts.max_buffer_s[index])):
                player = player._replace(max_buffer_s=own_s)
        elif videos and (channels := videos.channels) and obj >= channels.first:
            time_s, playlist = float(self.starts.time_s[index]), int(videos.first_key[obj])
            plays = [channels.play(time_s, watch_s, playlist)]
            player = player._replace(
                max_buffer_s=min(player.max_buffer_s, max(channels.buffer_s, player.buffer_s))
            )
        else:
            jumps = float(drawn["resume_at"]), own.seek_s, float(drawn["seed"])
            plays = with_jumps(title.layout.lengths_s, watch_s, *jumps)
        rule = BITRATE_RULES[own.abr]() if videos and own.abr != LOGGED else None
        fallbacks = self.fallbacks.get(int(self.starts.site[index]), ())
        start_s, (from_s, to_s) = float(self.starts.time_s[index]), self.window_s or (-math.inf, math.inf)
        return Session(
            title,
            plays,
            player,
            float(drawn["patience_s"]),
            rule,
            fallbacks,
            (from_s - start_s, to_s - start_s),
        )

    @staticmethod
    def packed(session: Session) -> bytes:
        """For another process to go on with. That has the files' sizes already."""

        class Packer(pickle.Pickler):
            def persistent_id(self, obj: object) -> str | None:
                return "sizes" if isinstance(obj, Computed | memoryview) else None

        Packer(file := io.BytesIO()).dump(session)
        return file.getvalue()

    def unpacked(self, packed: bytes) -> Session:
        """Not where sessions are compiled."""
        size_bytes = scalars(self.files.size_bytes)

        class Unpacker(pickle.Unpickler):
            def persistent_load(self, pid: object) -> object:
                return size_bytes

        session: Session = Unpacker(io.BytesIO(packed)).load()
        return session

    def link_of(self, index: int) -> AccessLink | None:
        link, drawn = self.class_of(index).link, self.drawn[index]
        own = {name: figure for name in _LINK_FIGURES if not math.isnan(figure := float(drawn[name]))}
        return replace(link, **own) if link and own else link  # type: ignore[arg-type]

    def trace_of(self, index: int) -> tuple[RateTrace | None, float]:
        """With what must be added to the run's time to give the trace's."""
        link, drawn = self.class_of(index).link, self.drawn[index]
        if not link or not link.traces:
            return None, 0.0
        return link.traces[drawn["trace"]], float(drawn["trace_at_s"] - self.starts.time_s[index])

    def access_at_start(self, rows: Ints, lengths_s: Floats) -> tuple[Floats, Floats]:
        """These sessions' mean access rates over their first so many seconds, and their delays, or NaN."""
        drawn, figures = self.drawn[rows], np.full((2, len(rows)), math.nan)
        for kind in np.unique(drawn["kind"]).tolist():
            if link := self.classes[kind].link:
                own = drawn["kind"] == kind
                for column, name in zip(figures, ("rate_bps", "delay_s"), strict=True):
                    column[own] = np.nan_to_num(drawn[name][own], nan=getattr(link, name))
                for trace in np.unique(drawn["trace"][own]).tolist() if link.traces else ():
                    on = own & (drawn["trace"] == trace)
                    figures[0, on] = link.traces[trace].means_bps(drawn["trace_at_s"][on], lengths_s[on])
        return figures[0], figures[1]
