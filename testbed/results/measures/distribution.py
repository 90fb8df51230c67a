"""A column of times as the summary gives it."""

import numpy as np

from solvers.model import Floats


def distribution(times_s: Floats) -> dict[str, float | None]:
    if not len(times_s := times_s[~np.isnan(times_s)]):
        return dict.fromkeys(("mean", "p50", "p95", "p99"))
    p50, p95, p99 = np.percentile(times_s, [50, 95, 99]).tolist()
    return {"mean": float(times_s.mean()), "p50": p50, "p95": p95, "p99": p99}
