"""points.csv and table.csv."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from math import sqrt
from pathlib import Path
from statistics import mean, stdev
from typing import Any, Literal, TypeAlias

import polars as pl

from testbed.results.dotted import field_of
from testbed.results.request_table import as_text
from testbed.sweep.points import Point
from testbed.sweep.store import POINTS

#: Fields of summary.json.
REPLAY_MEASURES = (
    *("startup_s.mean", "startup_s.p50", "startup_s.p95", "startup_s.p99"),
    *("ttfb_s.mean", "finish_s.mean", "wait_s.mean", "completed", "availability", "stalled", "supported"),
    *("hit_rate", "byte_hit_rate", "local_hit_rate", "mean_hops", "origin_bytes", "placement_bytes"),
    *("bill.total", "streams.mean", "resident.db", "resident.freq_db"),
)
#: Fields of plan.json.
PLAN_MEASURES = (
    *(
        "objective.value",
        "objective.bound",
        "objective.gap",
        "predicted.byte_hit_rate",
        "predicted.mean_hops",
    ),
    *("predicted.supported", "predicted.max_link_load", "predicted.cost", "predicted.startup_s", "solve_s"),
)
STATUSES = ("valid", "invalid", "failed", "missing")

Row: TypeAlias = dict[str, Any]


@dataclass(frozen=True)
class Ending:
    """What became of a point."""

    status: Literal["valid", "invalid", "failed", "missing"]
    error: str | None = None
    measures: Mapping[str, float | None] = field(default_factory=dict)


def ending_of(point: Point, result: Mapping[str, Any]) -> Ending:
    """From its summary or its plan."""
    if point.task.mode == "plan":
        valid, faults = result["feasible"], result["violations"][:5]
    else:
        valid = result["valid"]
        faults = [f"{check['name']}: {check['detail']}" for check in result["checks"] if not check["ok"]]
    measures = {name: field_of(result, name) for name in _measures(point)}
    return Ending("valid" if valid else "invalid", "; ".join(faults) or None, measures)


def point_rows(keys: Sequence[str], endings: Mapping[Point, Ending]) -> list[Row]:
    return [
        {
            **_place(keys, point),
            "seed": point.seed,
            "status": ending.status,
            **{name: ending.measures.get(name) for name in _measures(point)},
            "folder": f"{POINTS}/{point.name}" if ending.measures else None,
            "error": ending.error,
        }
        for point, ending in endings.items()
    ]


def table_rows(keys: Sequence[str], endings: Mapping[Point, Ending]) -> list[Row]:
    """A row for each setting, strategy and measure. Only valid points enter a mean."""
    absent = _absent(endings)
    rows = []
    for _, group in groupby(endings, lambda point: (point.setting, point.task.strategy)):
        points = list(group)
        own = [endings[point] for point in points]
        counts = {status: sum(each.status == status for each in own) for status in STATUSES}
        for name in _measures(points[0]):
            if name not in absent:
                found = (each.measures[name] for each in own if each.status == "valid")
                values = [value for value in found if value is not None]
                figures = {**interval(values), "n": len(values), "seeds": len(own), **counts}
                rows.append({**_place(keys, points[0]), "measure": name, **figures})
    return rows


def interval(values: Sequence[float]) -> dict[str, float | None]:
    """The mean, and Student's 95% interval for it, which takes two values."""
    if len(values) < 2:
        return {"mean": float(values[0]) if values else None, "low": None, "high": None}
    from scipy.special import stdtrit

    centre = float(mean(values))
    half = float(stdtrit(len(values) - 1, 0.975)) * stdev(values) / sqrt(len(values))
    return {"mean": centre, "low": centre - half, "high": centre + half}


def write_rows(path: Path, rows: Sequence[Row]) -> None:
    table = pl.DataFrame(rows, infer_schema_length=None, strict=False)
    texts = [as_text(column).alias(column.name) for column in table if column.dtype == pl.String]
    partial = path.with_name(f".{path.name}")
    table.with_columns(texts).write_csv(partial)
    partial.replace(path)


def _absent(endings: Mapping[Point, Ending]) -> set[str]:
    """The measures that no finished point has, such as the latencies under --instant."""
    finished = [ending.measures for ending in endings.values() if ending.measures]
    return {name for some in finished[:1] for name in some if all(each[name] is None for each in finished)}


def _measures(point: Point) -> Sequence[str]:
    return PLAN_MEASURES if point.task.mode == "plan" else REPLAY_MEASURES


def _place(keys: Sequence[str], point: Point) -> Row:
    """A number stays a number, and any other value is as it was typed."""
    cells = (
        value.change.value if type(value.change.value) in (int, float) else value.label
        for value in point.setting
    )
    return {**dict(zip(keys, cells, strict=True)), "strategy": point.task.strategy}
