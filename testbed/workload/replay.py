"""Turns a trace into a catalogue and a request list."""

from hashlib import blake2b

import numpy as np

from solvers.addresses import MAX_OBJECTS
from solvers.model import Floats, Ints, Requests
from testbed.scenario.model import MAX_REQUESTS, Scenario, TraceWorkload
from testbed.scenario.units import format_duration
from testbed.scenario.wording import shown, suggestion
from testbed.traces import Trace, read_trace
from testbed.workload.base import Workload, scaled_catalogue
from testbed.workload.sampling import Stream, pick_sites, uniforms


def replay_workload(scenario: Scenario, section: TraceWorkload) -> Workload:
    trace = _read(scenario, section)
    if trace.size_bytes is None:
        raise scenario.error(
            ("workload", "default_size"),
            f'missing, and {section.file} gives no sizes. Add it, such as default_size = "1MB".',
        )
    kept, obj = _renumber(trace.obj[: section.limit], len(trace.object_names))
    _check_counts(scenario, section, requests=len(obj), objects=len(kept))
    names = [trace.object_names[index] for index in kept.tolist()]
    time_s, time_notes = _times(trace.time_s[: len(obj)], section, scenario.scale)
    left_out = [
        f"{section.file.name}: left out {rows:,} of {trace.rows:,} rows: {reason}."
        for reason, rows in trace.skipped.items()
        if rows
    ]
    return Workload(
        scaled_catalogue(scenario, names, trace.size_bytes[kept], obj),
        Requests(time_s, _sites(scenario, section, trace, len(obj)), obj, section.warmup),
        notes=(*left_out, *time_notes),
    )


def _read(scenario: Scenario, section: TraceWorkload) -> Trace:
    try:
        section.file.stat()
    except OSError as error:
        mend = "Give the trace's path, absolute or relative to the scenario's folder."
        raise scenario.error(("workload", "file"), f"{section.file}: {error.strerror}. {mend}") from None
    return read_trace(section.file, section.default_size_bytes)


def _renumber(obj: Ints, objects: int) -> tuple[Ints, Ints]:
    """The objects that are requested, and each request's position among them."""
    requested = np.bincount(obj, minlength=objects) > 0
    return np.flatnonzero(requested), (np.cumsum(requested, dtype=np.int64) - 1)[obj]


def _check_counts(scenario: Scenario, section: TraceWorkload, requests: int, objects: int) -> None:
    if not requests:
        mend = "Choose a trace with at least one."
        raise scenario.error(("workload", "file"), f"{section.file} has no request to replay. {mend}")
    for what, count, most in (("requests", requests, MAX_REQUESTS), ("objects", objects, MAX_OBJECTS)):
        if count > most:
            raise scenario.error(
                ("workload", "limit"),
                f"the replay has {count:,} {what}, and at most {most:,} are allowed. Set a lower limit.",
            )
    if section.warmup >= requests:
        raise scenario.error(
            ("workload", "warmup"),
            f"{section.warmup:,} leaves none of the {requests:,} replayed requests to measure. Lower it.",
        )


def _times(time_s: Floats, section: TraceWorkload, scale: float) -> tuple[Floats, list[str]]:
    """`max_gap` is in the trace's own seconds and `duration` in the run's, so `scale` changes neither."""
    if section.max_gap_s is not None:
        time_s = np.cumsum(np.minimum(np.diff(time_s, prepend=time_s[0]), section.max_gap_s))
    if section.duration_s is None:
        return time_s * scale, []
    span_s = float(time_s[-1])
    if not span_s:
        return time_s, ["workload.duration has no effect: the requests all come at the same instant."]
    notes = []
    if span_s * scale < section.duration_s:
        before, after = format_duration(span_s * scale), format_duration(section.duration_s)
        notes.append(f"workload.duration stretches the trace from {before} to {after}.")
    return time_s / span_s * section.duration_s, notes


def _sites(scenario: Scenario, section: TraceWorkload, trace: Trace, count: int) -> Ints:
    """By the site column, or else by the client, or else at random by weight."""
    column, client = trace.site[:count], trace.client[:count]
    pinned = column >= 0
    site = np.empty(count, dtype=np.int64)
    named, position = _renumber(column[pinned], len(trace.site_names))
    site[pinned] = _site_indices(scenario, section, [trace.site_names[index] for index in named])[position]
    if not pinned.all():
        uniform = uniforms(scenario.seed, Stream.SITES, count)
        known = client >= 0
        clients, position = _renumber(client[known], len(trace.client_names))
        uniform[known] = np.array([_hashed(trace.client_names[index]) for index in clients.tolist()])[
            position
        ]
        site[~pinned] = pick_sites(scenario, uniform[~pinned])
    return site


def _site_indices(scenario: Scenario, section: TraceWorkload, names: list[str]) -> Ints:
    index = {name: position for position, name in enumerate(scenario.network.site_names)}
    del index[scenario.network.origin]
    for name in names:
        if name not in index:
            fault = "the origin and has no viewers" if name == scenario.network.origin else "on no link"
            raise scenario.error(
                ("workload", "file"),
                f"{section.file} has requests at site {shown(name)}, which is {fault}. "
                f"Change the trace's site column or the network. {suggestion(name, index)}",
            )
    return np.array([index[name] for name in names], dtype=np.int64)


def _hashed(client: str) -> float:
    """A number in [0, 1) that depends on the client's name alone."""
    digest = blake2b(client.encode(errors="surrogatepass"), digest_size=8).digest()
    return (int.from_bytes(digest, "big") >> 11) / 2**53
