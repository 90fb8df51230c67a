"""The HTTP face of a daemon: objects and statistics. It needs gunicorn, whose socket it sends on."""

import re
import socket
from collections.abc import Iterable
from functools import partial
from urllib.parse import quote
from weakref import WeakSet

from flask import Flask, Response, abort, jsonify, request
from werkzeug.exceptions import HTTPException, InternalServerError, RequestedRangeNotSatisfiable

from nodes.cache.daemon import CacheDaemon
from nodes.daemon import Body, Daemon
from nodes.errors import NoRoomError, RejectedError, UpstreamError
from nodes.files import FolderCatalogue, tag_of
from nodes.http import protocol
from nodes.http.chunked import Chunked
from nodes.http.cmcd import next_path, session_id
from nodes.http.control import control_routes
from nodes.http.metrics import metrics_routes
from nodes.http.paths import path_routes
from nodes.http.ranges import UnsatisfiableRangeError, select_range, select_stripe, stripe_spec
from nodes.http.timing import RequestTimer
from nodes.http.transfer import Transfer, paced
from nodes.process.faults import machine_fault
from solvers.bandwidth.stripes import Stripe
from solvers.cache.commands import Asker
from solvers.model import Chunks

#: As RFC 9211 has them.
_STATUSES = {"local": "hit", "delayed": "fwd=uri-miss; collapsed"}


def create_app(daemon: Daemon) -> Flask:
    app = Flask(__name__, static_folder=None)

    @app.get("/objects/<int(min=1):number>")
    def get_object(number: int) -> Response:
        named = re.fullmatch(r"/objects/([1-9][0-9]{0,15})", next_path(request) or "")
        return _answer(daemon, number - 1, int(named[1]) - 1 if named else None)

    if daemon.config.catalogue.chunks:

        @app.get("/chunks/<int(min=1):number>")
        def get_chunk(number: int) -> Response:
            return _answer(daemon, number - 1, None, is_chunk=True)

    peers: WeakSet[socket.socket] = WeakSet()

    @app.before_request
    def count_connections() -> None:
        environ = request.environ
        if environ.get("HTTP_CACHEBED_FETCHER", protocol.FAILED_OVER) != protocol.FAILED_OVER:
            connection = environ["gunicorn.socket"]
            daemon.counters.add_fetch(
                environ.get("HTTP_CACHEBED_PURPOSE", "measured"), connection not in peers
            )
            peers.add(connection)

    @app.after_request
    def allow_pages(response: Response) -> Response:
        """A page of any origin may read the content, and nothing else."""
        if "HTTP_ORIGIN" in request.environ and request.endpoint in ("get_object", "paths.get_file"):
            response.headers.update(protocol.CORS)
        return response

    @app.get("/statistics")
    def statistics() -> Response:
        return jsonify(daemon.statistics())

    app.register_blueprint(metrics_routes(daemon))
    if isinstance(catalogue := daemon.config.catalogue.served, FolderCatalogue):
        app.register_blueprint(path_routes(catalogue, daemon.live_folder, partial(_answer, daemon)))
    if isinstance(daemon, CacheDaemon):
        app.register_blueprint(control_routes(daemon))
    app.register_error_handler(HTTPException, _refusal)

    @app.errorhandler(InternalServerError)
    def crashed(error: InternalServerError) -> Response:
        cause = error.original_exception
        daemon.counters.add_fault(machine_fault(cause) or repr(cause))
        return _refusal(error)

    app.register_error_handler(UpstreamError, lambda error: (jsonify(error=str(error)), 502))
    rejected = {protocol.SERVED: "rejected"}
    app.register_error_handler(RejectedError, lambda error: (jsonify(error=str(error)), 503, rejected))
    app.register_error_handler(NoRoomError, lambda error: (jsonify(error=str(error)), 507))
    return app


def _refusal(error: HTTPException) -> Response:
    response = jsonify(error=error.description)
    response.status_code = error.code or 500
    response.headers.extend([header for header in error.get_headers() if header[0] != "Content-Type"])
    return response


