"""What a trace says about how well it can be cached."""

from typing import Any

import numpy as np
import polars as pl

from solvers.cache.reference import fresh_bytes
from solvers.model import Ints
from testbed.traces._model import Trace

_MAX_ALPHA = 20.0


def describe(trace: Trace) -> dict[str, Any]:
    """Fit for JSON. Whatever needs sizes is None for a trace that has none."""
    counts = np.bincount(trace.obj)
    requests, objects = len(trace), len(counts)
    total_bytes = working_set_bytes = byte_hit_rate = None
    misses, ranges = objects, 0
    if trace.size_bytes is not None:
        # Python's integers, since the sums can pass 2^63.
        sizes = trace.size_bytes.astype(object)
        total_bytes, working_set_bytes = int(sizes @ counts.astype(object)), int(sizes.sum())
        byte_hit_rate = 1 - working_set_bytes / total_bytes
    if trace.size_bytes is not None and trace.ranges is not None:
        asked, fresh = np.diff(trace.ranges).ravel(), fresh_bytes(trace.obj, trace.ranges)
        total_bytes, misses = sum(asked.tolist()), int((fresh > 0).sum())
        ranges, byte_hit_rate = (
            int((asked < trace.size_bytes[trace.obj]).sum()),
            1 - sum(fresh.tolist()) / total_bytes,
        )
        # An object that is fetched once, in pieces, was requested once.
        counts = np.ceil(np.bincount(trace.obj, asked) / np.bincount(trace.obj, fresh)).astype(np.int64)
    return {
        "format": trace.format,
        "dialect": trace.dialect,
        "rows": trace.rows,
        "requests": requests,
        "ranges": ranges,
        "objects": objects,
        "clients": len(trace.client_names),
        "sites": len(trace.site_names),
        "bytes": total_bytes,
        "skipped": trace.skipped,
        "skipped_lines": trace.skipped_lines,
        "columns": trace.columns,
        "notes": list(trace.notes),
        "duration_s": float(trace.time_s[-1]),
        "zipf_alpha": zipf_alpha(counts),
        "one_timers": int((counts == 1).sum()),
        "working_set_bytes": working_set_bytes,
        "infinite_cache": {"hit_rate": 1 - misses / requests, "byte_hit_rate": byte_hit_rate},
        **({"logged": logged} if (logged := logged_rates(trace.details)) else {}),
    }


def logged_rates(details: pl.DataFrame) -> dict[str, float | None] | None:
    """The hit rates that a log's own cache status gives, over the requests that have one.

    A row is a request, with `hit` and `sent_bytes`, or has the sums that are taken of those here.
    """
    sent, hit = pl.col("sent_bytes").cast(pl.Float64), pl.col("hit")
    if "hit" in details:
        sums = (
            hit.count(),
            hit.sum().alias("hits"),
            sent.filter(hit.is_not_null()).sum(),
            sent.filter(hit).sum().alias("of_hits"),
        )
        requests, hits, sent_bytes, hit_bytes = details.select(sums).row(0)
    elif "hits" in details:
        requests, hits, sent_bytes, hit_bytes = (
            details.select("requests", "hits", "sent_bytes", "hit_bytes").sum().row(0)
        )
    else:
        return None
    return (
        {"hit_rate": hits / requests, "byte_hit_rate": hit_bytes / sent_bytes if sent_bytes else None}
        if requests
        else None
    )


def zipf_alpha(counts: Ints) -> float | None:
    """The most likely exponent of p(rank) ~ 1/rank^alpha, over the objects requested more than once.

    One-timers are left out: their flat tail shows where the trace ended, not how popular they are.
    """
    ranked = np.sort(counts[counts > 1])[::-1]
    if len(ranked) < 2:
        return None
    from scipy.optimize import brentq  # Slow to import, and not needed to read a trace.

    log_rank = np.log(np.arange(1, len(ranked) + 1))
    observed = np.average(log_rank, weights=ranked)

    def excess(alpha: float) -> float:
        return float(np.average(log_rank, weights=np.exp(-alpha * log_rank)) - observed)

    if excess(0) <= 1e-12:
        return 0.0
    return _MAX_ALPHA if excess(_MAX_ALPHA) > 0 else float(brentq(excess, 0, _MAX_ALPHA))
