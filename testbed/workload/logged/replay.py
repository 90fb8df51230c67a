"""Turns a trace into a catalogue and a request list."""

import re
from dataclasses import replace
from functools import partial
from hashlib import blake2b

import numpy as np
import polars as pl

from solvers.model import Floats, Ints, Requests
from solvers.net.addresses import MAX_OBJECTS
from testbed.scenario.keys.distributions import Distribution
from testbed.scenario.keys.workload import MAX_REQUESTS, TraceWorkload
from testbed.scenario.model import Scenario
from testbed.traces import KeyChoice, Trace, choices_of, read_trace
from testbed.units import MAX_SIZE_BYTES, format_duration, format_size
from testbed.wording import shown, suggestion
from testbed.workload.base import MAX_LATER, Workload, cooldown_s, scaled_catalogue
from testbed.workload.sampling import Stream, pick_sites, uniforms, viewing_sites

#: Marks the objects that are to draw a size. No trace may state one this large.
_NO_SIZE = 2**62
#: A player that reads a film in ranges asks for the next within this time.
_LONGEST_GAP_S = 120.0
#: What is assumed of titles whose lengths are not known yet.
_LONGEST_TITLE_S, _SLOWEST_BPS = 3600.0, 1e6


def replay_workload(scenario: Scenario, section: TraceWorkload, trace: Trace) -> Workload:
    if trace.size_bytes is None:
        raise scenario.error(
            ("workload", "default_size"),
            f'missing, and {section.file} gives no sizes. Add it, such as default_size = "1MB".',
        )
    size_bytes = trace.size_bytes
    trace, count, shaping_notes = _chosen(scenario, section, trace)
    trace, site_notes = _with_known_sites(scenario, section, trace)
    kept, obj = _renumber(trace.obj[:count], len(trace.object_names))
    _, size_notes = _capped(size_bytes[kept], section)
    _check_counts(scenario, section, requests=count, objects=(own := len(kept)))
    time_s, time_notes = _times(trace.time_s[: count + MAX_LATER], count, section, scenario.scale)
    if later := _later_rows(scenario, trace, time_s, count, _capped(size_bytes[kept], section)[0]):
        kept = np.append(kept, np.setdiff1d(trace.obj[count : count + later], kept))
        order = np.argsort(kept)
        obj = order[np.searchsorted(kept, trace.obj[: count + later], sorter=order)]
    names, size_bytes, time_s = trace.object_names, _capped(size_bytes[kept], section)[0], time_s[: len(obj)]
    if later or len(kept) < len(names):
        names = [names[index] for index in kept.tolist()]
    left_out = [
        f"{section.file.name}: left out {rows:,} of {trace.rows:,} rows: {reason}."
        for reason, rows in trace.skipped.items()
        if rows
    ]
    catalogue, ranges = scaled_catalogue(scenario, names, size_bytes, obj), None
    if trace.ranges is not None and scenario.strategy.admission == "wait" and not in_segments(scenario):
        time_notes.append(
            f"Warning: {section.file.name} has ranges, and each is replayed as a whole object, since "
            "admission reserves whole streams."
        )
    elif trace.ranges is not None:
        assert trace.size_bytes is not None
        # Sizes may have been cut or scaled, and the ranges follow them.
        factor = catalogue.size_bytes[obj] / trace.size_bytes[trace.obj[: len(obj)]]
        scaled = (trace.ranges[: len(obj)] * factor[:, None]).round().astype(np.int64)
        ranges = within(scaled, catalogue.size_bytes[obj])
    return Workload(
        catalogue,
        Requests(time_s, _sites(scenario, section, trace, len(obj)), obj, section.warmup, ranges, later),
        notes=(*left_out, *shaping_notes, *size_notes, *time_notes, *site_notes, _how_read(section, trace)),
        details=trace.details.head(len(obj)),
        own_titles=own,
        logged_zero_s=trace.first_s,
    )


def _later_rows(scenario: Scenario, trace: Trace, time_s: Floats, count: int, size_bytes: Ints) -> int:
    """How many follow the first `count`, whose objects have these sizes. They end at an unknown site."""
    if count == len(time_s):
        return 0
    keys = scenario.catalogue
    if "watch_s" in trace.details and trace.details["watch_s"][:count].count():
        longest_s = float(np.nanmax(trace.details["watch_s"][:count].cast(pl.Float64).to_numpy()))
    elif size_bytes.max() == 1:
        # The sizes are yet to come, from a manifest, a folder or a duration.
        longest_s = _LONGEST_TITLE_S
    else:
        slowest_bps = keys.bitrate_bps if isinstance(keys.bitrate_bps, float) else _SLOWEST_BPS
        longest_s = float(size_bytes.max()) * scenario.scale * 8 / slowest_bps
    if not (length_s := cooldown_s(scenario, longest_s)):
        return 0
    # The first row after that time shows that the trace did not end sooner.
    end = min(int(np.searchsorted(time_s, time_s[count - 1] + length_s)) + 1, len(time_s))
    viewing = set(scenario.network.site_names) - {scenario.network.origin}
    known = np.array([*(name in viewing for name in trace.site_names), True])[trace.site[count:end]]
    return min(int(np.logical_and.accumulate(known).sum()), MAX_OBJECTS - len(size_bytes))


