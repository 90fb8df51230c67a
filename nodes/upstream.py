"""A cache's connections to its sources, with admission and the fall back to the origin."""

import logging
import math
import socket
import time
from collections.abc import Generator
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from http.client import HTTPConnection, HTTPException, HTTPResponse

from nodes import protocol
from nodes.config import DaemonsConfig, Endpoint
from nodes.counters import Counters
from nodes.inquiries import insist
from nodes.outcome import Served
from nodes.pieces import gathering_time_s, read_gathered, read_stripes
from nodes.ports import SourcePorts
from nodes.protocol import Asker
from nodes.ranges import stripe_spec
from solvers.admission.stripes import Stripe, deal

_ERROR_BYTES = 1 << 18
_DIRECTORY_LAG_S = 0.1

log = logging.getLogger(__name__)


class UpstreamError(Exception):
    """A source did not deliver."""


class RejectedError(UpstreamError):
    """A link on the way had no room for the fetch."""


@dataclass(frozen=True)
class Provenance:
    """The site that held the bytes, and whether a relay on the way joined a fetch under way.

    A stream that had to ask for room also has its `hops`, and the monotonic time until which it waited.
    """

    source: int
    delayed: bool = False
    hops: float | None = None
    waited_until_s: float = 0.0


@dataclass
class _Leave:
    """What admission gave a fetch: a socket for each path, and if it is paced, their parts of the stream."""

    sockets: list[socket.socket]
    parts: list[int] = field(default_factory=list)
    hops: float | None = None
    waited_until_s: float = 0.0


