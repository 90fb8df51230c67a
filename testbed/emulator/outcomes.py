"""Turns the load generator's lines into a record's columns."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nodes.cache.logs import ChunkServed
from nodes.viewer.outcome import Outcome, Served
from solvers.viewer.audience import Audience
from solvers.viewer.experience import Experience
from testbed.emulator.spec import Report
from testbed.experiment import Experiment
from testbed.results.measures.sessions import split_sessions
from testbed.results.record import SERVED, Outcomes, Played


def as_columns(lines: list[Outcome], experiment: Experiment, report: Report) -> tuple[Played, Played]:
    """What was measured, and the rest."""
    if experiment.audience and experiment.audience.chunks:
        logged: dict[tuple[int, int], list[ChunkServed]] = defaultdict(list)
        for site, chunk in sorted(report.chunks, key=lambda each: each[1].key):
            logged[site, chunk.session].append(chunk)
        lines = [
            row
            for each in lines
            for row in _by_chunk(
                each, logged[each.cache(experiment.arrivals), each.index], experiment.audience
            )
        ]
    outcomes, requests = sorted(lines, key=lambda each: each.time_s), experiment.arrivals
    waits = report.findings.admission is not None

    def column(name: str, kind: type = np.float64) -> NDArray[Any]:
        return np.array([getattr(outcome, name) for outcome in outcomes], dtype=kind)

    index = column("index", np.int64)
    columns = Outcomes(
        time_s=requests.time_s[index],
        site=requests.site[index],
        obj=requests.obj[index],
        served=np.array([SERVED.index(outcome.served) for outcome in outcomes], dtype=np.int8),
        source=np.array([-1 if each.source is None else each.source for each in outcomes], dtype=np.int32),
        **{name: column(name) for name in ("ttfb_s", "startup_s", "finish_s", "smooth_start_s", "stall_s")},
        stalls=column("stalls", np.int64),
        wait_s=column("wait_s") if waits else None,
        size_bytes=None if (range_bytes := requests.range_bytes) is None else range_bytes[index],
        hops=column("hops") if waits and not experiment.audience else None,
    )
    if not (audience := experiment.audience):
        is_measured = (index >= requests.warmup) & (index < requests.measured.stop)
        own, others = (columns.only(np.flatnonzero(each)) for each in (is_measured, ~is_measured))
        return Played(own, None), Played(others, None)
    columns = replace(
        columns,
        time_s=column("time_s"),
        obj=column("key", np.int64),
        session=index,
        size_bytes=column("received_bytes", np.int64),
        upstream_s=column("upstream_s"),
    )
    lasts = {each.index: each for each in outcomes if each.experience}
    measured, rest = split_sessions(
        audience, columns, {at: Experience(*each.experience or ()) for at, each in lasts.items()}
    )
    if experiment.scenario.player.kind == "chromium" and measured.sessions:
        own_s = [
            each.browser and each.browser[0] for at, each in sorted(lasts.items()) if requests.is_measured(at)
        ]
        measured = measured._replace(sessions=replace(measured.sessions, browser_s=np.array(own_s, float)))
    return measured, rest


def _by_chunk(whole: Outcome, logged: list[ChunkServed], audience: Audience) -> Iterator[Outcome]:
    """A row for each chunk that the cache took up. If the response failed, so did the last of them.

    nginx logs no slice during which its client left, so the last row has all the bytes that remain.
    """
    chunks, part = audience.chunks, range(whole.start_bytes, audience.part(whole.index).stop)
    assert chunks
    if whole.ttfb_s is None or not logged:
        yield replace(whole, key=chunks.covering(int(audience.starts.obj[whole.index]), part).start)
        return
    # The cache's clock starts elsewhere, so the first byte ties it to the player's.
    to_player_s = whole.ttfb_s - logged[0].upstream_s - logged[0].time_s
    begins_s = [0.0, *(max(chunk.time_s + to_player_s, whole.ttfb_s) for chunk in logged[1:])]
    renamed: dict[Served, Served] = {
        "failed": "cancelled",
        "local": "local" if whole.fallback is None else "peer",
    }
    got = range(part.start, part.start + whole.received_bytes)
    for chunk, begin_s, end_s in zip(logged, begins_s, [*begins_s[1:], whole.finish_s], strict=True):
        own, is_last = chunks.bytes_in(chunk.key), chunk is logged[-1]
        failed = whole.served == "failed" and is_last
        is_whole = end_s is not None and got.stop >= min(own.stop, part.stop)
        yield replace(
            whole,
            key=chunk.key,
            served="failed" if failed else renamed.get(chunk.served, chunk.served),
            source=None if failed else chunk.source,
            received_bytes=max(
                0, (got.stop if is_last else min(own.stop, got.stop)) - max(own.start, got.start)
            ),
            time_s=whole.time_s + begin_s,
            ttfb_s=whole.ttfb_s if chunk is logged[0] else chunk.upstream_s,
            finish_s=max(0.0, end_s - begin_s) if is_whole and end_s is not None else None,
            upstream_s=chunk.upstream_s,
        )
