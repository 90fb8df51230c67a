"""One viewer's session, without I/O: what to ask for and when, and when playback starts, stalls and ends.

Times count from the moment that the viewer pressed play. A driver asks `next_request`, makes the request when
it is due, and reports what came. At `until_s` it cancels whatever is under way, and asks again.
"""

import math
from collections import deque
from collections.abc import Sequence
from numbers import Integral
from typing import Final, NamedTuple

from solvers.answers import wrong_answer
from solvers.viewer import playback
from solvers.viewer.bitrate import BitrateRule
from solvers.viewer.experience import Experience, watched_of, without_first
from solvers.viewer.script import Play, Step
from solvers.viewer.situation import Situation
from solvers.viewer.video import Layout

RETRY_AFTER_S: Final = 1.0
#: To the stall model, segments of any rendition have this rate.
_SEGMENTS_BPS: Final = 8000.0
_SLACK_BYTES: Final = 1e-3
_AS_LAID_OUT: Final = Step(0)
_AMOUNTS: Final = ("watched_s", "stalls", "stall_s", "seeks", "seek_s")


class Player(NamedTuple):
    """A session that has failed to get a file for `timeout_s` ends.

    With `failover_s`, it first tries its fallbacks: after an error, or after that long with no answer.
    """

    buffer_s: float
    max_buffer_s: float
    timeout_s: float
    failover_s: float = math.inf


class Title(NamedTuple):
    """`size_bytes` go by cache key. A plain file is one segment, of which `part` plays as it arrives."""

    layout: Layout
    size_bytes: Sequence[int]
    part: range | None = None

    @classmethod
    def of_file(cls, key: int, part: range, bitrate_bps: float) -> "Title":
        return cls(Layout([bitrate_bps], [len(part) * 8 / bitrate_bps], [[key]]), (), part)


class Get:
    def __init__(self, key: int, part: range, at_s: float) -> None:
        self.key, self.part, self.at_s = key, part, at_s


