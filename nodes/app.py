"""The HTTP face of a daemon: objects and statistics. It needs gunicorn, whose socket it sends on."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from urllib.parse import quote

from flask import Flask, Response, abort, jsonify, request
from werkzeug.exceptions import HTTPException, RequestedRangeNotSatisfiable

from nodes import protocol
from nodes.cache import Cache, NoRoomError
from nodes.control import control_routes
from nodes.daemon import Body, Daemon
from nodes.files import FolderCatalogue
from nodes.metrics import metrics_routes
from nodes.paths import path_routes
from nodes.protocol import Asker
from nodes.ranges import UnsatisfiableRangeError, select_range, select_stripe, stripe_spec
from nodes.transfer import Transfer, paced
from nodes.upstream import RejectedError, UpstreamError
from solvers.admission.stripes import Stripe


def create_app(daemon: Daemon) -> Flask:
    app = Flask(__name__, static_folder=None)

    @app.get("/objects/<int(min=1):number>")
    def get_object(number: int) -> Response:
        return _answer(daemon, number - 1)

    @app.get("/statistics")
    def statistics() -> Response:
        storage = zip(("stored_objects", "stored_bytes", "capacity_bytes"), daemon.storage(), strict=True)
        return jsonify(daemon.counters.snapshot() | dict(storage))

    app.register_blueprint(metrics_routes(daemon))
    if isinstance(catalogue := daemon.config.catalogue, FolderCatalogue):
        app.register_blueprint(path_routes(catalogue, partial(_answer, daemon)))
    if isinstance(daemon, Cache):
        app.register_blueprint(control_routes(daemon))
    app.register_error_handler(HTTPException, _refusal)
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


def _answer(daemon: Daemon, obj: int) -> Response:
    catalogue = daemon.config.catalogue
    if obj >= len(catalogue):
        abort(404, f"objects are numbered from 1 to {len(catalogue)}")
    asker = _asker(daemon)
    if not daemon.offers(obj, asker):
        abort(404, "this cache does not hold the object")
    size_bytes = int(catalogue.size_bytes[obj])
    tag = protocol.entity_tag(daemon.config.seed, obj, size_bytes)
    headers = {"ETag": f'"{tag}"', "Accept-Ranges": "bytes", protocol.RESPONDER: str(daemon.site)}
    if "HTTP_IF_MATCH" in request.environ and not request.if_match.contains(tag):
        abort(412)
    if "HTTP_IF_NONE_MATCH" in request.environ and request.if_none_match.contains_weak(tag):
        return Response(status=304, headers=headers)

    part = _part(headers["ETag"], size_bytes)
    spans: Iterable[range]
    if isinstance(part, Stripe):
        spans, length = part.blocks(size_bytes), part.count_bytes(size_bytes)
        asker = replace(asker, counts=0 in part.slots)
        headers["Content-Range"] = f"{stripe_spec(part)}/{size_bytes}"
    else:
        spans, length = [part or range(size_bytes)], len(part) if part else size_bytes
        if part:
            headers["Content-Range"] = f"bytes {part.start}-{part.stop - 1}/{size_bytes}"
    headers["Content-Length"] = str(length)
    if "HTTP_CACHEBED_PACED" in request.environ:
        spans = paced(spans, part.start if part else 0, float(catalogue.bitrate_bps[obj]))
    transfer: Transfer | tuple[()] = ()
    if request.method == "GET":
        body = daemon.open(obj, asker, part.start if isinstance(part, range) else 0)
        if body is None:
            abort(404, "this cache does not hold the object")
        headers |= _origins(body) | {
            protocol.SOURCE_NAME: quote(daemon.config.network.sites[body.source].name)
        }
        transfer = Transfer(daemon, body, spans, asker, request.environ["gunicorn.socket"])
    return Response(
        transfer,
        206 if part else 200,
        headers,
        content_type="application/octet-stream",
        direct_passthrough=True,
    )


def _origins(body: Body) -> dict[str, str]:
    headers = {protocol.SOURCE: str(body.source), protocol.SERVED: body.served}
    if body.hops is not None:
        headers |= {protocol.HOPS: f"{body.hops:g}", protocol.WAIT: f"{body.wait_s:.6f}"}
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
    return Asker(viewer, purpose, daemon.is_peer(environ["REMOTE_ADDR"]))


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
