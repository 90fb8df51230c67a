"""A cache's HTTP requests to its sources."""

import logging
import math
import socket
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from http.client import HTTPConnection, HTTPException, HTTPResponse

from nodes.cache.admission import Admission, Permit
from nodes.cache.connections import Connections
from nodes.cache.logs import OriginBytes, append
from nodes.cache.pieces import gathering_time_s, read_gathered, read_stripes
from nodes.config import DaemonsConfig, Endpoint, Host
from nodes.counters import Counters
from nodes.errors import RejectedError, UpstreamError
from nodes.files import path_of, tag_of
from nodes.http import protocol
from nodes.http.ranges import stripe_spec
from nodes.process.faults import machine_fault
from nodes.viewer.outcome import Served
from solvers.bandwidth.stripes import Stripe, deal
from solvers.cache.commands import Cause, Fetch
from solvers.online.chain import routing_key

_ERROR_BYTES = 1 << 18
_DIRECTORY_LAG_S = 0.1
_LOG_EVERY_S = 0.2

log = logging.getLogger(__name__)


class _SilentOriginError(UpstreamError):
    pass


@dataclass(frozen=True)
class Provenance:
    """The site that held the bytes, the one that sent them, and whether a relay joined a fetch under way.

    A stream that had to ask for room also has its `hops`, and the time until which it waited.
    """

    source: int
    sender: int
    delayed: bool = False
    hops: float | None = None
    waited_until_s: float = 0.0


@dataclass(frozen=True)
class _Request:
    """With the Content-Range and the length that its answer must have."""

    path: str
    headers: dict[str, str]
    content_range: str | None
    length: int


