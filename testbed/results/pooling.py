"""One record from those of several windows, and what the differences between them say of its precision."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from math import sqrt
from statistics import mean, stdev
from typing import Any, TypeVar

import numpy as np

from solvers.model import Catalogue
from testbed.results.measures.sessions import quality
from testbed.results.record import (
    Check,
    Connections,
    LinkUse,
    Outcomes,
    Record,
    Sessions,
    Transit,
    Unmeasured,
)

Table = TypeVar("Table", Outcomes, Sessions, LinkUse, Transit)


def interval(values: Sequence[float]) -> dict[str, float | None]:
    """The mean, and Student's 95% interval for it, which takes two values."""
    if len(values) < 2:
        return {"mean": float(values[0]) if values else None, "low": None, "high": None}
    from scipy.special import stdtrit

    centre = float(mean(values))
    half = float(stdtrit(len(values) - 1, 0.975)) * stdev(values) / sqrt(len(values))
    return {"mean": centre, "low": centre - half, "high": centre + half}


def pooled(
    records: Sequence[Record], simulated: Sequence[Mapping[str, Any]], files: Catalogue, origin: int
) -> Record:
    """What cannot be added up, such as the daemons' statistics and the plans so far, is the last window's."""
    rows = [main_figures(record, files, origin) for record in records]
    measures = [name for name in rows[0] if name not in ("start_s", "requests", "valid")]
    failures = sum((Counter(each.extras["failures"]) for each in records), Counter[str]())  # type: ignore[call-overload]
    took_s = np.zeros(max(len(record.events_took_s) for record in records))
    outcomes, sessions = [], 0
    for record in records:
        took_s[: len(record.events_took_s)] += record.events_took_s
        own = record.outcomes
        outcomes.append(own if own.session is None else replace(own, session=own.session + sessions))
        sessions += len(record.sessions.time_s) if record.sessions else 0
    joined, others = _joined(outcomes), [each.unmeasured for each in records if each.unmeasured]
    return replace(
        records[-1],
        outcomes=joined.only(np.argsort(joined.time_s, kind="stable")),
        sessions=_joined([each.sessions for each in records if each.sessions]) if sessions else None,
        unmeasured=Unmeasured(
            sorted(until_s for each in others for until_s in each.until_s),
            np.vstack([each.playing_s for each in others]),
            _joined([each.outcomes for each in others]),
        ),
        link_use=_joined([each.link_use for each in records if each.link_use]),
        transit=_joined([each.transit for each in records if each.transit]),
        origin_bytes=sum(record.origin_bytes for record in records),
        unclaimed_bytes=sum(record.unclaimed_bytes for record in records),
        connections=Connections(*np.sum([each.connections or (0, 0) for each in records], axis=0).tolist()),
        checks=_checks(records),
        notes=list(dict.fromkeys(note for record in records for note in record.notes)),
        skipped_epochs_s=[start_s for record in records for start_s in record.skipped_epochs_s],
        events_took_s=took_s.tolist(),
        extras={
            **records[-1].extras,
            "failures": dict(failures.most_common(10)),
            "windows": [
                row
                | {
                    "slowdown": record.extras["slowdown"],
                    "simulated": {name: own.get(name) for name in measures},
                }
                for row, record, own in zip(rows, records, simulated, strict=False)
            ],
            "intervals": {
                name: interval([row[name] for row in rows if row[name] is not None]) for name in measures
            },
        },
    )


def main_figures(record: Record, files: Catalogue, origin: int) -> dict[str, Any]:
    outcomes, size_bytes = record.outcomes, record.outcomes.bytes_of(files)
    startup_s = record.sessions.startup_s if record.sessions else outcomes.startup_s[outcomes.completed]
    startup_s = startup_s[~np.isnan(startup_s)]
    qoe: Mapping[str, Any] = quality(record.sessions) if record.sessions else {}
    return {
        "start_s": float(outcomes.time_s[0]),
        "requests": len(size_bytes),
        "valid": all(check.ok for check in record.checks),
        "byte_hit_rate": int(size_bytes[outcomes.hits(origin)].sum()) / max(1, int(size_bytes.sum())),
        "startup_mean_s": float(startup_s.mean()) if len(startup_s) else None,
        "startup_p50_s": float(np.median(startup_s)) if len(startup_s) else None,
        **{name: qoe[name] for name in ("bitrate_bps", "stall_share", "left_share") if qoe},
    }


def _checks(records: Sequence[Record]) -> list[Check]:
    """Of each name, the first that failed, or else the first."""
    found: dict[str, Check] = {}
    for number, record in enumerate(records, 1):
        for check in record.checks:
            if check.name not in found or (found[check.name].ok and not check.ok):
                found[check.name] = (
                    replace(check, detail=f"window {number}: {check.detail}") if len(records) > 1 else check
                )
    return list(found.values())


def _joined(tables: Sequence[Table]) -> Table:
    names = [field.name for field in fields(tables[0]) if getattr(tables[0], field.name) is not None]
    columns: dict[str, Any] = {
        name: np.concatenate([getattr(table, name) for table in tables]) for name in names
    }
    return replace(tables[0], **columns)
