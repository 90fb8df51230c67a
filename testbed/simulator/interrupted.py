"""The flow-level replay when there are faults: fetches break off, go on from elsewhere, or fail."""

from dataclasses import replace

from solvers.admission.reservations import Reservations
from solvers.events import Event
from solvers.network import Network
from testbed.experiment import Experiment
from testbed.progress import Progress
from testbed.results.record import FAILED
from testbed.simulator.caches import Caches
from testbed.simulator.replay import Replayed
from testbed.simulator.timed import Fetch, TimedReplay
from testbed.simulator.timeline import Timeline


class InterruptedReplay(TimedReplay):
    def __init__(self, experiment: Experiment, caches: Caches, timeline: Timeline) -> None:
        super().__init__(experiment, caches, timeline)
        #: By transfer, what began it: one of `nodes.protocol.PURPOSES`.
        self._purposes: dict[int, str] = {}
        self._more_origin_bytes = 0

    def run(self, progress: Progress) -> Replayed:
        replayed = super().run(progress)
        return replace(replayed, origin_bytes=replayed.origin_bytes + self._more_origin_bytes)

    def _join_or_fetch(
        self, site: int, obj: int, now_s: float, reservations: Reservations | None = None
    ) -> tuple[Fetch | None, int]:
        if site in self._caches.down:
            return None, FAILED
        under_way = len(self._fetches)
        found = super()._join_or_fetch(site, obj, now_s, reservations)
        measured = len(self._served) >= self._experiment.requests.warmup
        for transfer, _ in zip(reversed(self._fetches), range(len(self._fetches) - under_way), strict=False):
            self._purposes[transfer] = "measured" if measured else "warmup"
        return found

    def _fetch_for_plan(self, site: int, obj: int, now_s: float) -> bool:
        if started := super()._fetch_for_plan(site, obj, now_s):
            self._purposes[self._caches.joinable[site][obj].transfer] = "placement"
        return started

    def _meet_event(self, event: Event, network: Network) -> None:
        super()._meet_event(event, network)
        failed = []
        for fetch in list(self._fetches.values()):
            if fetch.transfer in self._fetches:
                if self._loses_source(event, fetch.site, self._flows.sender(fetch.transfer)):
                    failed += self._break_off(event, fetch)
                else:
                    self._flows.reroute(fetch.transfer, fetch.site)
        for fetch in failed:
            if fetch.placed:
                self._placed(fetch.site, event.at_s)

    def _break_off(self, event: Event, fetch: Fetch) -> list[Fetch]:
        """Returns the fetches that fail: perhaps this one, and then perhaps those that it feeds."""
        flows, transfer = self._flows, fetch.transfer
        sender, source = flows.sender(transfer), self._other_source(event, fetch.site, fetch.obj)
        failed = []
        for child in flows.children(transfer) if source is None else ():
            failed += self._break_off(event, self._fetches[child])
        if fetch.reserved and self._reservations:
            self._reservations.release([fetch.reserved], self._bitrate_bps[fetch.obj])
            fetch.reserved = None
        if source is None:
            del self._fetches[transfer]
            self._caches.joinable[fetch.site].pop(fetch.obj, None)
            for request in flows.abandon(transfer):
                self._served[request] = FAILED
            failed.append(fetch)
        else:
            flows.resume(transfer, source, fetch.site)
        left_bytes = min(flows.left_bytes(transfer), self._caches.size_bytes[fetch.obj])
        if self._purposes[transfer] == "measured":
            self._more_origin_bytes += left_bytes * ((source == self._origin) - (sender == self._origin))
        elif self._purposes[transfer] == "placement" and source is None:
            self._placement_bytes -= left_bytes
        return failed