class Upstream:
    """Gets files for one site. `goes_on` is told of each failed attempt, and of the bytes that had come."""

    def __init__(
        self,
        config: DaemonsConfig,
        host: Host,
        life: int,
        counters: Counters,
        goes_on: Callable[[Fetch, Cause, int, Exception], bool],
    ) -> None:
        site, self._store = host.site, host.store
        self.clock, self.connections = config.clock, Connections(config, site, life)
        self._config, self._site, self._counters, self._goes_on = config, site, counters, goes_on
        self._admission = Admission(config, site, self.connections, counters)

    def download(self, fetch: Fetch) -> Generator[tuple[Provenance, bytes]]:
        """Piece by piece, as they arrive. An empty file is one empty piece."""
        self._counters.add("fetches")
        done_bytes, has_fallen_back = 0, False
        self.clock.sleep_until(self.clock.now_s() + self._config.added_s)
        while True:
            try:
                with closing(self._attempt(fetch, fetch.part[done_bytes:])) as pieces:
                    for provenance, piece in pieces:
                        done_bytes += len(piece)
                        yield provenance, piece
                return
            except UpstreamError as error:
                if not self._goes_on(fetch, _cause_of(error), done_bytes, error):
                    raise
                log.info("object %d needs another source at byte %d: %s", fetch.key + 1, done_bytes, error)
                self._counters.add("fallbacks", not has_fallen_back)
                has_fallen_back = True
                time.sleep(0 if fetch.from_origin else _DIRECTORY_LAG_S)

    def served(self, provenance: Provenance) -> Served:
        if provenance.delayed:
            return "delayed"
        return "origin" if provenance.source == self._config.network.origin else "peer"

    def _attempt(self, fetch: Fetch, part: range) -> Generator[tuple[Provenance, bytes]]:
        config, purpose = self._config, fetch.asker.purpose
        origin = source = config.addressing.of_site(config.network.origin)
        # A silent peer gets half the time, so that the viewer is still there for the origin's bytes.
        from_origin = fetch.from_origin or self._site in config.direct
        timeout_s = config.timeout_s if from_origin else config.timeout_s / 2
        try:
            with ExitStack() as held:
                source, permit = self._find_source(held, fetch, timeout_s)
                if source == origin:
                    from_origin, timeout_s = True, config.timeout_s
                turns = deal(list(permit.parts))
                requests = self._requests(fetch, part, permit, turns)
                if permit.sockets:
                    sockets = list(permit.sockets)
                    for each, request in zip(sockets, requests, strict=True):
                        self._send(each, source, request, timeout_s, is_new=True)
                    responses = [held.enter_context(_response_on(each)) for each in sockets]
                else:
                    connection, response = self._exchange(source, requests[0], timeout_s)
                    held.callback(self._put_back, source, connection, response)
                    sockets, responses = [connection], [response]
                for response, request in zip(responses, requests, strict=True):
                    _check(response, self._tag(fetch), request)
                provenance = _provenance(min(responses, key=_lateness), permit)
                from_origin = provenance.sender == config.network.origin
                for each in sockets if from_origin else ():
                    each.settimeout(config.timeout_s)
                counter = "fetched_from_origin" if from_origin else "fetched_from_caches"
                if len(responses) > 1:
                    pieces = read_stripes([responses[path] for path in turns], len(part))
                else:
                    buffer_bytes = math.ceil(config.buffer_s * config.files.bitrate_bps[fetch.key] / 8)
                    wait_s = self.clock.real_s(
                        gathering_time_s(config.buffer_s, relaying=fetch.asker.is_peer)
                    )
                    pieces = read_gathered(
                        responses[0], sockets[0], len(part), buffer_bytes - part.start, wait_s
                    )
                if from_origin:
                    pieces = held.enter_context(closing(self._logged(pieces)))
                for piece in pieces if part else [b""]:
                    self._counters.add_bytes(counter, purpose, len(piece))
                    self._counters.add_bytes("fetched_from_site", provenance.sender, len(piece))
                    yield provenance, piece
        except (OSError, HTTPException, ValueError) as error:
            self._counters.add_fault(machine_fault(error))
            silent = from_origin and isinstance(error, TimeoutError)
            raise (_SilentOriginError if silent else UpstreamError)(f"{source[0]}: {error}") from error

    def _logged(self, pieces: Iterator[bytes]) -> Generator[bytes]:
        """A transfer's rate varies, so a long one gets several lines."""
        since_s, count_bytes = self.clock.now_s(), 0
        try:
            for piece in pieces:
                count_bytes += len(piece)
                if (now_s := self.clock.now_s()) > since_s + _LOG_EVERY_S:
                    append(self._store, OriginBytes(since_s, now_s, count_bytes))
                    since_s, count_bytes = now_s, 0
                yield piece
        finally:
            with suppress(OSError):
                append(self._store, OriginBytes(since_s, self.clock.now_s(), count_bytes))

    def _find_source(self, held: ExitStack, fetch: Fetch, timeout_s: float) -> tuple[Endpoint, Permit]:
        """A paced stream goes to the object's address, since the switch has a rule for each of its ports."""
        config, addressing = self._config, self._config.addressing
        obj, source = routing_key(config.rules.strategy, fetch.key), addressing.of_site(config.network.origin)
        with self.connections.bound(socket.SOCK_DGRAM) as asking:
            permit = self._admission.ask(held, fetch, asking.getsockname()[1], timeout_s)
            if fetch.from_origin:
                return source, permit
            if permit.sockets:
                return addressing.of_object(self._site, obj), permit
            return addressing.ask_switch(self._site, obj, asking, timeout_s), permit

    def _exchange(
        self, source: Endpoint, request: _Request, timeout_s: float
    ) -> tuple[socket.socket, HTTPResponse]:
        """On a kept connection if there is one. Its source may have closed it while the request was sent."""
        while True:
            connection = (kept := self.connections.take(source)) or self.connections.bound()
            try:
                self._send(connection, source, request, timeout_s, is_new=not kept)
                return connection, _response_on(connection)
            except BaseException as error:
                connection.close()
                if not (kept and isinstance(error, ConnectionError)):
                    raise

    def _send(
        self, connection: socket.socket, source: Endpoint, request: _Request, timeout_s: float, is_new: bool
    ) -> None:
        connection.settimeout(timeout_s)
        if is_new:
            connection.connect(source)
        client = HTTPConnection(*source)
        client.sock = connection
        client.request("GET", request.path, headers=request.headers)

    def _put_back(self, source: Endpoint, connection: socket.socket, response: HTTPResponse) -> None:
        response.close()
        if response.length == 0 and not response.will_close:
            self.connections.keep(source, connection)
        else:
            connection.close()

    def _requests(self, fetch: Fetch, part: range, permit: Permit, turns: list[int]) -> list[_Request]:
        """One for each path."""
        config, asker, tag = self._config, fetch.asker, self._tag(fetch)
        size_bytes = int(config.files.size_bytes[fetch.key])
        path = path_of(
            config.files, fetch.key, protocol.chunk_path if config.catalogue.chunks else protocol.object_path
        )
        headers = {protocol.VIEWER: str(asker.viewer), protocol.PURPOSE: asker.purpose}
        headers |= {protocol.FETCHER: str(self._site), protocol.VIEWING: asker.viewing}
        if asker.is_detour:
            headers[protocol.DETOUR] = "1"
        if permit.parts:
            headers[protocol.PACED] = f"{permit.share:g}"
        if len(permit.sockets) > 1:
            stripes = [
                Stripe(part.start, tuple(slot for slot, owner in enumerate(turns) if owner == index))
                for index in range(len(permit.sockets))
            ]
            return [
                _Request(
                    path,
                    headers | {"Range": stripe_spec(each).replace(" ", "="), "If-Range": tag},
                    f"{stripe_spec(each)}/{size_bytes}",
                    each.count_bytes(size_bytes),
                )
                for each in stripes
            ]
        if len(part) == size_bytes:
            return [_Request(path, headers, None, size_bytes)]
        last = part.stop - 1 if part.stop < size_bytes else ""
        headers |= {"Range": f"bytes={part.start}-{last}", "If-Range": tag}
        return [_Request(path, headers, f"bytes {part.start}-{part.stop - 1}/{size_bytes}", len(part))]

    def _tag(self, fetch: Fetch) -> str:
        return f'"{tag_of(self._config.files, self._config.seed, fetch.key)}"'


