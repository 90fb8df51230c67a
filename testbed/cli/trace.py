"""`cachebed trace`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from testbed.cli.options import AsJson
from testbed.errors import InputError


def trace(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A log, table or binary trace.")],
    columns: Annotated[
        list[str] | None,
        typer.Option("--column", metavar="ROLE=HEADING", help="Name a column, as in object=film or time=3."),
    ] = None,
    default_size: Annotated[
        str | None, typer.Option(metavar="SIZE", help="The size of objects that have none, as in 1MB.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Count a trace's requests, say what is left out and why, and how well it can be cached."""
    from testbed.traces import describe, read_trace
    from testbed.viewings import NotUnderstoodError, find_viewings

    read = read_trace(file, _size_bytes(default_size), dict(map(_choice, columns or [])))
    found: dict[str, Any] = describe(read) | {"video": None}
    try:
        if viewings := find_viewings(read):
            found |= {"video": viewings.described(), "notes": [*found["notes"], *viewings.notes]}
    except NotUnderstoodError as error:
        found["notes"].append(f"It {error}")
    if as_json:
        print(json.dumps(found, indent=2))
        return
    for label, value in _rows(found):
        print(f"{label:<16}{value}")


def _size_bytes(text: str | None) -> int | None:
    from testbed.units import parse_size

    try:
        size_bytes = None if text is None else parse_size(text)
    except ValueError as error:
        raise InputError(f"--default-size: {error}") from None
    if size_bytes == 0:
        raise InputError("--default-size: 0 is not allowed. Write a larger size.")
    return size_bytes


def _choice(text: str) -> tuple[str, str | int]:
    role, equals, column = text.partition("=")
    if not equals:
        raise InputError(f"--column {text}: write ROLE=HEADING or ROLE=NUMBER, as in object=film or time=3.")
    return role, int(column) if column.isdecimal() and len(column) < 10 else column


def _rows(found: dict[str, Any]) -> list[tuple[str, str]]:
    from testbed.units import counted, format_duration, format_size

    rows = [("format", ", ".join(dict.fromkeys(filter(None, (found["format"], found["dialect"])))))]
    if found["columns"]:
        rows.append(("columns", ", ".join(f"{role} = {name!r}" for role, name in found["columns"].items())))
    rows += [
        (key, f"{found[key]:,}")
        for key in ("rows", "requests", "ranges", "objects", "clients")
        if found[key] or key != "ranges"
    ]
    rows.append(("duration", format_duration(found["duration_s"])))
    best = found["infinite_cache"]
    hit_rates = f"{best['hit_rate']:.1%} of requests hit"
    if found["bytes"] is None:
        rows.append(("bytes", "no sizes: set workload.default_size to replay it"))
    else:
        rows += [
            ("bytes", format_size(found["bytes"])),
            ("working set", format_size(found["working_set_bytes"])),
        ]
        hit_rates += f", {best['byte_hit_rate']:.1%} of bytes"
    alpha = found["zipf_alpha"]
    rows += [
        ("one-timers", f"{found['one_timers']:,} ({found['one_timers'] / found['objects']:.1%} of objects)"),
        ("Zipf alpha", "too few repeats to fit" if alpha is None else f"{alpha:.2f}"),
        ("infinite cache", hit_rates),
    ]
    if logged := found.get("logged"):
        shares = (
            f"{logged[key]:.1%} of {what}"
            for key, what in (("hit_rate", "requests hit"), ("byte_hit_rate", "bytes"))
            if logged[key] is not None
        )
        rows.append(("in the log", ", ".join(shares)))
    if video := found["video"]:
        titles, watched_s = counted(video["titles"], "title"), video["watched_s"]
        watched = format_duration(watched_s) if watched_s < 86_400 else f"{watched_s / 3600:,.0f} h"
        rows += [
            ("viewings", f"{video['viewings']:,} of {titles}, {video['live_viewings']:,} of them live"),
            ("watched", f"{watched}, with {counted(video['seeks'], 'seek')}"),
        ]
    for reason, count in found["skipped"].items():
        lines = found["skipped_lines"][reason]
        where = ", ".join(map(str, lines)) + (", ..." if count > len(lines) else "")
        rows.append(("left out", f"{count:,}: {reason} (line{'s' if count > 1 else ''} {where})"))
    return rows + [("note", note) for note in found["notes"]]
