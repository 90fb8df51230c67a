"""requests.csv."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import polars as pl

from testbed.experiment import Experiment
from testbed.results.record import SERVED, Outcomes

_ROWS_AT_ONCE = 500_000


def write_requests(path: Path, experiment: Experiment, outcomes: Outcomes) -> None:
    requests, catalogue = experiment.requests, experiment.catalogue
    measured = slice(requests.warmup, None)
    time_s, site, obj = requests.time_s[measured], requests.site[measured], requests.obj[measured]
    sites = as_text(site.name for site in experiment.network.sites)
    asked_for = np.flatnonzero(np.bincount(obj))
    objects = as_text(catalogue.names[index] for index in asked_for.tolist())
    wait_s = np.broadcast_to(np.nan, len(time_s)) if outcomes.wait_s is None else outcomes.wait_s
    with path.open("wb") as file:
        for first in range(0, len(time_s), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            source = pl.Series(outcomes.source[rows]).replace(-1, None)
            columns = {
                "time_s": time_s[rows],
                "site": sites.gather(site[rows]),
                "object": objects.gather(np.searchsorted(asked_for, obj[rows])),
                "size": catalogue.size_bytes[obj[rows]],
                "served": pl.Series(SERVED).gather(outcomes.served[rows]),
                "source": sites.gather(source),
                **{
                    name: getattr(outcomes, name)[rows]
                    for name in ("ttfb_s", "startup_s", "finish_s", "stalls", "stall_s", "smooth_start_s")
                },
            }
            columns["wait_s"] = wait_s[rows]
            table = pl.DataFrame(columns, nan_to_null=True)
            table.write_csv(file, include_header=first == 0, float_precision=6)


def as_text(names: Iterable[str]) -> pl.Series:
    """Put a quote before what a spreadsheet would run, and before a quote, so that it can be undone."""
    return pl.Series(list(names), dtype=pl.String).str.replace(r"^([=+\-@\t\r'])", "'$1")