def _response_on(connection: socket.socket) -> HTTPResponse:
    response = HTTPResponse(connection, method="GET")
    try:
        response.begin()
    except BaseException:
        response.close()
        raise
    return response


def _cause_of(error: UpstreamError) -> Cause:
    if isinstance(error, RejectedError):
        return "rejected"
    return "silent origin" if isinstance(error, _SilentOriginError) else "broken"


def _provenance(response: HTTPResponse, permit: Permit) -> Provenance:
    headers = response.headers
    return Provenance(
        int(headers.get(protocol.SOURCE, "")),
        int(headers.get(protocol.RESPONDER, "")),
        headers[protocol.SERVED] == "delayed",
        None if permit.hops is None else permit.hops + float(headers.get(protocol.HOPS, 0)),
        permit.waited_until_s,
    )


def _lateness(response: HTTPResponse) -> int:
    """A stream's first stripe to reach a relay starts its fetch. The rest join that, or find the copy."""
    return {"delayed": 1, "local": 2}.get(response.headers[protocol.SERVED], 0)


def _check(response: HTTPResponse, tag: str, request: _Request) -> None:
    """That these are the bytes that were asked for. A refusal is read, so that its connection can be kept."""
    if response.status not in (200, 206):
        reason = response.read(_ERROR_BYTES).decode(errors="replace").strip()
        if response.headers[protocol.SERVED] == "rejected":
            raise RejectedError("a link beyond a relay is full")
        raise HTTPException(f"answered {response.status}" + f": {reason}" * (response.status == 502))
    found = response.headers["Content-Range"], response.length, response.headers["ETag"]
    if found != (request.content_range, request.length, tag):
        raise HTTPException("answered with other bytes than those asked for")
