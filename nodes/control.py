"""The routes by which the controller runs a cache. They exist only on its Unix socket."""

import socket

from flask import Blueprint, Response, abort, jsonify, request

from nodes.cache import Cache


def control_routes(cache: Cache) -> Blueprint:
    routes = Blueprint("control", __name__, url_prefix="/control")

    @routes.before_request
    def refuse_the_network() -> None:
        if request.environ["gunicorn.socket"].family != socket.AF_UNIX:
            abort(404)

    @routes.get("/objects")
    def objects() -> Response:
        return jsonify(objects=cache.objects())

    @routes.post("/drop")
    def drop() -> Response:
        cache.drop(_listed_objects(len(cache.config.catalogue)))
        return objects()

    @routes.post("/fetch")
    def fetch() -> Response:
        cache.place(_listed_objects(len(cache.config.catalogue)))
        return objects()

    @routes.post("/keep")
    def keep() -> Response:
        cache.keep(_listed_objects(len(cache.config.catalogue)))
        return objects()

    @routes.post("/capacity")
    def capacity() -> Response:
        capacity_bytes = _field("bytes")
        if type(capacity_bytes) is not int:
            abort(400, 'the body must be {"bytes": a whole number}')
        cache.resize(capacity_bytes)
        return objects()

    @routes.post("/demand")
    def demand() -> Response:
        return jsonify(counts=cache.take_demand())

    return routes


def _field(name: str) -> object:
    body = request.get_json(force=True, silent=True)
    return body.get(name) if isinstance(body, dict) else None


def _listed_objects(count: int) -> list[int]:
    listed = _field("objects")
    if not isinstance(listed, list) or not all(type(obj) is int and 0 <= obj < count for obj in listed):
        abort(400, f'the body must be {{"objects": [...]}}, with indices from 0 to {count - 1}')
    return listed
