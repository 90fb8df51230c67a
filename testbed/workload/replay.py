"""Turns a trace into a catalogue and a request list."""

from dataclasses import replace
from hashlib import blake2b

import numpy as np

from solvers.addresses import MAX_OBJECTS
from solvers.model import Floats, Ints, Requests
from testbed.scenario.model import MAX_REQUESTS, Scenario, TraceWorkload
from testbed.scenario.units import format_duration, format_size
from testbed.scenario.wording import shown, suggestion
from testbed.traces import Trace, choices_of, read_trace
from testbed.workload.base import Workload, scaled_catalogue
from testbed.workload.sampling import Stream, pick_sites, uniforms


def replay_workload(scenario: Scenario, section: TraceWorkload) -> Workload:
    trace = _read(scenario, section)
    if trace.size_bytes is None:
        raise scenario.error(
            ("workload", "default_size"),
            f'missing, and {section.file} gives no sizes. Add it, such as default_size = "1MB".',
        )
    size_bytes = trace.size_bytes
    trace, shaping_notes = _chosen(scenario, section, trace)
    kept, obj = _renumber(trace.obj[: section.limit], len(trace.object_names))
    size_bytes, size_notes = _capped(size_bytes[kept], section)
    _check_counts(scenario, section, requests=len(obj), objects=len(kept))
    names = [trace.object_names[index] for index in kept.tolist()]
    time_s, time_notes = _times(trace.time_s[: len(obj)], section, scenario.scale)
    left_out = [
        f"{section.file.name}: left out {rows:,} of {trace.rows:,} rows: {reason}."
        for reason, rows in trace.skipped.items()
        if rows
    ]
    return Workload(
        scaled_catalogue(scenario, names, size_bytes, obj),
        Requests(time_s, _sites(scenario, section, trace, len(obj)), obj, section.warmup),
        notes=(*left_out, *shaping_notes, *size_notes, *time_notes),
    )


def _read(scenario: Scenario, section: TraceWorkload) -> Trace:
    try:
        section.file.stat()
    except OSError as error:
        mend = "Give the trace's path, absolute or relative to the scenario's folder."
        raise scenario.error(("workload", "file"), f"{section.file}: {error.strerror}. {mend}") from None
    try:
        choices_of(section.columns or {})
    except ValueError as error:
        raise scenario.error(("workload", "columns"), str(error)) from None
    return read_trace(section.file, section.default_size_bytes, section.columns)


def _chosen(scenario: Scenario, section: TraceWorkload, trace: Trace) -> tuple[Trace, list[str]]:
    """The requests within the window, for the sampled objects, the first at 0."""
    if section.start_s is None and section.end_s is None and section.sample is None:
        return trace, []
    start_s, end_s = section.start_s or 0, section.end_s or np.inf
    if end_s <= start_s:
        raise scenario.error(
            ("workload", "end"), "is not after workload.start. Both count from the first request."
        )
    keep = (trace.time_s >= start_s) & (trace.time_s < end_s)
    if not keep.any():
        span = format_duration(trace.time_s[-1])
        mend = f"The last is {span} after the first: move or widen the window."
        raise scenario.error(("workload", "start"), f"the window holds none of the trace's requests. {mend}")
    if section.sample is not None:
        salt = scenario.seed.to_bytes(8, "big")
        draws = np.array([_hashed(name, key=salt) for name in trace.object_names])
        keep &= (draws < section.sample)[trace.obj]
        if not keep.any():
            raise scenario.error(("workload", "sample"), "keeps none of the trace's objects. Raise it.")
    time_s = trace.time_s[keep]
    chosen = replace(
        trace,
        time_s=time_s - time_s[0],
        obj=trace.obj[keep],
        client=trace.client[keep],
        site=trace.site[keep],
    )
    return chosen, [
        f"{section.file.name}: start, end and sample keep {len(chosen):,} of {len(trace):,} requests."
    ]


def _capped(size_bytes: Ints, section: TraceWorkload) -> tuple[Ints, list[str]]:
    cap = section.max_size_bytes
    if cap is None or not (over := int((size_bytes > cap).sum())):
        return size_bytes, []
    note = f"workload.max_size cuts {over:,} of {len(size_bytes):,} objects to {format_size(cap)}."
    return np.minimum(size_bytes, cap), [note]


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


def _hashed(name: str, key: bytes = b"") -> float:
    """A number in [0, 1) that depends on the name and the key alone."""
    digest = blake2b(name.encode(errors="surrogatepass"), digest_size=8, key=key).digest()
    return (int.from_bytes(digest, "big") >> 11) / 2**53
