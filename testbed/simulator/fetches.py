"""Carries out the cache cores' commands over the network, or at once if there is none for fetches."""

from collections import deque
from functools import partial
from typing import TYPE_CHECKING, Final

from solvers.agenda import Agenda
from solvers.cache.commands import (
    REFUSE,
    SERVE,
    Asker,
    Cancel,
    Cause,
    Command,
    Decide,
    Drop,
    Fetch,
    Join,
    Pass,
    Phase,
    Store,
)
from solvers.cache.core import Cache
from solvers.messages import Verdict
from solvers.net.events import Event
from solvers.online.adaptive import Fetched, Meter
from testbed.netsim.interface import DONE, NONE
from testbed.netsim.transfers import Transfers
from testbed.simulator.caches import Caches
from testbed.simulator.gates import NO_ROOM, NO_WAY, Gate
from testbed.simulator.legs import Follower, Leg

if TYPE_CHECKING:
    from testbed.netsim.network import SimulatedNetwork

#: In place of a sender, for a leg that has yet to ask its switch.
_UNASKED: Final = -3


class Fetches:
    """A miss is followed from cache to cache in an instant. Its connections then take their time."""

    def __init__(self, caches: Caches, meter: Meter | None, agenda: Agenda) -> None:
        self.caches, self._meter, self._agenda = caches, meter, agenda
        self.network: SimulatedNetwork | None = None
        self.transfers: Transfers | None = None
        self.gate: Gate | None = None
        #: Of measured requests, and for plans. Then what was fetched ahead for the first, and not claimed.
        self.origin_bytes = self.placement_bytes = self.unclaimed_bytes = 0
        #: What the origin has sent in no time, for any purpose.
        self.at_once_bytes = 0
        #: How many of the legs still need bytes, and how many of those are awaited.
        self.under_way = self.awaited = 0
        self._legs: dict[Fetch, Leg] = {}
        #: Legs and their senders, which are yet to be connected.
        self._steps: deque[tuple[Leg, int]] = deque()
        self._is_settling = False
        self._origin = caches.network.origin
        caches.arrived_bytes = self._arrived_bytes

    def take_time(self, network: "SimulatedNetwork", gate: Gate | None) -> None:
        """Until now, each fetch has ended as it began."""
        self.network, self.transfers, self.gate = network, network.transfers, gate

    def await_all(self) -> None:
        """A measured download may have joined any of those under way."""
        for leg in self._legs.values():
            leg.is_awaited = True
        self.awaited = self.under_way

    def answer(self, core: Cache, answer: Command, follower: Follower, now_s: float) -> None:
        """Carry out the Fetch, Pass or Join with which a core has answered a viewer."""
        leg = self._follow(core, answer, follower, now_s)
        if leg.is_open:
            follower.begin(leg, now_s)
        self.obey(core, now_s)

    def relay(self, fetch: Pass, fallback: int, follower: Follower, now_s: float) -> None:
        """Take a viewer's request to another site. A core that stores nothing stands in for the relay."""
        fetch.readers, fetch.verdict = 1, Verdict(None)
        follower.feeder = leg = self._new_leg(self.caches.cores[self._origin], fetch, now_s)
        leg.site, leg.way, leg.followers, leg.is_relayed = fetch.asker.viewer, [], [follower], True
        self._steps.appendleft((leg, fallback))
        self._settle(now_s)

    def obey(self, core: Cache, now_s: float) -> None:
        """Carry out the commands that it has queued, and all that follows from them."""
        self._hear(core, now_s)
        self._settle(now_s)

    def leave(self, leg: Leg, follower: Follower, now_s: float) -> None:
        """A viewer may have a stream's last byte in the same instant as its cache, and be told first."""
        if not (leg.is_over or (self.caches.is_paced and self._arrived_bytes(leg.fetch) == leg.size_bytes)):
            self._unfollow(leg, follower, now_s)
            self._settle(now_s)

    def retry(self, now_s: float) -> None:
        """There may be room for those that wait."""
        if self.gate:
            self._steps.extend(self.gate.retry(now_s))
        self._settle(now_s)

    def on_transfer(self, leg: Leg, event: int, now_s: float, first_s: float) -> None:
        if event == DONE:
            leg.transfer, leg.first_s = NONE, first_s
            self._arrive(leg, now_s)
        else:
            self._break_off(leg, now_s)
            self._go_on(leg, "silent origin" if leg.sender == self._origin else "broken", now_s)
        self.retry(now_s)

    def handle(self, event: Event) -> None:
        """The caches have been told already. A paced stream breaks off with the one that feeds it."""
        network, now_s, stopped = self.network, event.at_s, event.sites if event.stops_daemon else ()
        if network is None:
            return
        legs = [leg for leg in self._legs.values() if not leg.is_over]
        broken = [leg for leg in legs if self._breaks(leg, stopped)]
        for leg in broken if self.caches.is_paced else ():
            broken += [fed for fed in leg.followers if isinstance(fed, Leg) and fed not in broken]
        for leg in broken:
            self._break_off(leg, now_s)
        network.change_network(self.caches.network)
        for leg in legs:
            if leg.is_flowing:
                network.reroute(leg.transfer)
        for leg in broken:
            self._go_on(leg, "fault" if leg.site in stopped else "broken", now_s)
        if self.gate:
            self._steps.extend(self.gate.change_network(self.caches.network, now_s))
        self._settle(now_s)

    def _breaks(self, leg: Leg, stopped: tuple[int, ...]) -> bool:
        """At either end, or between them. One that waits for admission has no sender yet."""
        if (leg.site in stopped and not leg.is_relayed) or leg.sender in stopped:
            return True
        return leg.sender != NONE and not self._can_serve(leg.sender, leg)

    def _can_serve(self, sender: int, leg: Leg) -> bool:
        caches = self.caches
        if leg.is_relayed:
            return sender not in caches.down and bool(caches.network.reaches(sender, leg.site))
        return caches.can_serve(sender, leg.site)

    def _hear(self, core: Cache, now_s: float) -> None:
        commands = core.commands
        while commands:
            command = commands.popleft()
            if isinstance(command, Decide):
                fetch = command.fetch
                keep = self.caches.keeper.decide(
                    core.site, fetch.key, fetch.asker.viewer, self._legs[fetch].source
                )
                core.decided(fetch, keep, now_s)
                del self._legs[fetch]
            elif isinstance(command, Store):
                self.caches.note(core.site, command.key, True, now_s)
            elif isinstance(command, Drop):
                self.caches.note(core.site, command.key, False, now_s)
            elif isinstance(command, Fetch):
                self._steps.append((self._new_leg(core, command, now_s), _UNASKED))
            elif isinstance(command, Cancel):
                self._cancel(self._legs[command.fetch], now_s)

    def _new_leg(self, core: Cache, fetch: Fetch, now_s: float) -> Leg:
        self._legs[fetch] = leg = Leg(self, core, fetch, now_s)
        self.under_way += 1
        self.awaited += leg.is_awaited
        if fetch.phase is Phase.AHEAD and leg.is_measured:
            self.unclaimed_bytes += leg.size_bytes
        return leg

    def _follow(self, core: Cache, answer: Command, follower: Follower, now_s: float) -> Leg:
        if isinstance(answer, Join):
            leg, follower.is_coalesced = self._legs[answer.fetch], not answer.claims
            if answer.claims and leg.is_measured:
                self.unclaimed_bytes -= leg.size_bytes
        else:
            assert isinstance(answer, Fetch)
            leg = self._new_leg(core, answer, now_s)
            self._steps.appendleft((leg, _UNASKED))
        follower.feeder = leg
        leg.followers.append(follower)
        return leg

    def _unfollow(self, leg: Leg, follower: Follower, now_s: float) -> None:
        follower.feeder = None
        if not leg.is_over:
            leg.followers.remove(follower)
            leg.core.left(leg.fetch, now_s, leg.is_open)
            self._hear(leg.core, now_s)

    def _settle(self, now_s: float) -> None:
        if self._is_settling:
            return
        self._is_settling, steps = True, self._steps
        while steps:
            leg, sender = steps.popleft()
            if not leg.is_over:
                self._connect(leg, sender, now_s)
            if not steps and self.caches.is_paced:
                self._break_deadlock(now_s)
        self._is_settling = False

    def _break_deadlock(self, now_s: float) -> None:
        """If no stream flows, those that wait do so for room that none of them will give back."""
        if self.under_way and not any(leg.is_flowing for leg in self._legs.values()):
            leg = next(leg for leg in self._legs.values() if not leg.is_over)
            self._break_off(leg, now_s)
            self._go_on(leg, "fault", now_s)
            self.retry(now_s)

    def _connect(self, leg: Leg, sender: int, now_s: float) -> None:
        caches, fetch = self.caches, leg.fetch
        if sender == _UNASKED:
            if leg.site in caches.down:
                return self._go_on(leg, "fault", now_s)
            sender = self._origin if fetch.from_origin else caches.source(leg.site, fetch.key, leg.way, now_s)
            if self.gate and (decided := self.gate.ask(leg, sender, now_s)) is not None:
                self._steps.extend(decided)
                return
        core, answer = caches.cores[max(sender, 0)], SERVE
        if sender < 0 or not self._can_serve(sender, leg):
            return self._fail(leg, "rejected" if sender == NO_ROOM else "broken", now_s)
        leg.sender = sender
        if sender != self._origin:
            # The rest of a transfer that broke off comes only from a cache that has it.
            if leg.is_open and not core.contents.holds(fetch.key):
                return self._fail(leg, "broken", now_s)
            asker = Asker(fetch.asker.viewer, fetch.asker.purpose, True, leg.site, fetch.asker.viewing)
            asker.is_detour = fetch.asker.is_detour
            if leg.is_relayed:
                asker = Asker(sender, asker.purpose, viewing=asker.viewing)
            answer = core.asked(fetch.key, asker, now_s, fetch.part if isinstance(fetch, Pass) else None)
        if answer is SERVE:
            self._hear(core, now_s)
            self.open(leg, now_s)
        elif answer is REFUSE:
            self._hear(core, now_s)
            self._turn_away(leg, now_s)
        else:
            feeder = self._follow(core, answer, leg, now_s)
            if feeder.fetch is answer:
                feeder.child, feeder.way = leg, leg.way
                leg.way.append(sender)
            self._hear(core, now_s)
            if feeder.is_open:
                self.open(leg, now_s)

    def _turn_away(self, leg: Leg, now_s: float) -> None:
        """A cache that the directory has misled learns so a round trip later."""
        staleness, network = self.caches.staleness, self.network
        if staleness is None or network is None:
            return self._fail(leg, "broken", now_s)
        known_s = now_s + 2 * staleness.delay_s(leg.site, leg.sender) + network.settings.fetch_s
        self._agenda.at(known_s, partial(self._hear_refusal, leg, leg.sender))

    def _hear_refusal(self, leg: Leg, sender: int, now_s: float) -> None:
        """Unless an event has ended that attempt already."""
        if not leg.is_over and leg.sender == sender:
            self._fail(leg, "broken", now_s)

    def open(self, first: Leg, now_s: float) -> None:
        """Its sender has the file or is getting it.

        The legs that it relays for open with it, nearest first.
        """
        network, chain = self.network, [first]
        if first.is_open and network is not None:
            first.is_paused = False
            if first.left_bytes == first.size_bytes:
                first.change_source(first.sender)
            return network.resume(first.transfer, self._path(first, now_s))
        while (child := chain[-1].child) is not None and child.feeder is chain[-1] and not child.is_open:
            chain.append(child)
        for leg in chain:
            leg.take_after_feeder()
        transfer = NONE
        if (transfers := self.transfers) is not None:
            for leg in reversed(chain):
                feeder, path = leg.feeder, self._path(leg, now_s)
                skip_bytes = leg.fetch.part.start - feeder.fetch.part.start if feeder else 0
                parent = feeder.transfer if feeder else NONE
                transfer = transfers.send(
                    leg, path, leg.size_bytes, transfer, parent, skip_bytes, leg.is_measured
                )
                leg.transfer = transfer
        for leg in chain:
            for follower in leg.followers.copy():
                follower.begin(leg, now_s)
            if network is None:
                self._arrive(leg, now_s)

    def refuse(self, leg: Leg, is_rejected: bool) -> None:
        """Its sender has failed to get the file."""
        self._steps.append((leg, NO_ROOM if is_rejected else NO_WAY))

    def _path(self, leg: Leg, now_s: float) -> int:
        assert self.network is not None
        path = self.gate.reserved_path(leg, now_s) if self.gate else NONE
        return self.network.path(leg.sender, leg.site) if path == NONE else path

    def _arrive(self, leg: Leg, now_s: float) -> None:
        fetch = leg.fetch
        self._count(leg, 0)
        self._end(leg)
        leg.followers.clear()
        if self._meter and not isinstance(fetch, Pass):
            obj, duration_s = self.caches.object_of[fetch.key], now_s - leg.began_s
            self._meter.fetches.append(Fetched(leg.site, leg.sender, obj, leg.size_bytes, duration_s))
        leg.core.arrived(fetch, now_s)
        if fetch.phase is Phase.ENDED:
            del self._legs[fetch]
        self._hear(leg.core, now_s)

    def _fail(self, leg: Leg, cause: Cause, now_s: float) -> None:
        self._break_off(leg, now_s)
        self._go_on(leg, cause, now_s)
        self.retry(now_s)

    def _break_off(self, leg: Leg, now_s: float) -> None:
        """Give up an attempt."""
        if leg.is_flowing and self.network is not None:
            self._count(leg, round(float(self.network.unsent_bytes([leg.transfer])[0])))
            self.network.pause(leg.transfer)
            leg.is_paused = True
        if leg.feeder:
            self._unfollow(leg.feeder, leg, now_s)
        if self.gate:
            self.gate.release(leg)

    def _go_on(self, leg: Leg, cause: Cause, now_s: float) -> None:
        """Try another source if the core says so, or else fail those that follow it."""
        if leg.is_over:
            return
        leg.sender = NONE
        if (
            leg.core.failed(leg.fetch, "fault" if leg.is_relayed else cause, leg.size_bytes - leg.left_bytes)
            is leg.fetch
        ):
            return self._steps.appendleft((leg, _UNASKED))
        self._abandon(leg)
        del self._legs[leg.fetch]
        for follower in leg.followers:
            follower.fail(cause == "rejected", now_s)
        self._hear(leg.core, now_s)

    def _cancel(self, leg: Leg, now_s: float) -> None:
        if not leg.is_over:
            self._break_off(leg, now_s)
            self._abandon(leg)
            if self.gate:
                self._steps.extend(self.gate.retry(now_s))
        if leg.fetch.phase is Phase.ENDED:
            del self._legs[leg.fetch]

    def _abandon(self, leg: Leg) -> None:
        if leg.transfer != NONE and self.network is not None:
            leg.first_s = self.network.transfers.look(leg.transfer)[1]
            self.network.abandon(leg.transfer)
            leg.transfer = NONE
        self._end(leg)

    def _end(self, leg: Leg) -> None:
        leg.is_over, leg.child = True, None
        self.under_way -= 1
        self.awaited -= leg.is_awaited
        if self.gate:
            self.gate.end(leg)

    def _count(self, leg: Leg, left_bytes: int) -> None:
        moved_bytes, leg.left_bytes = leg.left_bytes - left_bytes, left_bytes
        if self.network is None and leg.sender == self._origin:
            self.at_once_bytes += moved_bytes
        if leg.is_measured:
            self.origin_bytes += moved_bytes if leg.sender == self._origin else 0
        elif leg.fetch.asker.purpose == "placement":
            self.placement_bytes += moved_bytes

    def _arrived_bytes(self, fetch: Fetch) -> int:
        leg = self._legs[fetch]
        if leg.is_flowing and self.network is not None:
            return leg.size_bytes - round(float(self.network.unsent_bytes([leg.transfer])[0]))
        return leg.size_bytes - leg.left_bytes