class Session:
    """With no `rule`, each segment has the rendition that its step names. `fallbacks` are sites.

    Only what happens within `window_s` is measured, and a startup that begins there.
    """

    def __init__(
        self,
        title: Title,
        plays: Sequence[Play],
        player: Player,
        patience_s: float = math.inf,
        rule: BitrateRule | None = None,
        fallbacks: Sequence[int] = (),
        window_s: tuple[float, float] = (-math.inf, math.inf),
    ) -> None:
        #: When the viewer will leave or seek, as far as is known now.
        self.until_s = patience_s
        #: Whether bytes play as they arrive. Otherwise only whole segments do.
        self.streams = title.part is not None
        self.max_buffer_s = player.max_buffer_s
        self._title, self._layout, self._player, self._rule = title, title.layout, player, rule
        self._now = Situation(title.layout.ladder_bps, player.max_buffer_s)
        self._plays = deque(plays)
        #: What each play that has begun came to: when it began, its playback, and its segments.
        self._begun: list[tuple[float, Play, playback.Playback, list[tuple[float, float]]]] = []
        self._headers: set[int] = set()
        self._failed, self._leaves_s = False, math.inf
        self._asked_s, self._failing_since_s = 0.0, math.nan
        self._fallbacks = fallbacks if player.failover_s < math.inf else ()
        self._use_fallback(0)
        #: What a stream already had when its latest request was made.
        self._skipped_bytes = 0
        self._from_s, self._to_s = window_s
        #: What it had come to at the window's edges so far, and the next of those.
        self._cuts: list[tuple[Experience, list[tuple[float, float]]]] = (
            [] if self._from_s > 0 else [(Experience(), [])]
        )
        self._cut_s = self._from_s if self._from_s > 0 else max(self._to_s, 0.0)
        self._begin_play(0.0)

    @property
    def will_seek(self) -> bool:
        return bool(self._plays) and not math.isnan(self.playback.startup_s) and self._leaves_s == math.inf

    @property
    def is_starting(self) -> bool:
        """Whether a startup that is measured has yet to come."""
        return self._from_s <= 0 < self._to_s and math.isnan(self._begun[0][2].startup_s)

    def is_measured(self, at_s: float) -> bool:
        """Of a request that is due then."""
        return self._from_s <= at_s < self._to_s or self.is_starting

    def leave(self, now_s: float) -> None:
        """Whatever the script says."""
        self._leaves_s, self.until_s = now_s, min(self.until_s, now_s)

    def needed_bytes(self) -> float:
        """How much of a stream must have come for playback to start or go on. 0 while it plays."""
        return (
            playback.goal_bytes(self.playback) - self._skipped_bytes
            if math.isnan(self.playback.began_s)
            else 0.0
        )

    def runs_dry_s(self) -> float:
        """When a stream that plays will stall, unless more has come."""
        play = self.playback
        return math.inf if math.isnan(play.began_s) else play.began_s + play.held_bytes / play.bytes_per_s

    def next_request(self, now_s: float) -> Get | None:
        """None if the session needs nothing more."""
        while not self._failed:
            if not self._keys:
                at_s = self._next_step(now_s)
            else:
                at_s = max(now_s + RETRY_AFTER_S * (self._failing_since_s <= now_s), self._asked_s)
            if at_s < self.until_s:
                key, part, self._asked_s = self._keys[0], self._title.part, at_s
                if part is None:
                    return Get(key, range(self._title.size_bytes[key]), at_s)
                self._skipped_bytes = int(self.playback.held_bytes)
                return Get(key, part[self._skipped_bytes :], at_s)
            if not self.will_seek:
                break
            self._pass(seek_s := self.until_s)
            self.until_s = math.inf
            self._begin_play(seek_s)
            now_s = max(now_s, seek_s)
        return None

    def reads_again_s(self) -> float:
        """When the buffer has room for more of the response."""
        if not self.streams or math.isnan(self.playback.began_s):
            return 0.0
        return self.runs_dry_s() - self.max_buffer_s

    def received(self, count_bytes: float, since_s: float, now_s: float) -> None:
        """Bytes of the response have come at an even rate, all by `until_s`."""
        if self.streams:
            self._hold(count_bytes, since_s, now_s)

    def arrived(self, first_byte_s: float, now_s: float, share: float = 1.0) -> None:
        """The response is whole, or is taken to be though only this `share` of it has come."""
        self._failing_since_s, key = math.nan, self._keys.popleft()
        if self._keys or self._rung is None or self.streams:
            return
        now = self._now
        now.measure(self._title.size_bytes[key], first_byte_s - self._asked_s, (now_s - first_byte_s) / share)
        now.rung = self._rung
        self._segments.append((now.ladder_bps[now.rung], now.segment_s))
        self._hold(now.segment_s * self.playback.bytes_per_s, now_s, now_s)

    def failed(self, now_s: float) -> None:
        """If the last fallback has failed too, a segment is tried again, and a stream is not."""
        if self.silence_s < math.inf:
            return self._use_fallback(self._tried + 1)
        self._use_fallback(0)
        if math.isnan(self._failing_since_s):
            self._failing_since_s = self._asked_s
        if self.streams or now_s - self._failing_since_s >= self._player.timeout_s:
            self._pass(now_s)
            self._failed = True
            playback.wait(self.playback, min(now_s, self.until_s))

    def experience(self) -> Experience:
        """Within the window."""
        if math.isnan(self._begun[0][2].startup_s):
            return Experience.never_started(self._failed)._replace(in_progress=self._from_s > 0)
        self._pass(math.inf)
        before = self._cuts[0][0]
        seen, segments = self._cuts[1] if len(self._cuts) > 1 else self._so_far(math.inf)
        seen = seen._replace(startup_s=self._begun[0][2].startup_s)
        if self._from_s > 0:
            segments = list(without_first(segments, before.watched_s))
            amounts = {name: getattr(seen, name) - getattr(before, name) for name in _AMOUNTS}
            seen = seen._replace(startup_s=math.nan, in_progress=True, **amounts)
        return seen if self.streams else seen.of_segments(segments, self._layout.ladder_bps[-1])

    def _pass(self, now_s: float) -> None:
        """Note how things stood at each edge of the window, before anything later changes that."""
        while self._cut_s < now_s:
            self._cuts.append(self._so_far(self._cut_s))
            self._cut_s = self._to_s if len(self._cuts) == 1 else math.inf

    def _so_far(self, now_s: float) -> tuple[Experience, list[tuple[float, float]]]:
        """With the segments that were played. At infinity, all that is held has been."""
        total_s = stalls = stall_s = seek_s = watched_s = 0.0
        segments: list[tuple[float, float]] = []
        for began_s, play, state, held in self._begun:
            is_playing = not math.isnan(state.began_s)
            played_s = (state.held_bytes if is_playing else state.playhead_bytes) / state.bytes_per_s
            if now_s < self.until_s and state is self.playback:
                if math.isnan(state.finish_s) and not self._failed and (is_playing or state.stalls):
                    stalled_s = max(
                        0.0, now_s - (state.began_s + played_s if is_playing else state.counted_s)
                    )
                    stalls, stall_s = stalls + (is_playing and stalled_s > 0), stall_s + stalled_s
                played_s = min(played_s, max(0.0, now_s - state.began_s)) if is_playing else played_s
            total_s += (watched_s := min(play.watch_s, played_s))
            stalls, stall_s = stalls + state.stalls, stall_s + state.stall_s
            seek_s += state.startup_s - began_s if began_s and not math.isnan(state.startup_s) else 0.0
            segments += watched_of(held, watched_s)
        seen = Experience(
            self._begun[0][2].startup_s,
            total_s,
            self._layout.ladder_bps[0],
            int(stalls),
            stall_s,
            failed=self._failed and watched_s * state.bytes_per_s < self._watch_bytes - _SLACK_BYTES,
            seeks=len(self._begun) - 1,
            seek_s=seek_s,
        )
        return seen, segments

    def _use_fallback(self, tried: int) -> None:
        self._tried = tried
        #: The site that it asks in place of its own, and how long it waits there before it goes on.
        self.fallback = self._fallbacks[tried - 1] if tried else None
        self.silence_s = self._player.failover_s if tried < len(self._fallbacks) else math.inf

    def _begin_play(self, now_s: float) -> None:
        self._play = play = self._plays.popleft()
        layout, part, buffer_s = self._layout, self._title.part, self._player.buffer_s
        if part is None:
            length_s = math.fsum(map(layout.lengths_s.__getitem__, play.segments))
            state = playback.Playback(length_s * _SEGMENTS_BPS / 8, _SEGMENTS_BPS, buffer_s - 1e-9)
        else:
            state = playback.Playback(len(part), layout.ladder_bps[0], buffer_s)
        self.playback, self._watch_bytes = state, min(play.watch_s * state.bytes_per_s, state.size_bytes)
        #: The rate and the length of each segment that has come.
        self._segments: list[tuple[float, float]] = []
        self._begun.append((now_s, play, state, self._segments))
        #: The keys that the step under way still needs. If it has a `_rung`, the last is its segment.
        self._keys: deque[int] = deque()
        self._rung: int | None = None
        self._steps, self._failing_since_s = 0, math.nan
        self._audio: set[int] = set()

    def _hold(self, count_bytes: float, since_s: float, now_s: float) -> None:
        state = self.playback
        if self._cut_s < now_s:
            self._pass(now_s)
        playback.receive(state, count_bytes, since_s, now_s)
        if not math.isnan(state.startup_s):
            enough = not math.isnan(state.began_s) and state.held_bytes >= self._watch_bytes - _SLACK_BYTES
            ends_s = state.began_s + self._watch_bytes / state.bytes_per_s if enough else math.inf
            self.until_s = min(ends_s, self._leaves_s)

    def _next_step(self, now_s: float) -> float:
        """Choose the files of the next segment.

        Returns when they are due, which is never if there is none.
        """
        play, place, now, state = self._play, self._steps, self._now, self.playback
        step = play.steps[place] if place < len(play.steps) else _AS_LAID_OUT
        self._steps += 1
        if place >= len(play.segments):
            self._rung = None
            self._keys.extend(step.files or ())
            return max(now_s, step.not_before_s) if self._keys else math.inf
        segment, lengths_s = play.segments[place], self._layout.lengths_s
        now.segment_s, now.segments_left = lengths_s[segment], len(lengths_s) - segment
        now.segments_done = place
        playing = not math.isnan(state.began_s)
        buffer_s = (state.held_bytes - (0 if playing else state.playhead_bytes)) / state.bytes_per_s
        if playing:
            buffer_s -= now_s - state.began_s
            early_s = max(min(buffer_s + now.segment_s - now.max_buffer_s, buffer_s), 0.0)
            if now_s + early_s >= self.until_s:
                return math.inf
            state.began_s, self.until_s = state.began_s + step.pause_s, self.until_s + step.pause_s
            now_s, buffer_s = now_s + early_s + step.pause_s, buffer_s - early_s
        if step.not_before_s > now_s:
            now_s, buffer_s = step.not_before_s, max(buffer_s - (step.not_before_s - now_s) * playing, 0.0)
        if now_s < self.until_s:
            now.buffer_s = buffer_s
            self._add_keys(step, segment)
        return now_s

    def _add_keys(self, step: Step, segment: int) -> None:
        layout = self._layout
        rung = min(step.rung, len(layout.ladder_bps) - 1)
        if self._rule:
            rung = self._rule.choose(self._now) if self._now.sample_bps else 0
            if type(rung) is not int or not 0 <= rung < len(layout.ladder_bps):
                rung = self._checked(rung)
        if step.files:
            self._keys.extend(step.files)
            self._headers.update(step.files)
        if layout.headers and (self._rule or step.files is None):
            self._add_new(layout.headers[rung][segment], self._headers)
        if layout.audio and step.files is None:
            self._add_new(layout.audio[rung][segment], self._audio)
        self._rung = rung
        self._keys.append(layout.segments[rung][segment])

    def _add_new(self, keys: Sequence[int], had: set[int]) -> None:
        for key in keys:
            if key not in had:
                had.add(key)
                self._keys.append(key)

    def _checked(self, rung: object) -> int:
        rungs = len(self._layout.ladder_bps)
        if isinstance(rung, bool) or not isinstance(rung, Integral) or not 0 <= int(rung) < rungs:
            raise wrong_answer(rung, self._rule, "choose", f"a rendition from 0 to {rungs - 1}")
        return int(rung)
