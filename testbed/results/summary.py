"""summary.json."""

import platform
from dataclasses import asdict, replace
from importlib.metadata import version
from typing import Any

import numpy as np

from solvers.arrays.tally import sum_where
from solvers.model import Bools, Floats
from testbed.experiment import Choice, Experiment
from testbed.results.measures.availability import event_rows
from testbed.results.measures.blocks import block_rows
from testbed.results.measures.delivery import mean_hops, resident_shares
from testbed.results.measures.distribution import distribution
from testbed.results.measures.epochs import bill, epoch_rows
from testbed.results.measures.notes import origin_saved, run_notes
from testbed.results.measures.parts import responses, unwatched_bytes
from testbed.results.measures.playing import simultaneous_streams, timeline_rows
from testbed.results.measures.reference import reference_lines
from testbed.results.measures.sessions import class_rows, quality
from testbed.results.measures.startup import startup_measures
from testbed.results.measures.transit import describe_transit
from testbed.results.record import FORMAT, REJECTED, SERVED, Outcomes, Record, Sessions
from testbed.scenario.keys.workload import TraceWorkload


def summarise(experiment: Experiment, choice: Choice, record: Record) -> dict[str, Any]:
    # Bytes are counted chunk by chunk, and all else by request.
    rows, outcomes = record.outcomes, responses(experiment, record)
    size_bytes = rows.bytes_of(experiment.catalogue.files)
    by_request, completed = replace(record, outcomes=outcomes), outcomes.completed
    wait_s = outcomes.wait_s
    hit = outcomes.hits(experiment.network.origin)
    kinds = {name: _count(outcomes.served == code) for code, name in enumerate(SERVED)}
    kind_bytes = [sum_where(size_bytes, rows.served == code) for code in range(len(SERVED))]
    answered, all_bytes = max(1, len(completed) - kinds["cancelled"]), max(1, sum(kind_bytes))
    response_bytes = size_bytes if rows is outcomes else outcomes.bytes_of(experiment.catalogue.files)
    if not (sessions := record.sessions):
        del kinds["cancelled"]
    return {
        "format": FORMAT,
        "mode": record.mode,
        "strategy": choice.name,
        "demand": choice.demand,
        "requests": len(completed),
        "completed": _count(completed) / answered,
        "availability": 1 - kinds["failed"] / answered,
        "served": kinds,
        "bytes": dict(zip(kinds, kind_bytes, strict=False)),
        "hit_rate": _count(hit) / answered,
        "byte_hit_rate": sum_where(size_bytes, rows.hits(experiment.network.origin)) / all_bytes,
        **({"logged": dict(experiment.logged)} if experiment.logged else {}),
        "local_hit_rate": kinds["local"] / answered,
        "mean_hops": mean_hops(experiment, rows),
        "streams": simultaneous_streams(experiment, record),
        "resident": resident_shares(experiment, record),
        "supported": 1 - kind_bytes[REJECTED] / all_bytes,
        "bill": None if "windows" in record.extras else bill(experiment, record, size_bytes),
        "origin_bytes": record.origin_bytes,
        "origin_saved": origin_saved(record, size_bytes),
        "placement_bytes": record.placement_bytes,
        "transit": describe_transit(record.transit),
        "connections": record.connections and record.connections._asdict(),
        **{
            name: distribution(outcomes.of_completed(name))
            for name in ("startup_s", "ttfb_s", "finish_s", "smooth_start_s", "wait_s")
        },
        "waited": None if wait_s is None else float((wait_s > 0).mean()),
        "admission": record.admission,
        "stalled": _count(outcomes.stalls > 0) / len(completed),
        **(_of_sessions(experiment, rows, sessions) if sessions else {}),
        **(
            {"unwatched_bytes": unwatched_bytes(experiment, record)}
            if sessions and "windows" not in record.extras
            else {}
        ),
        **({"in_progress": _count(sessions.in_progress)} if sessions and sessions.in_progress.any() else {}),
        **({"timeline": timeline_rows(experiment, record, sessions)} if sessions else {}),
        **({"chunks": len(size_bytes)} if experiment.catalogue.chunks else {}),
        "reference": reference_lines(experiment, choice),
        "setup_s": record.setup_s,
        "partial": record.ended is not None,
        "valid": all(check.ok for check in record.checks),
        "checks": [asdict(check) for check in record.checks],
        "objective": asdict(record.epochs[-1].evaluation.objective) if record.epochs else None,
        "predicted": asdict(record.epochs[-1].evaluation.predicted) if record.epochs else None,
        "details": dict(record.epochs[-1].details if record.epochs else record.details),
        "epochs": epoch_rows(experiment, choice, by_request, response_bytes),
        **(
            {
                "blocks": block_rows(
                    outcomes,
                    sessions,
                    response_bytes,
                    experiment.network.origin,
                )
            }
            if isinstance(experiment.scenario.workload, TraceWorkload)
            else {}
        ),
        "events": event_rows(experiment, by_request),
        "skipped_epochs": len(record.skipped_epochs_s),
        "notes": [*experiment.notes, *run_notes(experiment, choice, record)],
        "inputs": [each.described() for each in experiment.inputs],
        "seed": experiment.seed,
        "versions": {
            "python": platform.python_version(),
            **{name: version(name) for name in ("cachebed", "numpy")},
            **record.versions,
        },
        **record.extras,
    }


def _of_sessions(experiment: Experiment, outcomes: Outcomes, sessions: Sessions) -> dict[str, Any]:
    """Startup and stalls are then theirs, and not the requests'."""
    return {
        "sessions": len(sessions.time_s),
        "startup_s": distribution(sessions.startup_s),
        **startup_measures(experiment, outcomes, sessions),
        "stalled": float((sessions.stalls > 0).mean()),
        "qoe": quality(sessions),
        "classes": class_rows(sessions),
        **({} if sessions.browser_s is None else {"browser": _of_browser(sessions, sessions.browser_s)}),
    }


def _of_browser(sessions: Sessions, own_s: Floats) -> dict[str, Any]:
    started = ~np.isnan(own_s)
    return {
        "started": int(started.sum()),
        "startup_s": distribution(sessions.startup_s[started]),
        "own_s": distribution(own_s),
    }


def _count(chosen: Bools) -> int:
    return int(np.count_nonzero(chosen))
