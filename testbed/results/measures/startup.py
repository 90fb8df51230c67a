"""What startup was spent on: for the mean session, and for the slowest."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl

from solvers.model import Floats, Ints
from solvers.net.frames import INITIAL_WINDOW_FRAMES, PAYLOAD_BYTES, PAYLOAD_SHARE
from testbed.experiment import Experiment
from testbed.results.record import FAILED, Outcomes, Sessions

STARTUP_PARTS = ("access", "waiting", "upstream", "transfer")
#: What a slow start is put down to.
CAUSES = ("access link", "upstream", "admission", "failed requests")
_SLOWEST = 0.05
_MOST_ROWS = 4


class _Startups(NamedTuple):
    """The requests that were made before their sessions started, and the time that each took until then."""

    rows: Outcomes
    session: Ints
    waiting_s: Floats
    upstream_s: Floats
    transfer_s: Floats

    @classmethod
    def of(cls, outcomes: Outcomes, sessions: Sessions) -> "_Startups":
        assert outcomes.session is not None
        starts_s = sessions.time_s + sessions.startup_s
        rows = outcomes.only(np.flatnonzero(outcomes.time_s < (starts_s - 1e-9)[outcomes.session]))
        assert rows.session is not None
        assert rows.upstream_s is not None
        started_s, first_byte_s = starts_s[rows.session], rows.time_s + rows.ttfb_s
        # A file that plays as it arrives is still on its way.
        transfer_s = np.fmin(rows.time_s + rows.finish_s, started_s) - first_byte_s
        waiting_s, answered = 0.0 if rows.wait_s is None else rows.wait_s, first_byte_s <= started_s + 1e-9
        return cls(
            rows,
            rows.session,
            *(np.where(answered, each, 0) for each in (waiting_s, rows.upstream_s, transfer_s)),
        )


def startup_measures(experiment: Experiment, outcomes: Outcomes, sessions: Sessions) -> dict[str, Any]:
    """What the other parts leave of the mean is the access link's round trips."""
    if not (count := int(np.isfinite(sessions.startup_s).sum())):
        return {"startup_parts_s": dict.fromkeys(STARTUP_PARTS), "slow_starts": []}
    startups = _Startups.of(outcomes, sessions)
    parts_s = [
        float(each.sum()) / count for each in (startups.waiting_s, startups.upstream_s, startups.transfer_s)
    ]
    access_s = max(0.0, float(np.nanmean(sessions.startup_s)) - sum(parts_s))
    return {
        "startup_parts_s": dict(zip(STARTUP_PARTS, (access_s, *parts_s), strict=True)),
        "slow_starts": _slow_starts(experiment, startups, sessions),
    }


def _slow_starts(experiment: Experiment, startups: _Startups, sessions: Sessions) -> list[dict[str, Any]]:
    """The slowest twentieth, by what took most of each one's time, and where.

    Times and rates are medians. The site and `time_s` are those of the slowest.
    """
    sites, count = experiment.network.sites, len(sessions.time_s)
    times_s, source = _causes_s(experiment, startups, sessions)
    cause = times_s.argmax(axis=0)
    names = pl.Series([site.name for site in sites])
    where = (
        pl.when(pl.col("cause") == 0)
        .then("class")
        .when(pl.col("cause") == 1)
        .then("source")
        .otherwise("site")
    )
    table = pl.DataFrame(
        {
            "cause": cause,
            "class": sessions.viewer_class,
            "source": names.gather(source),
            "site": names.gather(sessions.site),
            "time_s": sessions.time_s,
            "startup_s": sessions.startup_s,
            "cause_s": times_s[cause, np.arange(count)],
            "access_bps": sessions.access_bps,
            "access_delay_s": sessions.access_delay_s,
        },
        nan_to_null=True,
    ).drop_nulls("startup_s")
    slowest = table.sort("startup_s", descending=True, maintain_order=True).head(
        max(1, round(_SLOWEST * len(table)))
    )
    groups = slowest.group_by("cause", where.alias("where"), maintain_order=True).agg(
        (pl.len() / len(slowest)).alias("share"),
        pl.median("startup_s", "cause_s", "access_bps", "access_delay_s"),
        pl.first("site", "time_s"),
    )
    rows = groups.sort("share", descending=True, maintain_order=True).head(_MOST_ROWS).to_dicts()
    return [row | {"cause": CAUSES[row["cause"]]} for row in rows]


def _causes_s(experiment: Experiment, startups: _Startups, sessions: Sessions) -> tuple[Floats, Ints]:
    """By [cause, session]. Also the source that each session waited for longest.

    Of a miss's transfer, the access link is given what it would have needed for a hit.
    """
    rows, session, count = startups.rows, startups.session, len(sessions.time_s)
    assert rows.size_bytes is not None
    size_bytes = rows.size_bytes.astype(float)
    if not (experiment.audience and experiment.audience.videos):
        size_bytes = np.minimum(
            size_bytes, experiment.buffer_s * experiment.catalogue.files.bitrate_bps[rows.obj] / 8
        )
    rounds = np.floor(np.log2(1 + size_bytes / (INITIAL_WINDOW_FRAMES * PAYLOAD_BYTES)))
    sending_s = size_bytes * 8 / (sessions.access_bps[session] * PAYLOAD_SHARE)
    as_hit_s = np.nan_to_num(np.maximum(sending_s, 2 * sessions.access_delay_s[session] * rounds))
    is_miss = rows.source != rows.site
    upstream_s = startups.upstream_s + is_miss * np.maximum(startups.transfer_s - as_hit_s, 0)
    order = np.argsort(session, kind="stable")
    # A request that got no answer cost the time until the next was made.
    gaps_s = np.diff(rows.time_s[order], append=0) * (np.diff(session[order], append=-1) == 0)
    lost_s = np.bincount(session[order], gaps_s * (rows.served[order] >= FAILED), count)
    others_s = [
        np.bincount(session, upstream_s, count),
        np.bincount(session, startups.waiting_s, count),
        lost_s,
    ]
    source, longest = sessions.site.copy(), np.argsort(upstream_s, kind="stable")
    source[session[longest]] = np.where(rows.source < 0, rows.site, rows.source)[longest]
    return np.nan_to_num([sessions.startup_s - sum(others_s), *others_s]), source
