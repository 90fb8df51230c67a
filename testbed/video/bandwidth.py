"""Bandwidth traces: Sabre's, Pensieve's, Mahimahi's, and tables of rates. The content tells which."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from solvers.model import Floats
from solvers.net.frames import FRAME_BYTES, PAYLOAD_SHARE
from solvers.viewer.access import SLOWEST_BPS, RateTrace
from testbed.video.files import Json, read_text, refusal
from testbed.video.rate_table import NAME_THEM, RateTable, read_table

#: Mahimahi's chances to send a packet are counted over this long.
_STEP_MS = 250
_LONGEST_S = 1e6
_FASTEST_BPS = 1e12
#: Beyond these, a file that states no units is probably not in the usual ones.
_USUAL_MOST_BPS, _USUAL_STEP_S, _FEW_ROWS, _MAHIMAHI_LEAST_BPS = 1e9, 100.0, 10, 50e3


class Bandwidth(NamedTuple):
    """`round_trip_s` is the mean latency of a trace that has one."""

    trace: RateTrace
    round_trip_s: float | None = None
    notes: tuple[str, ...] = ()


def read_bandwidth(path: Path, columns: Sequence[str] | None = None) -> Bandwidth:
    """A rate is what a download got, so the link's rate has the headers added. `columns` are as a heading."""
    text = read_text(path)
    if text.lstrip()[0] == "{" or text.lstrip().removeprefix("[").lstrip()[:1] in ("{", "]", "["):
        return _sabre(path, Json(path, text))
    table = read_table(path, text, columns)
    if "time" in table.values and (back := np.flatnonzero(np.diff(table.values["time"]) < 0)).size:
        if len(table.values) == 1 and not table.units:
            raise _not_mahimahi(path, table.lines[back[0] + 1], "never go back")
        raise refusal(path, table.lines[back[0] + 1], "the time goes back. Sort the lines.")
    read = _mahimahi(path, table, bool(columns)) if set(table.values) == {"time"} else _rates(path, table)
    return read._replace(notes=(*table.notes, *read.notes))


def _sabre(path: Path, document: Json) -> Bandwidth:
    periods = document.root
    if not isinstance(periods, list) or not periods or not all(isinstance(each, dict) for each in periods):
        raise document.refusal(
            periods, "a Sabre trace is a list of objects with duration_ms and bandwidth_kbps."
        )
    lengths_s, rates_kbps = (
        np.array([document.number(each, key, may_be_zero=True) for each in periods])
        for key in ("duration_ms", "bandwidth_kbps")
    )
    trace = _trace(path, lengths_s / 1000, rates_kbps * 1000 / PAYLOAD_SHARE)
    if not any("latency_ms" in each for each in periods):
        return Bandwidth(trace)
    latencies_ms = [document.number(each, "latency_ms", may_be_zero=True) for each in periods]
    return Bandwidth(trace, float(np.average(latencies_ms, weights=lengths_s)) / 1000)