class Upstream:
    """Gets objects for one site. Each `life` of its worker takes ports in an order of its own."""

    def __init__(self, config: DaemonsConfig, site: int, life: int, counters: Counters) -> None:
        self._config = config
        self._site = site
        self._counters = counters
        self._ports = SourcePorts(f"ports/{config.seed}/{site}/{life}")

    def download(self, obj: int, asker: Asker, offset: int = 0) -> Generator[tuple[Provenance, bytes]]:
        """The object from `offset` on, piece by piece as it arrives. An empty object is one empty piece."""
        start = offset
        # If the origin fails too, the switches may by then know another holder.
        for attempt, from_origin in enumerate((False, True, False)):
            try:
                with closing(self._get(obj, asker, offset, from_origin)) as pieces:
                    for provenance, piece in pieces:
                        offset += len(piece)
                        yield provenance, piece
                return
            except RejectedError:
                raise
            except UpstreamError as error:
                if attempt == 2 or (from_origin and offset == start):
                    raise
                log.info("object %d needs another source at byte %d: %s", obj + 1, offset, error)
                self._counters.add("fallbacks", int(not attempt))
                time.sleep(_DIRECTORY_LAG_S * attempt)

    def served(self, provenance: Provenance) -> Served:
        if provenance.delayed:
            return "delayed"
        return "origin" if provenance.source == self._config.network.origin else "peer"

    def _get(
        self, obj: int, asker: Asker, offset: int, falling_back: bool
    ) -> Generator[tuple[Provenance, bytes]]:
        config = self._config
        addressing = config.addressing
        endpoint = (
            addressing.of_site(config.network.origin)
            if falling_back
            else addressing.of_object(self._site, obj)
        )
        # A silent peer gets half the time, so that the viewer is still there for the origin's bytes.
        timeout_s = config.timeout_s if falling_back else config.timeout_s / 2
        left_bytes = int(config.catalogue.size_bytes[obj]) - offset
        try:
            with ExitStack() as held:
                leave = self._ask_leave(held, obj, asker, falling_back, timeout_s)
                turns = deal(leave.parts)
                responses = self._request(held, endpoint, obj, asker, offset, leave, turns)
                headers = min(responses, key=_lateness).headers
                provenance = Provenance(
                    int(headers.get(protocol.SOURCE, "")),
                    headers[protocol.SERVED] == "delayed",
                    None if leave.hops is None else leave.hops + float(headers.get(protocol.HOPS, 0)),
                    leave.waited_until_s,
                )
                from_origin = headers[protocol.RESPONDER] == str(config.network.origin)
                counter = "fetched_from_origin" if from_origin else "fetched_from_caches"
                if len(responses) > 1:
                    pieces = read_stripes([responses[path] for path in turns], left_bytes)
                else:
                    startup_bytes = (
                        math.ceil(config.buffer_s * config.catalogue.bitrate_bps[obj] / 8) - offset
                    )
                    wait_s = gathering_time_s(config.buffer_s, relaying=asker.is_peer)
                    pieces = read_gathered(responses[0], leave.sockets[0], left_bytes, startup_bytes, wait_s)
                for piece in pieces if left_bytes else [b""]:
                    self._counters.add_bytes(counter, asker.purpose, len(piece))
                    yield provenance, piece
        except (OSError, HTTPException, ValueError) as error:
            raise UpstreamError(f"{endpoint[0]}: {error}") from error

    def _ask_leave(
        self, held: ExitStack, obj: int, asker: Asker, falling_back: bool, timeout_s: float
    ) -> _Leave:
        config = self._config
        leave = _Leave([self._bound_socket(held, timeout_s)])
        exempt = not config.waits and (falling_back or asker.purpose == "placement")
        if not config.admission_socket or exempt:
            return leave
        question = {
            "site": self._site,
            "object": obj,
            "port": _port(leave.sockets[0]),
            "origin": falling_back,
        }
        gate, answer = insist(config.admission_socket, question, timeout_s, patient=config.waits)
        held.callback(gate.close)
        if answer.get("cut_off"):
            raise ConnectionError("cut links leave no path to its source")
        if not answer["admitted"]:
            raise RejectedError("the links on its way have no room for its bitrate")
        if "parts" in answer:
            leave.parts, leave.hops = answer["parts"], answer["hops"]
            leave.waited_until_s = time.monotonic() if answer["wait_s"] else 0.0
            leave.sockets += [self._bound_socket(held, timeout_s) for _ in leave.parts[1:]]
            gate.ask(ports=[_port(each) for each in leave.sockets])
        return leave

    def _bound_socket(self, held: ExitStack, timeout_s: float) -> socket.socket:
        connection = held.enter_context(socket.socket())
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.settimeout(timeout_s)
        self._ports.bind(connection, self._config.addressing.outgoing(self._site))
        return connection

    def _request(
        self,
        held: ExitStack,
        endpoint: Endpoint,
        obj: int,
        asker: Asker,
        offset: int,
        leave: _Leave,
        turns: list[int],
    ) -> list[HTTPResponse]:
        """Ask on every path at once. Each answer is checked to be the bytes that were asked for."""
        size_bytes = int(self._config.catalogue.size_bytes[obj])
        tag = f'"{protocol.entity_tag(self._config.seed, obj, size_bytes)}"'
        headers = {protocol.VIEWER: str(asker.viewer), protocol.PURPOSE: asker.purpose, "Connection": "close"}
        if leave.parts:
            headers[protocol.PACED] = "1"
        asked = []
        for path, bound in enumerate(leave.sockets):
            stripe = Stripe(offset, tuple(slot for slot, owner in enumerate(turns) if owner == path))
            if len(leave.sockets) > 1:
                wanted = stripe_spec(stripe)
                headers |= {"Range": wanted.replace(" ", "="), "If-Range": tag}
                expected = f"{wanted}/{size_bytes}", stripe.count_bytes(size_bytes)
            else:
                headers |= {"Range": f"bytes={offset}-", "If-Range": tag} if offset else {}
                expected = f"bytes {offset}-{size_bytes - 1}/{size_bytes}", size_bytes - offset
            connection = HTTPConnection(*endpoint)
            connection.sock = bound
            bound.connect(endpoint)
            connection.request("GET", protocol.object_path(obj), headers=headers)
            asked.append((connection, expected))
        responses = []
        for connection, (content_range, length) in asked:
            responses.append(held.enter_context(connection.getresponse()))
            _check(responses[-1], tag, content_range if "Range" in headers else None, length)
        return responses


def _port(connection: socket.socket) -> int:
    return int(connection.getsockname()[1])


def _lateness(response: HTTPResponse) -> int:
    """A stream's first stripe to reach a relay starts its fetch. The rest join that, or find the copy."""
    return {"delayed": 1, "local": 2}.get(response.headers[protocol.SERVED], 0)


def _check(response: HTTPResponse, tag: str, content_range: str | None, length: int) -> None:
    if response.headers[protocol.SERVED] == "rejected":
        raise RejectedError("a link beyond a relay is full")
    if response.status == 502:
        raise HTTPException(f"answered 502: {response.read(_ERROR_BYTES).decode(errors='replace').strip()}")
    if response.status not in (200, 206):
        raise HTTPException(f"answered {response.status}")
    if (response.headers["Content-Range"], response.length, response.headers["ETag"]) != (
        content_range,
        length,
        tag,
    ):
        raise HTTPException("answered with other bytes than those asked for")
