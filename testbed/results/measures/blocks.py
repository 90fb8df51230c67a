"""A trace's main figures in consecutive blocks. Seeds do not vary a trace, so these give its intervals."""

from itertools import pairwise
from typing import Any

import numpy as np

from solvers.arrays.tally import sum_where
from solvers.model import Ints
from testbed.results.measures.distribution import distribution
from testbed.results.measures.sessions import quality
from testbed.results.record import CANCELLED, LOCAL, Outcomes, Sessions

BLOCKS, FEWEST_REQUESTS = 10, 100


def block_rows(
    outcomes: Outcomes, sessions: Sessions | None, size_bytes: Ints, origin: int
) -> list[dict[str, Any]]:
    """Blocks have equal numbers of requests, or of sessions. `outcomes` has a row a response."""
    count, rows = len((sessions or outcomes).time_s), []
    for first, end in pairwise(
        np.linspace(0, count, BLOCKS + 1).astype(int) if count >= FEWEST_REQUESTS else ()
    ):
        viewers = chosen = slice(first, end)
        if outcomes.session is not None:
            chosen = np.flatnonzero((outcomes.session >= first) & (outcomes.session < end))  # type: ignore[assignment]
        own, sizes = outcomes.only(chosen), size_bytes[chosen]
        hit, answered = own.hits(origin), max(1, int(np.count_nonzero(own.served != CANCELLED)))
        hit_bytes = sum_where(sizes, hit) if own.hit_bytes is None else own.hit_bytes.sum()
        watched = sessions and sessions.only(viewers)
        rows.append(
            {
                "start_s": float((sessions or outcomes).time_s[first]),
                "completed": int(np.count_nonzero(own.completed)) / answered,
                "hit_rate": int(np.count_nonzero(hit)) / answered,
                "byte_hit_rate": int(hit_bytes) / max(1, int(sizes.sum())),
                "local_hit_rate": int(np.count_nonzero(own.served == LOCAL)) / answered,
                "startup_s": distribution(watched.startup_s if watched else own.of_completed("startup_s")),
                **({"qoe": quality(watched)} if watched else {}),
            }
        )
    return rows
