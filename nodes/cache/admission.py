"""Getting the controller's permission for a fetch."""

import socket
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass

from nodes.cache.channel import ask_until_answered
from nodes.cache.connections import Connections
from nodes.config import DaemonsConfig
from nodes.counters import Counters
from nodes.errors import RejectedError
from solvers.bandwidth.viewings import needs_room
from solvers.cache.commands import Fetch
from solvers.messages import Admitted, AskToFetch, Ports, Ready, Refused


@dataclass(frozen=True)
class Permit:
    """A paced stream has a socket for each of its paths, and their parts of it."""

    sockets: Sequence[socket.socket] = ()
    parts: Sequence[int] = ()
    hops: float | None = None
    waited_until_s: float = 0.0
    share: float = 1.0


class Admission:
    def __init__(
        self, config: DaemonsConfig, site: int, connections: Connections, counters: Counters
    ) -> None:
        self._config, self._site, self._connections, self._counters = config, site, connections, counters

    def ask(self, held: ExitStack, fetch: Fetch, port: int, timeout_s: float) -> Permit:
        """For the source that the switch gives to this `port`. The room is reserved until `held` closes."""
        config, rules = self._config, self._config.rules
        if rules.admission == "off" or not (rules.is_paced or needs_room(fetch)):
            return Permit()
        asked_s = config.clock.now_s()
        question = AskToFetch(self._site, fetch.key, port, fetch.from_origin, fetch.asker.viewing)
        gate, answer = ask_until_answered(
            config.channel, question, Admitted | Refused, timeout_s, patient=rules.admission == "wait"
        )
        held.callback(gate.close)
        if isinstance(answer, Refused):
            if answer.cut_off:
                raise ConnectionError("cut links leave no path to its source")
            raise RejectedError("the links on its way have no room for its bitrate")
        until_s = config.clock.now_s() + answer.head_start_s if answer.wait_s or answer.head_start_s else 0.0
        sockets = [held.enter_context(self._connections.bound()) for _ in answer.parts]
        if sockets:
            gate.send(Ports([each.getsockname()[1] for each in sockets]))
            gate.receive(Ready, None)
            self._counters.add("admissions")
            self._counters.add("admission_lag_s", config.clock.now_s() - asked_s - answer.wait_s)
        return Permit(sockets, answer.parts, answer.hops, until_s, answer.share)