def within(ranges: Ints, size_bytes: Ints) -> Ints:
    """As `Requests` holds them, each with at least one byte of its object."""
    start = np.minimum(ranges[:, 0], size_bytes - 1)
    return np.column_stack([start, ranges[:, 1].clip(start + 1, size_bytes), size_bytes])


def in_segments(scenario: Scenario) -> bool:
    return bool(scenario.catalogue.segment_s or scenario.catalogue.manifest)


def with_ranges_joined(trace: Trace) -> Trace:
    """A client's ranges of an object that follow on from each other become one."""
    if trace.ranges is None:
        return trace
    rows = pl.DataFrame({"time_s": trace.time_s, "start": trace.ranges[:, 0], "stop": trace.ranges[:, 1]})
    by = [pl.Series(name, getattr(trace, name)) for name in ("obj", "client", "site")]
    follows = (pl.col("start") == pl.col("stop").shift()) & (pl.col("time_s").diff() <= _LONGEST_GAP_S)
    rows = rows.with_columns(by).with_columns(opens=~follows.fill_null(False).over("obj", "client", "site"))
    rows = rows.with_columns(run=pl.col("opens").cum_sum().over("obj", "client", "site"))
    joined = rows.select("start", pl.col("stop").max().over("obj", "client", "site", "run"))
    return replace(trace, ranges=joined.to_numpy()).only(rows["opens"].to_numpy())


def _how_read(section: TraceWorkload, trace: Trace) -> str:
    columns = ", ".join(f"{role} = {name!r}" for role, name in trace.columns.items())
    read = (
        f"{section.file.name}: read as {trace.dialect or trace.format}{', with ' * bool(columns)}{columns}."
    )
    return " ".join([read, *trace.notes])


def read_workload_trace(scenario: Scenario, section: TraceWorkload) -> Trace:
    try:
        section.file.stat()
    except OSError as error:
        fix = "Give the trace's path, absolute or relative to the scenario's folder."
        raise scenario.error(("workload", "file"), f"{section.file}: {error.strerror}. {fix}") from None
    try:
        choices_of(section.columns or {})
    except ValueError as error:
        raise scenario.error(("workload", "columns"), str(error)) from None
    keys = scenario.catalogue
    # These give the sizes.
    default = 1 if keys.folder or keys.manifest or keys.duration_s else section.default_size_bytes
    key = KeyChoice(section.key.drop_query, section.key.rewrite) if section.key else None
    read = partial(
        read_trace, section.file, columns=section.columns, ranges=section.ranges != "whole", key=key
    )
    if not isinstance(default, Distribution):
        return read(default)
    trace = read(_NO_SIZE)
    assert trace.size_bytes is not None
    # By name, so that an object keeps its size whichever part of the trace is replayed.
    unsized, salt = np.flatnonzero(trace.size_bytes == _NO_SIZE), b"size" + scenario.seed.to_bytes(8, "big")
    draws = np.array([_hashed(trace.object_names[obj], key=salt) for obj in unsized.tolist()])
    size_bytes = trace.size_bytes.copy()
    size_bytes[unsized] = default.draw(draws).round().clip(1, MAX_SIZE_BYTES)
    return replace(trace, size_bytes=size_bytes)


def _chosen(scenario: Scenario, section: TraceWorkload, trace: Trace) -> tuple[Trace, int, list[str]]:
    """The requests from `start` on, for the sampled objects, the first at 0.

    Then how many of them come before `end` and within the `limit`.
    """
    if section.start_s is None and section.end_s is None and section.sample is None:
        return trace, min(len(trace), section.limit or len(trace)), []
    start_s, end_s = section.start_s or 0, section.end_s or np.inf
    if end_s <= start_s:
        raise scenario.error(
            ("workload", "end"), "is not after workload.start. Both count from the first request."
        )
    keep, is_due = trace.time_s >= start_s, trace.time_s < end_s
    if not (keep & is_due).any():
        span = format_duration(trace.time_s[-1])
        fix = f"The last is {span} after the first: move or widen the window."
        raise scenario.error(("workload", "start"), f"the window holds none of the trace's requests. {fix}")
    if section.sample is not None:
        salt = scenario.seed.to_bytes(8, "big")
        draws = np.array([_hashed(name, key=salt) for name in trace.object_names])
        keep &= (draws < section.sample)[trace.obj]
        if not (keep & is_due).any():
            raise scenario.error(("workload", "sample"), "keeps none of the trace's objects. Raise it.")
    count = int(np.count_nonzero(keep & is_due))
    keep[np.count_nonzero(is_due) + MAX_LATER :] = False
    chosen = trace.only(keep)
    chosen = replace(
        chosen, time_s=chosen.time_s - chosen.time_s[0], first_s=chosen.first_s + chosen.time_s[0]
    )
    note = f"{section.file.name}: start, end and sample keep {count:,} of {len(trace):,} requests."
    return chosen, min(count, section.limit or count), [note]


