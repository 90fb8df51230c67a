"""Ordinary URLs: a folder's files by their own paths, with their media types."""

import mimetypes
from collections.abc import Callable
from functools import cache
from pathlib import PurePosixPath
from urllib.parse import quote

from flask import Blueprint, Response, abort, request

from nodes.files import FolderCatalogue
from nodes.http.cmcd import next_path
from nodes.live_folder import LiveFolder

#: What Python's own table lacks or has otherwise. The machine's table takes .ts for a Qt translation.
_TYPES = {
    ".aac": "audio/aac",
    ".flac": "audio/flac",
    ".flv": "video/x-flv",
    ".m2ts": "video/mp2t",
    ".m4a": "audio/mp4",
    ".m4s": "video/iso.segment",
    ".m4v": "video/mp4",
    ".mkv": "video/x-matroska",
    ".mpd": "application/dash+xml",
    ".ogg": "audio/ogg",
    ".ogv": "video/ogg",
    ".ts": "video/mp2t",
    ".webp": "image/webp",
}


def media_type(name: str) -> str:
    return _known_types().get(PurePosixPath(name).suffix.lower(), "application/octet-stream")


@cache
def _known_types() -> dict[str, str]:
    return mimetypes.MimeTypes().types_map[True] | _TYPES


def path_routes(
    catalogue: FolderCatalogue, live: LiveFolder | None, answer: Callable[[int, int | None], Response]
) -> Blueprint:
    """The daemon's own routes come first, so every file is also under /files/.

    Only a live stream's path is looked up on the disk. A range that a manifest lists is cached as a
    segment of its own.
    """
    routes = Blueprint("paths", __name__)

    def find(name: str) -> int | None:
        return catalogue.paths.get(name, catalogue.paths.get(name.removeprefix("files/")))

    @routes.get("/")
    def listing() -> Response:
        lines = (f"/{quote(name)}\n" for name in (*catalogue.live_manifests, *catalogue.paths))
        return Response("".join(lines), mimetype="text/plain")

    @routes.get("/<path:name>")
    def get_file(name: str) -> Response:
        if (obj := find(name)) is None and live:
            obj = live.key_of(name) or live.key_of(name.removeprefix("files/"))
        if obj is None:
            abort(404, "the catalogue has no such file; / lists those it has")
        size_bytes, next_obj = (
            int(catalogue.size_bytes[obj]),
            find((next_path(request) or "").removeprefix("/")),
        )
        part = (
            request.range and "If-Range" not in request.headers and request.range.range_for_length(size_bytes)
        )
        if part and (segment := catalogue.range_of(obj, range(*part))) is not None:
            del request.environ["HTTP_RANGE"]
            response = answer(segment, next_obj)
            # Its tag is the segment's, and a player would take it for the file's.
            del response.headers["ETag"]
            response.status_code = 206
            response.headers["Content-Range"] = f"bytes {part[0]}-{part[1] - 1}/{size_bytes}"
        else:
            response = answer(obj, next_obj)
        response.content_type = media_type(name)
        return response

    return routes
