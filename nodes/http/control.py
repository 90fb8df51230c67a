"""The routes by which the controller runs a cache. They exist only on its Unix socket.

Caches answer these only on their Unix socket. On the network they are 404.

- `GET /control/objects`. Answer: `{"objects": [...]}`, those held.
- `POST /control/plan`. Body: An `Order`: `{"planned", "keep", "fetch", "capacity_bytes", "new_titles"}`.
  Takes up a plan: makes room for `planned`, cancels earlier copies not yet begun, fetches those of `fetch`
  four at a time, and stores those of `keep` when a viewer brings them in. With null `planned`, only the
  copies change. Answer: The same, at once.
- `GET /control/filled`. Waits for the copies ordered. Answer: The same, or the first failure.
- `POST /control/demand`. Forgets them. Answer: `{"requests": [[key, share, time_s], ...]}`, viewers' requests
  since the last call.
- `POST /control/clock`. Body: `{"zero_ns": n}`. Sets the scenario's time 0 on the run's clock, and closes
  idle connections. Answer: `{}`.

A copy takes the path of any miss and shares fetches with viewers. It evicts only from spare room.
`/control/filled` answers 502 if one could not be fetched, and 507 if its room was taken. One that admission
rejects is left out, with a line in the site's log.
"""

import socket
from functools import partial

from flask import Blueprint, Response, abort, jsonify, request

from nodes.cache.daemon import CacheDaemon
from solvers.messages import Order


def control_routes(cache: CacheDaemon) -> Blueprint:
    routes = Blueprint("control", __name__, url_prefix="/control")
    listed = partial(_listed_objects, len(cache.config.files))

    @routes.before_request
    def refuse_the_network() -> None:
        if request.environ["gunicorn.socket"].family != socket.AF_UNIX:
            abort(404)

    @routes.get("/objects")
    def objects() -> Response:
        return jsonify(objects=cache.held())

    @routes.post("/plan")
    def plan() -> Response:
        capacity_bytes = None if _field("capacity_bytes") is None else _whole_number("capacity_bytes")
        planned = None if _field("planned") is None else listed("planned")
        new_titles = None if _field("new_titles") is None else listed("new_titles")
        cache.follow(Order(planned, listed("keep"), listed("fetch"), capacity_bytes, new_titles))
        return objects()

    @routes.get("/filled")
    def filled() -> Response:
        cache.await_copies()
        return objects()

    @routes.post("/clock")
    def clock() -> Response:
        cache.start_clock(_whole_number("zero_ns") / 1e9)
        return jsonify()

    @routes.post("/demand")
    def demand() -> Response:
        return jsonify(requests=cache.take_demand())

    return routes


def _whole_number(name: str) -> int:
    if type(number := _field(name)) is not int:
        abort(400, f'the body must be {{"{name}": a whole number}}')
    return number


def _field(name: str) -> object:
    body = request.get_json(force=True, silent=True)
    return body.get(name) if isinstance(body, dict) else None


def _listed_objects(count: int, name: str) -> list[int]:
    listed = _field(name)
    if not isinstance(listed, list) or not all(type(obj) is int and 0 <= obj < count for obj in listed):
        abort(400, f'the body must be {{"{name}": [...]}}, with indices from 0 to {count - 1}')
    return listed
