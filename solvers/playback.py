"""The player model: when playback starts, and when it stalls, given how the bytes arrive."""

# Arrivals are sums of floats, so closer than this counts as on time, or as complete.
_SLACK_S = 1e-9
_SLACK_BYTES = 1e-3


class Playback:
    """One viewer of one object. Times count from the request, and must not go back.

    Playback starts when `buffer_s` of media is held, or the whole object if that is smaller. It stalls
    when the playhead reaches the last byte held, and resumes when as much is held ahead of it again.
    """

    def __init__(self, size_bytes: int, bitrate_bps: float, buffer_s: float) -> None:
        self.startup_s: float | None = None
        self.finish_s: float | None = None
        self.stalls = 0
        self.stall_s = 0.0
        self._size_bytes = size_bytes
        self._bytes_per_s = bitrate_bps / 8
        self._buffer_bytes = max(1.0, buffer_s * self._bytes_per_s)
        self._held_bytes = 0.0
        self._smooth_start_s = 0.0
        # While waiting: where the playhead stands, and the time up to which a stall has been counted.
        self._playhead_bytes = 0.0
        self._counted_s = 0.0
        # While playing: when playback would have begun, had it reached the playhead without stopping.
        self._began_s: float | None = None

    @property
    def smooth_start_s(self) -> float | None:
        """The shortest start that would have played without a stall, once the whole object is held."""
        return None if self.finish_s is None else self._smooth_start_s

    def receive(self, count_bytes: float, now_s: float, since_s: float | None = None) -> None:
        """Take bytes that arrived all at `now_s`, or at an even rate from `since_s` until then.

        An empty object is complete on receiving 0 bytes.
        """
        if self.finish_s is not None:
            return
        total_bytes = self._held_bytes + count_bytes
        if total_bytes >= self._size_bytes - _SLACK_BYTES:
            total_bytes = self._size_bytes
        elif count_bytes <= 0:
            self.wait(now_s)
            return
        since_s = now_s if since_s is None else since_s
        self.wait(since_s)
        # A byte's lateness is linear over an even arrival, so it is greatest at one of the ends.
        self._smooth_start_s = max(
            self._smooth_start_s,
            since_s - self._held_bytes / self._bytes_per_s,
            now_s - total_bytes / self._bytes_per_s,
        )
        if now_s > since_s and total_bytes > self._held_bytes:
            self._flow(since_s, now_s, total_bytes)
        self._held_bytes = total_bytes
        if self._began_s is None and total_bytes >= self._goal_bytes():
            self._play(now_s)
        self._count_stall(now_s)
        if total_bytes == self._size_bytes:
            self.finish_s = now_s

    def wait(self, now_s: float) -> None:
        """Let time pass with nothing arriving."""
        if self._began_s is not None and self.finish_s is None:
            dry_s = self._began_s + self._held_bytes / self._bytes_per_s
            if dry_s < now_s - _SLACK_S:
                self._stall(dry_s)
        self._count_stall(now_s)

    def _flow(self, now_s: float, end_s: float, total_bytes: float) -> None:
        """Go through the starts and stalls that fall within one even arrival."""
        inflow = (total_bytes - self._held_bytes) / (end_s - now_s)
        drain = self._bytes_per_s - inflow
        while True:
            if self._began_s is None:
                goal_bytes = self._goal_bytes()
                if goal_bytes > total_bytes:
                    return
                now_s += (goal_bytes - self._held_bytes) / inflow
                self._held_bytes = goal_bytes
                self._play(now_s)
                continue
            ahead_bytes = self._held_bytes - (now_s - self._began_s) * self._bytes_per_s
            if drain <= 0 or (dry_s := now_s + ahead_bytes / drain) >= end_s - _SLACK_S:
                return
            # From here on, refilling and running dry repeat exactly, so whole cycles are taken at once.
            refill_s = self._buffer_bytes / inflow
            cycle_s = refill_s + self._buffer_bytes / drain
            cycles = max(0, int((end_s - dry_s) / cycle_s) - 1)
            self.stalls += cycles
            self.stall_s += cycles * refill_s
            dry_s += cycles * cycle_s
            self._held_bytes += inflow * (dry_s - now_s)
            now_s = dry_s
            self._stall(now_s)

    def _goal_bytes(self) -> float:
        return min(self._size_bytes, self._playhead_bytes + self._buffer_bytes)

    def _play(self, now_s: float) -> None:
        self._count_stall(now_s)
        if self.startup_s is None:
            self.startup_s = now_s
        self._began_s = now_s - self._playhead_bytes / self._bytes_per_s

    def _stall(self, now_s: float) -> None:
        self.stalls += 1
        self._began_s = None
        self._playhead_bytes = self._held_bytes
        self._counted_s = now_s

    def _count_stall(self, now_s: float) -> None:
        if self._began_s is None and self.stalls:
            self.stall_s += now_s - self._counted_s
            self._counted_s = now_s