def _answer(daemon: Daemon, obj: int, next_obj: int | None, is_chunk: bool = False) -> Response:
    """`next_obj` is what the player says that it will ask for next."""
    catalogue = daemon.config.files if is_chunk else daemon.config.catalogue.served
    chunks = None if is_chunk else daemon.config.catalogue.chunks
    if obj >= len(catalogue):
        abort(404, f"objects are numbered from 1 to {len(catalogue)}")
    if daemon.live_folder and obj >= daemon.live_folder.first_key and not daemon.look_up_live(obj):
        abort(404, "no file of the live stream has this number yet")
    asker = _asker(daemon)
    if next_obj is not None and next_obj < len(catalogue):
        asker.next_key = int(chunks.first_key[next_obj]) if chunks else next_obj
    if not daemon.offers(int(chunks.first_key[obj]) if chunks else obj, asker):
        abort(404, "this cache does not hold the object")
    size_bytes = int(catalogue.size_bytes[obj])
    tag = tag_of(catalogue, daemon.config.seed, obj)
    headers = {"ETag": f'"{tag}"', "Accept-Ranges": "bytes", protocol.RESPONDER: str(daemon.site)}
    if (live := daemon.config.catalogue.live) and obj in live.playlists:
        headers["Cache-Control"] = "no-cache"
    if "HTTP_IF_MATCH" in request.environ and not request.if_match.contains(tag):
        abort(412)
    if "HTTP_IF_NONE_MATCH" in request.environ and request.if_none_match.contains_weak(tag):
        return Response(status=304, headers=headers)

    part = _part(headers["ETag"], size_bytes)
    spans: Iterable[range]
    if isinstance(part, Stripe):
        spans, length = part.blocks(size_bytes), part.count_bytes(size_bytes)
        asker.counts = 0 in part.slots
        headers["Content-Range"] = f"{stripe_spec(part)}/{size_bytes}"
    else:
        spans, length = [part or range(size_bytes)], len(part) if part else size_bytes
        if part:
            headers["Content-Range"] = f"bytes {part.start}-{part.stop - 1}/{size_bytes}"
    headers["Content-Length"] = str(length)
    if "HTTP_CACHEBED_PACED" in request.environ:
        share = request.headers.get(protocol.PACED, 1.0, float)
        rate_bps = float(catalogue.bitrate_bps[obj]) * (share if 0 < share < 1 else 1)
        spans = paced(spans, part.start if part else 0, rate_bps / daemon.config.clock.slowdown)
    transfer: Transfer | tuple[()] = ()
    if request.method == "GET":
        wanted = part if isinstance(part, range) else range(size_bytes)
        body, timer = _open(daemon, chunks, obj, asker, wanted)
        headers |= _origins(daemon, body)
        transfer = Transfer(daemon, body, spans, asker, request.environ["gunicorn.socket"], timer)
    return Response(
        transfer,
        206 if part else 200,
        headers,
        content_type="application/octet-stream",
        direct_passthrough=True,
    )


def _open(
    daemon: Daemon, chunks: Chunks | None, obj: int, asker: Asker, wanted: range
) -> tuple[Body, RequestTimer | None]:
    timer = None
    if daemon.config.logs_requests and isinstance(daemon, CacheDaemon) and not asker.is_peer:
        timer = RequestTimer(daemon.config, daemon.folder, obj, wanted)
        asker.session = timer.number
    try:
        body = (
            Chunked(daemon, chunks, chunks.covering(obj, wanted), asker)
            if chunks
            else daemon.open(obj, asker, wanted)
        )
    except UpstreamError as error:
        if timer:
            timer.fail("rejected" if isinstance(error, RejectedError) else "failed")
        raise
    if body is None:
        abort(404, "this cache does not hold the object")
    return body, timer


def _origins(daemon: Daemon, body: Body) -> dict[str, str]:
    sites = daemon.config.network.sites
    headers = {protocol.SOURCE: str(body.source), protocol.SERVED: body.served}
    headers[protocol.SOURCE_NAME] = quote(sites[body.source].name)
    if isinstance(daemon, CacheDaemon):
        status = "fwd=partial" if body.is_partial else _STATUSES.get(body.served, "fwd=uri-miss")
        headers["Cache-Status"] = f'"{quote(sites[daemon.site].name)}"; {status}'
    if body.upstream_s:
        headers[protocol.UPSTREAM] = f"{body.upstream_s:.6f}"
    if body.hops is not None:
        headers[protocol.HOPS] = f"{body.hops:g}"
    if body.hops is not None or body.wait_s:
        headers[protocol.WAIT] = f"{body.wait_s:.6f}"
    return headers


def _asker(daemon: Daemon) -> Asker:
    environ = request.environ
    purpose = environ.get("HTTP_CACHEBED_PURPOSE", "measured")
    if purpose not in protocol.PURPOSES:
        abort(400, f"{protocol.PURPOSE} must be one of {', '.join(protocol.PURPOSES)}")
    sites = len(daemon.config.network.sites)
    try:
        viewer = int(environ.get("HTTP_CACHEBED_VIEWER", daemon.site))
    except ValueError:
        viewer = -1
    if not 0 <= viewer < sites:
        abort(400, f"{protocol.VIEWER} must be a site's index, from 0 to {sites - 1}")
    fetcher, session = (_number(environ.get(f"HTTP_CACHEBED_{name}", "")) for name in ("FETCHER", "SESSION"))
    fetcher = fetcher if fetcher is not None and fetcher < sites else None
    client = environ["REMOTE_ADDR"]
    own = f"{viewer}/{client}/{session_id(request) if session is None else session}"
    is_peer = daemon.is_peer(client) and environ.get("HTTP_CACHEBED_FETCHER") != protocol.FAILED_OVER
    asker = Asker(viewer, purpose, is_peer, fetcher, environ.get("HTTP_CACHEBED_VIEWING", own))
    asker.session, asker.is_detour = session, "HTTP_CACHEBED_DETOUR" in environ
    return asker


def _number(text: str) -> int | None:
    return int(text) if text.isdecimal() and len(text) < 10 else None


def _part(quoted_tag: str, size_bytes: int) -> range | Stripe | None:
    """The bytes of a partial answer. Range applies to GET alone, and only while If-Range holds."""
    environ = request.environ
    header = environ.get("HTTP_RANGE")
    if header is None or request.method != "GET" or environ.get("HTTP_IF_RANGE", quoted_tag) != quoted_tag:
        return None
    try:
        return select_stripe(header, size_bytes) or select_range(header, size_bytes)
    except UnsatisfiableRangeError:
        raise RequestedRangeNotSatisfiable(length=size_bytes) from None
