"""requests.csv."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import polars as pl

from solvers.model import Ints
from solvers.viewer.names import FileNames
from testbed.experiment import Experiment
from testbed.results.record import SERVED, Outcomes

_ROWS_AT_ONCE = 500_000


def write_requests(path: Path, experiment: Experiment, outcomes: Outcomes) -> None:
    catalogue, time_s, site, obj = experiment.catalogue.served, outcomes.time_s, outcomes.site, outcomes.obj
    sites = as_text(site.name for site in experiment.network.sites)
    asked_for = np.flatnonzero(np.bincount(obj))
    objects, size_bytes = _names(catalogue.names, asked_for), outcomes.bytes_of(catalogue)
    wait_s = np.broadcast_to(np.nan, len(time_s)) if outcomes.wait_s is None else outcomes.wait_s
    with path.open("wb") as file:
        for first in range(0, len(time_s), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            source = pl.Series(outcomes.source[rows]).replace(-1, None)
            columns = {
                "time_s": time_s[rows],
                "site": sites.gather(site[rows]),
                "object": objects.gather(np.searchsorted(asked_for, obj[rows])),
                "size": size_bytes[rows],
                "served": pl.Series(SERVED).gather(outcomes.served[rows]),
                "source": sites.gather(source),
                **{
                    name: getattr(outcomes, name)[rows]
                    for name in ("ttfb_s", "startup_s", "finish_s", "stalls", "stall_s", "smooth_start_s")
                },
            }
            columns["wait_s"] = wait_s[rows]
            if outcomes.session is not None:
                columns["session"] = outcomes.session[rows]
            if outcomes.hit_bytes is not None:
                columns["hit_bytes"] = outcomes.hit_bytes[rows]
            table = pl.DataFrame(columns, nan_to_null=True)
            table.write_csv(file, include_header=first == 0, float_precision=6)


def _names(names: Sequence[str], keys: Ints) -> pl.Series:
    if not isinstance(names, FileNames):
        return as_text(names[key] for key in keys.tolist())
    title, rung, segment = names.films.locate(keys)
    titles, place = np.unique(title, return_inverse=True)
    table = pl.DataFrame(
        {"title": _names(names.titles, titles).gather(place), "rung": rung, "segment": segment + 1}
    )
    within = (
        pl.when(pl.col("segment") > 0)
        .then(pl.format("{}/{}", "rung", "segment"))
        .otherwise(pl.lit("manifest"))
    )
    return table.select(pl.format("{}/{}", "title", within)).to_series()


def as_text(names: Iterable[str]) -> pl.Series:
    """Put a quote before what a spreadsheet would run, and before a quote, so that it can be undone."""
    return pl.Series(list(names), dtype=pl.String).str.replace(r"^([=+\-@\t\r'])", "'$1")
