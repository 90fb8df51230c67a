"""summary.json."""

import platform
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import numpy as np

from solvers.model import Floats
from testbed.experiment import Choice, Experiment
from testbed.results.availability import event_rows
from testbed.results.delivery import request_hops, resident_shares, simultaneous_streams
from testbed.results.epochs import bill, epoch_rows
from testbed.results.record import FORMAT, SERVED, Record
from testbed.results.reference import reference_lines


def summarise(experiment: Experiment, choice: Choice, record: Record) -> dict[str, Any]:
    outcomes = record.outcomes
    requests = experiment.requests
    size_bytes = experiment.catalogue.size_bytes[requests.obj[requests.warmup :]]
    completed = outcomes.completed
    wait_s = outcomes.wait_s
    hit = outcomes.hits(experiment.network.origin)
    kinds = {name: outcomes.served == code for code, name in enumerate(SERVED)}
    return {
        "format": FORMAT,
        "mode": record.mode,
        "strategy": choice.name,
        "demand": choice.demand,
        "requests": len(size_bytes),
        "completed": float(completed.mean()),
        "availability": 1 - float(kinds["failed"].mean()),
        "served": {name: int(chosen.sum()) for name, chosen in kinds.items()},
        "bytes": {name: int(size_bytes[chosen].sum()) for name, chosen in kinds.items()},
        "hit_rate": float(hit.mean()),
        "byte_hit_rate": int(size_bytes[hit].sum()) / max(1, int(size_bytes.sum())),
        "local_hit_rate": float(kinds["local"].mean()),
        "mean_hops": _mean_hops(experiment, record),
        "streams": simultaneous_streams(experiment, outcomes),
        "resident": resident_shares(experiment, record),
        "supported": 1 - int(size_bytes[kinds["rejected"]].sum()) / max(1, int(size_bytes.sum())),
        "bill": bill(experiment, record, size_bytes),
        "origin_bytes": record.origin_bytes,
        "placement_bytes": record.placement_bytes,
        **{
            name: _distribution(getattr(outcomes, name)[completed])
            for name in ("startup_s", "ttfb_s", "finish_s", "smooth_start_s")
        },
        "wait_s": _distribution(np.empty(0) if wait_s is None else wait_s[completed]),
        "waited": None if wait_s is None else float((wait_s > 0).mean()),
        "admission": record.admission,
        "stalled": float((outcomes.stalls > 0).mean()),
        "reference": reference_lines(experiment, choice),
        "setup_s": record.setup_s,
        "partial": record.ended is not None,
        "valid": all(check.ok for check in record.checks),
        "checks": [asdict(check) for check in record.checks],
        "details": dict(record.epochs[-1].plan.details if record.epochs else record.details),
        "epochs": epoch_rows(experiment, choice, record, size_bytes),
        "events": event_rows(experiment, record),
        "notes": list(experiment.notes),
        "seed": experiment.seed,
        "versions": {
            "python": platform.python_version(),
            **{name: version(name) for name in ("cachebed", "numpy")},
            **record.versions,
        },
        **record.extras,
    }


def _mean_hops(experiment: Experiment, record: Record) -> float | None:
    hops = request_hops(experiment, record.outcomes)
    return None if hops is None or np.isnan(hops).all() else float(np.nanmean(hops, dtype=np.float64))


def _distribution(times_s: Floats) -> dict[str, float | None]:
    if not len(times_s) or np.isnan(times_s[0]):
        return dict.fromkeys(("mean", "p50", "p95", "p99"))
    p50, p95, p99 = np.percentile(times_s, [50, 95, 99]).tolist()
    return {"mean": float(times_s.mean()), "p50": p50, "p95": p95, "p99": p99}