def _rates(path: Path, table: RateTable) -> Bandwidth:
    """A rate holds for the interval that ends at its time, so the first line only starts the clock."""
    values, units, lines = table.values, table.units, table.lines
    measured = values["rate"] * units.get("rate", 1e6) if "rate" in values else values["bits"] * units["bits"]
    if "length" in values:
        lengths_s, clock = values["length"] * units.get("length", 1), "length"
    elif "time" in values:
        if len(lines) < 2:
            raise refusal(path, lines[0], "a trace with times needs two lines or more.")
        # Only milliseconds since 1970 are so many.
        unit_s = units.get("time", 1e-3 if 1e12 < values["time"][0] < 1e13 else 1)
        lengths_s, measured, lines, clock = np.diff(values["time"]) * unit_s, measured[1:], lines[1:], "time"
    else:
        lengths_s, clock = np.ones(len(lines)), ""
    known = (lengths_s > 0) & ~np.isnan(measured)
    if not known.any():
        raise refusal(
            path, lines[0], "the trace never carries anything: no line has both a rate and a length."
        )
    rates_bps = measured[known] if "rate" in values else measured[known] / lengths_s[known]
    if clock and clock not in units and len(lines) > _FEW_ROWS and lengths_s.mean() > _USUAL_STEP_S:
        raise _implausible(path, lines[0], f"in seconds, its lines are {lengths_s.mean():,.0f} s apart")
    if "rate" in values and "rate" not in units and (usual_bps := np.median(rates_bps)) > _USUAL_MOST_BPS:
        raise _implausible(path, lines[0], f"in Mbit/s, its median rate is {usual_bps / 1e9:,.1f} Gbit/s")
    notes = [
        f"{path.name}: {left.sum():,} of {len(table.lines):,} rows, from line {lines[left.argmax()]}, {what}."
        for left, what in (
            (lengths_s == 0, "repeat the time of the row before, and are left out"),
            (np.isnan(measured), "have no rate, and get that of the row before"),
        )
        if left.any()
    ]
    held_bps = rates_bps[np.maximum(np.cumsum(known) - 1, 0)]
    return Bandwidth(_trace(path, lengths_s, held_bps / PAYLOAD_SHARE), notes=tuple(notes))


def _mahimahi(path: Path, table: RateTable, is_certain: bool) -> Bandwidth:
    times_ms = table.values["time"] * (table.units.get("time", 1e-3) / 1e-3)
    if not 0 < times_ms[-1] <= _LONGEST_S * 1000:
        raise _not_mahimahi(path, table.lines[-1], f"last between 1 ms and {_LONGEST_S:,.0f} s")
    if not is_certain:
        steps_ms = np.diff(times_ms, prepend=0)
        if not table.units and (fractions := times_ms % 1 > 0).any():
            raise _not_mahimahi(path, table.lines[fractions.argmax()], "are whole")
        is_slow = len(times_ms) * FRAME_BYTES * 8000 / times_ms[-1] < _MAHIMAHI_LEAST_BPS
        # A short loop spreads its packets evenly.
        is_uneven = np.count_nonzero(steps_ms) < _FEW_ROWS and np.ptp(steps_ms) > 1 and not steps_ms.all()
        if is_slow or (times_ms[-1] < 1000 and is_uneven):
            raise _not_mahimahi(path, table.lines[0], "are not so few, or so uneven")
    edges_ms = np.linspace(0, times_ms[-1], max(1, round(times_ms[-1] / _STEP_MS)) + 1)
    lengths_s = np.diff(edges_ms) / 1000
    return Bandwidth(
        _trace(path, lengths_s, np.histogram(times_ms, edges_ms)[0] * FRAME_BYTES * 8 / lengths_s)
    )


def _not_mahimahi(path: Path, line: int, rule: str) -> Exception:
    return refusal(
        path,
        line,
        f"one number a line with no unit is read as Mahimahi's milliseconds, which {rule}. For a rate each "
        'second, state its unit: access.columns = ["kbps"]. For Mahimahi\'s, ["ms"].',
    )


def _implausible(path: Path, line: int, reading: str) -> Exception:
    return refusal(path, line, f"the file does not state its units, and {reading}. {NAME_THEM}")


def _trace(path: Path, lengths_s: Floats, rates_bps: Floats) -> RateTrace:
    lasting = lengths_s > 0
    if not rates_bps[lasting].any():
        raise refusal(path, 1, "the trace never carries anything: its rates or its durations are all 0.")
    if lengths_s.sum() > _LONGEST_S or rates_bps.max() > _FASTEST_BPS:
        raise refusal(
            path, 1, f"the trace is longer than {_LONGEST_S:,.0f} s or faster than 1 Tbit/s. {NAME_THEM}"
        )
    return RateTrace(lengths_s[lasting].tolist(), np.maximum(rates_bps[lasting], SLOWEST_BPS).tolist())