def _capped(size_bytes: Ints, section: TraceWorkload) -> tuple[Ints, list[str]]:
    cap = section.max_size_bytes
    if cap is None or not (over := int((size_bytes > cap).sum())):
        return size_bytes, []
    note = f"workload.max_size cuts {over:,} of {len(size_bytes):,} objects to {format_size(cap)}."
    return np.minimum(size_bytes, cap), [note]


def _renumber(obj: Ints, objects: int) -> tuple[Ints, Ints]:
    """The objects that are requested, and each request's position among them."""
    requested = np.bincount(obj, minlength=objects) > 0
    return np.flatnonzero(requested), obj if requested.all() else (np.cumsum(requested, dtype=np.int64) - 1)[
        obj
    ]


def _check_counts(scenario: Scenario, section: TraceWorkload, requests: int, objects: int) -> None:
    if not requests:
        fix = "Choose a trace with at least one."
        raise scenario.error(("workload", "file"), f"{section.file} has no request to replay. {fix}")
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


def _times(time_s: Floats, count: int, section: TraceWorkload, scale: float) -> tuple[Floats, list[str]]:
    """`max_gap` is in the trace's own seconds and `duration` in the run's, so `scale` changes neither.

    The duration is that of the first `count`.
    """
    if section.max_gap_s is not None:
        time_s = np.cumsum(np.minimum(np.diff(time_s, prepend=time_s[0]), section.max_gap_s))
    if section.duration_s is None:
        return time_s if scale == 1 else time_s * scale, []
    span_s = float(time_s[count - 1])
    if not span_s:
        return time_s, ["workload.duration has no effect: the requests all come at the same instant."]
    notes = []
    if span_s * scale < section.duration_s:
        before, after = format_duration(span_s * scale), format_duration(section.duration_s)
        notes.append(f"workload.duration stretches the trace from {before} to {after}.")
    return time_s / span_s * section.duration_s, notes


def _with_known_sites(scenario: Scenario, section: TraceWorkload, trace: Trace) -> tuple[Trace, list[str]]:
    """A POP is the site of its name, or of how that begins: LHR50-C1 may be lhr50 or LHR.

    A network that has none of a log's POPs is another one, over which its clients are spread.
    """
    sites = {name.casefold(): name for name in scenario.network.site_names}

    def site_of(pop: str) -> str:
        ends = [len(pop), *(cut.start() for cut in re.finditer(r"[\W_]|(?<=\D)\d", pop))]
        starts = (pop[:end].casefold() for end in sorted(ends, reverse=True))
        return pop if pop in sites.values() else next((sites[each] for each in starts if each in sites), pop)

    heading = str(trace.columns.get("site", "site"))
    if not trace.site_names or "site" in (section.columns or ()) or heading.casefold().startswith("site"):
        return trace, []
    names = list(map(site_of, trace.site_names))
    if set(names) & set(sites.values()):
        return replace(trace, site_names=names), []
    note = (
        f"The network has none of the POPs in {heading!r}, such as {shown(names[0])}, so clients are "
        "spread over its sites. To keep the log's own, name the sites after them."
    )
    return replace(trace, site=np.broadcast_to(-1, len(trace)), site_names=[]), [note]


def _sites(scenario: Scenario, section: TraceWorkload, trace: Trace, count: int) -> Ints:
    """By the site column, or else by the client, or else at random by weight."""
    if not trace.site_names and len(viewing := viewing_sites(scenario)) == 1:
        return np.full(count, viewing[0])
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
                "Change the trace's site column or the network, or do without the column: columns "
                f'= {{ site = "-" }}. {suggestion(name, index)}',
            )
    return np.array([index[name] for name in names], dtype=np.int64)


def _hashed(name: str, key: bytes = b"") -> float:
    """A number in [0, 1) that depends on the name and the key alone."""
    digest = blake2b(name.encode(errors="surrogatepass"), digest_size=8, key=key).digest()
    return (int.from_bytes(digest, "big") >> 11) / 2**53
