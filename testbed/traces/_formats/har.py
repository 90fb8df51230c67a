"""HTTP Archives, as browsers save them: one JSON document, whose entries are read like JSON Lines."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from testbed.text import decode_blocks
from testbed.traces._columns import Choices
from testbed.traces._formats import json_lines
from testbed.traces._model import Layout, UnreadableError

MAX_BYTES = 500 * 10**6


def recognise(start: bytes) -> bool:
    return re.match(rb'[^{\w]*\{\s*"log"\s*:\s*\{', start[:400].replace(b"\0", b"")) is not None


def read(blocks: Iterator[bytes], path: Path, choices: Choices) -> tuple[Layout, Iterator[pl.DataFrame]]:
    """The layout, and one batch whose `line` is the entry's number, from 1."""
    data = bytearray()
    for block in map(str.encode, decode_blocks(blocks, path)):
        if len(data := data + block) > MAX_BYTES:
            raise UnreadableError(
                f"is over the limit of {MAX_BYTES / 1e6:g} MB for a HAR. Save it without content."
            )
    try:
        texts = [json.dumps(_plain(entry)) for entry in json.loads(data)["log"]["entries"]]
    except (ValueError, RecursionError) as error:
        raise UnreadableError(
            f"is a HAR, but not valid JSON: {error}. Check that the file is whole."
        ) from None
    except (KeyError, TypeError, AttributeError):
        texts = []
    lines = pl.DataFrame({"text": texts}, {"text": pl.String}).with_row_index("line", 1)
    if not (layout := json_lines.recognise(lines.head(100), choices) if texts else None):
        raise UnreadableError(
            "is a HAR with no entries, or with one that lacks a request or a response. Save it again."
        )
    return replace(layout, format="har"), iter([lines])


def _plain(entry: dict[str, Any]) -> dict[str, Any]:
    """With the headers by name, and no body."""
    for side in (entry["request"], entry["response"]):
        side["headers"] = {each["name"].lower(): each["value"] for each in side.get("headers", ())}
    entry["response"].get("content", {}).pop("text", None)
    return entry
