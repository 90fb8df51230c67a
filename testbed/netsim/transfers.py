"""What happens at every request: beginning a transfer, steering it, and telling its listener."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias

from solvers.net.frames import HEADER_BYTES
from testbed.netsim.interface import ALLOW, DONE, LOOK, NONE, NOTHING, SET_MARK, UNFINISHED, Listener

if TYPE_CHECKING:
    from testbed.netsim.network import SimulatedNetwork


_Arguments: TypeAlias = tuple[object, ...]


class Transfers:
    """Those of one `network`. They go by small numbers, which are used again."""

    def __init__(self, network: "SimulatedNetwork") -> None:
        self.listeners: list[Listener | None] = []
        self._network = network
        self._tables: int = network.pinned.address
        self._connect: Callable[[_Arguments], int] = network.pinned.entry(
            network.entries.connect, 0, 0, 0, 0, 0, 0.0, True
        )
        self._advance: Callable[[_Arguments], tuple[int, int, float, float]] = network.pinned.entry(
            network.entries.advance, 0.0
        )
        # These are compiled only for a run that needs them.
        self._steer: Callable[[_Arguments], tuple[float, float]] | None = None
        self._watch: Callable[[_Arguments], bool] | None = None

    def send(
        self,
        listener: Listener,
        path: int,
        size_bytes: int,
        child: int = NONE,
        parent: int = NONE,
        skip_bytes: int = 0,
        counts: bool = False,
    ) -> int:
        """Fetch now or, if this is a relay's fetch for `child`, once that has asked.

        `parent` is the transfer into the source, if that is still fetching the file itself.
        """
        return self._begin(
            listener, (self._tables, path, size_bytes, child, parent, skip_bytes, -math.inf, counts)
        )

    def request(self, listener: Listener, path: int, size_bytes: int, at_s: float) -> int:
        """A viewer's request, which is made then. The transfer WANTS bytes once the cache has read it."""
        return self._begin(listener, (self._tables, path, size_bytes, NONE, NONE, 0, at_s, False))

    def allow(self, transfer: int, body_bytes: float, parent: int, skip_bytes: float) -> None:
        self._steered(ALLOW, transfer, body_bytes + HEADER_BYTES, parent, skip_bytes)

    def mark(self, transfer: int, done_bytes: float) -> None:
        self._steered(SET_MARK, transfer, done_bytes, NONE, 0.0)

    def look(self, transfer: int) -> tuple[float, float]:
        """How many bytes have come, headers included, and when the first did."""
        return self._steered(LOOK, transfer, 0.0, NONE, 0.0)

    def watch(
        self, transfer: int, request: int, due_s: float, part: range, bitrate_bps: float, carried_bytes: int
    ) -> None:
        """Play a download from a transfer into its own site. The `part` is of the bytes that this carries."""
        wanted = due_s, len(part), bitrate_bps, self._network.settings.buffer_s, part.start, carried_bytes
        if self._watch is None:
            self._watch = self._network.pinned.entry(
                self._network.entries.watch, 0, 0, (0.0, 0, 0.0, 0.0, 0, 0)
            )
        while not self._watch((self._tables, transfer, request, wanted)):
            self._network.add_viewers()

    def step(self, until_s: float) -> bool:
        """Move the clock to `until_s`, or until a listener has been told of something.

        Returns whether one was.
        """
        event, transfer, now_s, first_s = self._advance((self._tables, until_s))
        if event == UNFINISHED:
            self._network.make_room()
        elif event != NOTHING:
            listener = self.listeners[transfer]
            assert listener is not None
            if event == DONE:
                self.listeners[transfer] = None
            listener.on(event, now_s, first_s)
        return event != NOTHING

    def _begin(self, listener: Listener, wanted: _Arguments) -> int:
        while (transfer := self._connect(wanted)) == NONE:
            self._network.add_transfers()
        self.listeners[transfer] = listener
        return transfer

    def _steered(
        self, how: int, transfer: int, amount: float, parent: int, skip: float
    ) -> tuple[float, float]:
        if self._steer is None:
            self._steer = self._network.pinned.entry(self._network.entries.steer, 0, 0, 0.0, 0, 0.0)
        return self._steer((self._tables, how, transfer, amount, parent, skip))
