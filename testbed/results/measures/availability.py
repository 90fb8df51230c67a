"""What became of the requests after each event."""

import math
from typing import Any

import numpy as np

from testbed.experiment import Experiment
from testbed.results.record import CANCELLED, FAILED, Record


def event_rows(experiment: Experiment, record: Record) -> list[dict[str, Any]]:
    """A row for each event that happened, on the measured requests due from then until the next."""
    events, sites = experiment.events[: len(record.events_took_s)], experiment.network.sites
    time_s, viewer = record.outcomes.time_s, record.outcomes.site
    times_s = sorted({event.at_s for event in events} | {math.inf})
    rows = []
    for event, took_s in zip(events, record.events_took_s, strict=True):
        due = slice(*np.searchsorted(time_s, [event.at_s, times_s[times_s.index(event.at_s) + 1]]))
        failed = record.outcomes.served[due] == FAILED
        answered = int(np.count_nonzero(record.outcomes.served[due] != CANCELLED))
        last_failure_s = float(time_s[due][failed].max(initial=event.at_s))
        rows.append(
            {
                "at_s": event.at_s,
                "kind": event.kind,
                "sites": [sites[site].name for site in event.sites],
                "requests": len(failed),
                "availability": 1 - int(failed.sum()) / answered if answered else None,
                "failed_at": [sites[site].name for site in np.unique(viewer[due][failed]).tolist()],
                "recover_s": max(took_s, last_failure_s - event.at_s),
            }
        )
    return rows
