"""What a cache writes down beside its store, for the results. A daemon that is killed keeps its lines."""

import json
from pathlib import Path
from typing import NamedTuple, TypeVar

from nodes.viewer.outcome import Served


class ChunkServed(NamedTuple):
    """Headers tell only of a response's first chunk.

    The cache took this one up at `time_s` on its own clock, and had the first byte `upstream_s` later.
    """

    session: int
    key: int
    served: Served
    source: int | None
    time_s: float
    upstream_s: float


class ViewerRequest(NamedTuple):
    """Of a player that is not ours, as its cache saw it from the Unix time `time_s` on.

    The bytes from `start` up to `stop` were sent or, if it failed, asked for.
    """

    time_s: float
    key: int
    start: int
    stop: int
    served: Served
    source: int | None
    ttfb_s: float | None
    startup_s: float | None
    finish_s: float | None
    #: What its chunks have for their session.
    number: int = 0


class OriginBytes(NamedTuple):
    """They came from the origin between these times, on the clock that all daemons share."""

    began_s: float
    ended_s: float
    count_bytes: int


Line = TypeVar("Line", ChunkServed, ViewerRequest, OriginBytes)


def append(store: Path, line: ChunkServed | ViewerRequest | OriginBytes) -> None:
    with _file(store, type(line)).open("a", encoding="utf-8") as file:
        file.write(json.dumps(line) + "\n")


def read(store: Path, kind: type[Line]) -> list[Line]:
    path = _file(store, kind)
    lines = path.read_text(encoding="utf-8").split("\n")[:-1] if path.exists() else []
    return [kind(*json.loads(line)) for line in lines]


def _file(store: Path, kind: type) -> Path:
    return store.with_name(f"{store.name}.{kind.__name__}.jsonl")
