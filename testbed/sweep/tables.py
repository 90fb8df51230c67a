"""points.csv and table.csv."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from statistics import mean
from typing import Any, Literal, TypeAlias

import polars as pl

from testbed.results.dotted import field_of
from testbed.results.measures.blocks import BLOCKS
from testbed.results.pooling import interval
from testbed.results.request_table import as_text
from testbed.sweep.measures import OCCASIONAL, PLANNED, REPLAYED
from testbed.sweep.points import Point
from testbed.sweep.store import POINTS

STATUSES = ("valid", "invalid", "failed", "missing")

Row: TypeAlias = dict[str, Any]


@dataclass(frozen=True)
class Ending:
    """What became of a point."""

    status: Literal["valid", "invalid", "failed", "missing"]
    error: str | None = None
    measures: Mapping[str, float | None] = field(default_factory=dict)
    #: Only a trace has them.
    blocks: Sequence[Mapping[str, Any]] | None = None
    accurate: bool = True
    notes: Sequence[str] = ()
    demand: str | None = None


def ending_of(point: Point, result: Mapping[str, Any], asked: Sequence[str] = ()) -> Ending:
    """From its summary or its plan. The `asked` measures are taken besides the usual ones."""
    if point.task.mode == "plan":
        valid, faults = result["feasible"], result["violations"][:5]
    else:
        valid = result["valid"]
        faults = [f"{check['name']}: {check['detail']}" for check in result["checks"] if not check["ok"]]
    own = (f"details.{name}" for name in result.get("details", {}) if "." not in name)
    measures = {name: field_of(result, name) for name in _measures(point)}
    measures |= {
        name: value
        for name in (*OCCASIONAL, *own, *asked)
        if type(value := field_of(result, name)) in (int, float)
    }
    status: Literal["valid", "invalid"] = "valid" if valid else "invalid"
    return Ending(
        status,
        "; ".join(faults) or None,
        measures,
        result.get("blocks"),
        result.get("accurate", True),
        result.get("notes", ()),
        result.get("demand"),
    )


def point_rows(keys: Sequence[str], endings: Mapping[Point, Ending]) -> list[Row]:
    further, is_tuned = _further_measures(endings), any(point.tuned for point in endings)
    return [
        {
            **_place(keys, point, is_tuned),
            "seed": point.seed,
            "status": ending.status,
            **{name: ending.measures.get(name) for name in (*_measures(point), *further)},
            "folder": f"{POINTS}/{point.name}" if ending.measures else None,
            "error": ending.error,
        }
        for point, ending in endings.items()
    ]


def table_rows(
    keys: Sequence[str], endings: Mapping[Point, Ending], baseline: str | None = None
) -> list[Row]:
    """A row for each setting, strategy and measure. Only valid points enter a mean."""
    strategies = list(dict.fromkeys(point.task.strategy for point in endings))
    baseline = (baseline or strategies[0]) if len(strategies) > 1 else None
    bases = {
        (point.group[:-1], point.seed): each
        for point, each in endings.items()
        if point.task.strategy == baseline
    }
    absent, is_tuned = _absent(endings), any(point.tuned for point in endings)
    rows = []
    for _, group in groupby(endings, lambda point: (point.group, point.tuned)):
        points = list(group)
        own = [endings[point] for point in points]
        pairs = [(endings[point], bases.get((point.group[:-1], point.seed))) for point in points]
        counts = {status: sum(each.status == status for each in own) for status in STATUSES}
        for name in (*_measures(points[0]), *_further_measures({point: endings[point] for point in points})):
            if name not in absent:
                found = [
                    each for each in own if each.status == "valid" and each.measures.get(name) is not None
                ]
                figures, kind = _interval(found, name)
                rows.append(
                    {
                        **_place(keys, points[0], is_tuned),
                        "measure": name,
                        **figures,
                        "n": len(found),
                        "seeds": len(own),
                        **counts,
                        "interval": kind,
                        "accurate": all(each.accurate for each in own),
                        "demand": next((each.demand for each in own if each.demand), None),
                        **({"baseline": baseline, **_difference(pairs, name)} if baseline else {}),
                    }
                )
    return rows


def _interval(endings: Sequence[Ending], name: str) -> tuple[dict[str, float | None], str | None]:
    """The mean with its 95% interval, and what that is over. Seeds hardly vary a trace, so blocks do."""
    figures = interval([each.measures[name] or 0 for each in endings])
    if not endings or endings[0].blocks is None or figures["mean"] is None:
        return figures, None if figures["low"] is None else "seeds"
    if len(known := _block_means(endings, name)) < BLOCKS:
        return figures | {"low": None, "high": None}, None
    if name.startswith("startup_s.") and min(known) > 0:
        # One burst can make a block's latency many times the others', so this interval is of logarithms.
        logs = [math.log(each) for each in known]
        factor = math.exp((interval(logs)["high"] or 0.0) - mean(logs))
        return figures | {"low": figures["mean"] / factor, "high": figures["mean"] * factor}, "blocks"
    half = (interval(known)["high"] or 0.0) - mean(known)
    return figures | {"low": figures["mean"] - half, "high": figures["mean"] + half}, "blocks"


def _difference(pairs: Sequence[tuple[Ending, Ending | None]], name: str) -> dict[str, float | None]:
    """Seed for seed, or block for block, which cancels what the requests do to both strategies alike."""
    both = [
        (own, base)
        for own, base in pairs
        if base
        and all(each.status == "valid" and each.measures.get(name) is not None for each in (own, base))
    ]
    found = interval([(own.measures[name] or 0) - (base.measures[name] or 0) for own, base in both])
    if both and both[0][0].blocks is not None and (centre := found["mean"]) is not None:
        own_blocks, base_blocks = (_block_means(each, name) for each in zip(*both, strict=True))
        found |= {"low": None, "high": None}
        if len(own_blocks) == len(base_blocks) == BLOCKS:
            steps = [own - base for own, base in zip(own_blocks, base_blocks, strict=True)]
            half = (interval(steps)["high"] or 0.0) - mean(steps)
            found |= {"low": centre - half, "high": centre + half}
    return {"difference": found["mean"], "difference_low": found["low"], "difference_high": found["high"]}


def _block_means(endings: Sequence[Ending], name: str) -> list[float]:
    """Over the seeds, of the blocks that have the measure."""
    by_block = [[field_of(block, name) for block in each.blocks or ()] for each in endings]
    return [mean(values) for values in zip(*by_block, strict=True) if None not in values]


def write_rows(path: Path, rows: Sequence[Row]) -> None:
    table = pl.DataFrame(rows, infer_schema_length=None, strict=False)
    texts = [as_text(column).alias(column.name) for column in table if column.dtype == pl.String]
    partial = path.with_name(f".{path.name}")
    table.with_columns(texts).write_csv(partial)
    partial.replace(path)


def _absent(endings: Mapping[Point, Ending]) -> set[str]:
    """The measures that no finished point has, such as the latencies under --instant."""
    finished = [ending.measures for ending in endings.values() if ending.measures]
    return {
        name for some in finished[:1] for name in some if all(each.get(name) is None for each in finished)
    }


def _further_measures(endings: Mapping[Point, Ending]) -> list[str]:
    """The figures that only some points have."""
    return sorted(
        {
            name
            for point, ending in endings.items()
            for name in ending.measures
            if name not in _measures(point)
        }
    )


def _measures(point: Point) -> Collection[str]:
    return PLANNED if point.task.mode == "plan" else REPLAYED


def _place(keys: Sequence[str], point: Point, is_tuned: bool) -> Row:
    """A number stays a number, and any other value is as it was typed."""
    cells = (
        value.change.value if type(value.change.value) in (int, float) else value.label
        for value in point.setting
    )
    tuned = {"tuned": " ".join(map(str, point.tuned))} if is_tuned else {}
    return {**dict(zip(keys, cells, strict=True)), "strategy": point.task.strategy, **tuned}
