"""The routes by which the controller runs a cache. They exist only on its Unix socket."""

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
