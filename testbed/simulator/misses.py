"""A viewer's request that has missed: what the log and the viewer learn of its fetch."""

import math
from functools import partial
from typing import TYPE_CHECKING

from testbed.netsim.interface import NONE
from testbed.netsim.viewer import Viewer
from testbed.results.record import DELAYED, FAILED, REJECTED
from testbed.simulator.legs import Follower, Leg
from testbed.simulator.log import NO_SOURCE

if TYPE_CHECKING:
    from testbed.simulator.engine import Engine


class LoggedMiss(Follower):
    """The next request of the log."""

    def __init__(self, engine: "Engine", now_s: float) -> None:
        super().__init__()
        self.engine, self.request, self.due_s = engine, len(engine.log.sources), now_s
        engine.log.sources.append(NO_SOURCE)

    def begin(self, feeder: Leg, now_s: float) -> None:
        """A stream below its bitrate needs a head start."""
        log = self.engine.log
        log.sources[self.request] = feeder.source
        if self.is_coalesced or feeder.is_coalesced:
            log.mark(self.request, DELAYED)
        if feeder.playable_s > now_s:
            self.engine.agenda.at(feeder.playable_s, partial(self._play_unless_gone, feeder))
        else:
            self.play(feeder, now_s)

    def change_source(self, source: int) -> None:
        self.engine.log.sources[self.request] = source

    def play(self, feeder: Leg, now_s: float) -> None:
        """Bytes may go to the viewer from now on."""

    def fail(self, is_rejected: bool, now_s: float) -> None:
        self.feeder = None
        self.engine.log.mark(self.request, REJECTED if is_rejected else FAILED)

    def wait_s(self, feeder: Leg) -> float:
        return max(0.0, feeder.admitted_s - self.due_s)

    def _play_unless_gone(self, feeder: Leg, now_s: float) -> None:
        if self.feeder is feeder:
            self.play(feeder, now_s)


class DownloadMiss(LoggedMiss):
    """Of a plain download, which the network plays by itself."""

    def __init__(self, engine: "Engine", now_s: float, part: range | None) -> None:
        super().__init__(engine, now_s)
        self._part, self._is_playing = part, False

    def play(self, feeder: Leg, now_s: float) -> None:
        engine, carried = self.engine, feeder.fetch.part
        if (transfers := engine.fetches.transfers) is None or feeder.transfer == NONE:
            return
        part = carried if self._part is None else self._part
        if carried.start:
            part = range(part.start - carried.start, part.stop - carried.start)
        bitrate_bps, self._is_playing = engine.bitrate_bps[feeder.fetch.key], True
        transfers.watch(feeder.transfer, self.request, self.due_s, part, bitrate_bps, feeder.size_bytes)
        if engine.waits is not None:
            engine.waits[self.request] = self.wait_s(feeder), feeder.hops

    def fail(self, is_rejected: bool, now_s: float) -> None:
        """A range may have arrived in full."""
        network = self.engine.fetches.network
        if not (self._is_playing and network) or math.isnan(network.outcomes["finish_s"][self.request]):
            super().fail(is_rejected, now_s)


class SessionMiss(LoggedMiss):
    def __init__(self, engine: "Engine", now_s: float, viewer: Viewer) -> None:
        super().__init__(engine, now_s)
        self._viewer = viewer

    def play(self, feeder: Leg, now_s: float) -> None:
        self._viewer.serve(now_s)

    def fail(self, is_rejected: bool, now_s: float) -> None:
        self.feeder = None
        if not self._viewer.fails_over:
            super().fail(is_rejected, now_s)
        self._viewer.turn_away(now_s)

    def feed(self) -> tuple[int, int]:
        return (NONE, 0) if self.feeder is None else (self.feeder.transfer, self.feeder.fetch.part.start)

    def waits_s(self) -> tuple[float, float]:
        feeder, transfers = self.feeder, self.engine.fetches.transfers
        if feeder is None or transfers is None:
            return 0.0, 0.0
        first_s = feeder.first_s if feeder.transfer == NONE else transfers.look(feeder.transfer)[1]
        wait_s = self.wait_s(feeder)
        return max(0.0, max(feeder.playable_s, first_s) - self.due_s - wait_s), wait_s

    def leave(self, now_s: float) -> None:
        if self.feeder is not None:
            self.engine.fetches.leave(self.feeder, self, now_s)
