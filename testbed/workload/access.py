"""Gives sessions their access links: from the scenario's keys, bandwidth traces, or a log's own rates."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from solvers.model import Floats, Ints
from solvers.viewer.access import SLOWEST_BPS, AccessLink
from testbed.inputs import files_matching
from testbed.scenario.keys.distributions import Distribution, drawn
from testbed.scenario.keys.viewers import AccessSection, Habits, ViewersSection
from testbed.scenario.model import Scenario
from testbed.units import MAX_RATE_BPS, format_duration
from testbed.video.bandwidth import read_bandwidth
from testbed.workload.base import Workload

MAX_TRACES = 10_000
_LONGEST_DELAY_S = 10.0
_MIDDLE = np.array([0.5])


class AccessLinks:
    """Fills in the links' columns of `table`. `draws` gives a number for each session, by its purpose."""

    def __init__(
        self,
        scenario: Scenario,
        workload: Workload,
        table: NDArray[np.void],
        draws: Callable[[str], Floats],
        notes: list[str],
    ) -> None:
        self._scenario, self._starts, self._table, self._draws = scenario, workload.requests, table, draws
        self._notes, self._read = notes, cache(read_bandwidth)
        logged = workload.details.get_column("rate_bps", default=None)
        self._logged_bps = logged.to_numpy() if logged is not None and logged.count() else None
        #: Classes with equal keys have one link, which a site's viewers may share.
        self._links: dict[AccessSection, AccessLink] = {}
        self._rows: dict[AccessSection | None, list[Ints]] = defaultdict(list)

    def add(self, keys: AccessSection | None, rows: Ints) -> AccessLink | None:
        """The link of these sessions' class."""
        self._rows[keys].append(rows)
        if keys:
            return self._links.get(keys) or self._links.setdefault(keys, self._link(keys))
        if self._logged_bps is None or not len(rows):
            return None
        self._table["rate_bps"][rows] = self._table["reverse_rate_bps"][rows] = self._logged_bps[rows]
        return AccessLink(usual_bps := float(np.median(self._logged_bps[rows])), usual_bps)

    def finish(self) -> None:
        for keys, link in self._links.items():
            self._draw(keys, link, np.sort(np.concatenate(self._rows[keys])))
        if self._logged_bps is not None and any(map(len, self._rows[None])):
            median_bps = np.median(self._logged_bps[np.concatenate(self._rows[None])])
            self._notes.append(
                "Access rates come from the log's sizes and times taken, with a median of "
                f"{median_bps / 1e6:,.1f} Mbit/s and no delay. viewers.access takes their place."
            )

    def _draw(self, keys: AccessSection, link: AccessLink, rows: Ints) -> None:
        """A shared link has the draws of its site's first session after time 0, and runs from then."""
        starts, table, drawing = self._starts, self._table, rows
        if link.shared:
            ranked = np.roll(rows, -np.searchsorted(starts.time_s[rows], 0))
            having, firsts = np.unique(starts.site[ranked], return_index=True)
            drawing = ranked[firsts][np.searchsorted(having, starts.site[rows])]
        # A line that is fast one way is fast the other way too.
        for name, written, draw, limits in (
            ("rate_bps", keys.rate_bps, "rate", (SLOWEST_BPS, MAX_RATE_BPS)),
            ("reverse_rate_bps", keys.reverse_rate_bps or keys.rate_bps, "rate", (SLOWEST_BPS, MAX_RATE_BPS)),
            ("delay_s", keys.delay_s, "delay", (0, _LONGEST_DELAY_S)),
        ):
            if isinstance(written, Distribution):
                values = written.draw(self._draws(draw)[(own := np.unique(drawing))]).clip(*limits)
                table[name][rows] = values[np.searchsorted(own, drawing)]
        if link.traces:
            table["trace"][rows] = self._draws("trace")[drawing] * len(link.traces)
            lengths_s = np.array([each.length_s for each in link.traces])[table["trace"][rows]]
            at_s = self._draws("trace_at")[drawing] * lengths_s if keys.start_s is None else keys.start_s
            table["trace_at_s"][rows] = at_s + starts.time_s[rows] * link.shared

    def _link(self, keys: AccessSection) -> AccessLink:
        """With the median of whatever is drawn."""
        read, notes = [self._read(path, keys.columns) for path in self._trace_files(keys)], self._notes
        traces = [each.trace for each in read]
        if noted := [each.notes for each in read if each.notes]:
            notes += [*noted[0], *[f"{len(noted) - 1:,} more traces have such rows."] * (len(noted) > 1)]
        rate_bps = keys.rate_bps or float(np.mean([each.mean_bps for each in traces]))
        delay_s = keys.delay_s or 0.0
        if keys.delay_s is None and (trips_s := [each.round_trip_s for each in read if each.round_trip_s]):
            delay_s = round(float(np.mean(trips_s)) / 2, 4)
            notes.append(
                f"Access links follow their traces' rates, with a fixed delay of {format_duration(delay_s)} "
                "each way: half of the traces' mean latency. Set access.delay for another."
            )
        usual = [
            float(drawn(each, _MIDDLE)[0]) for each in (rate_bps, keys.reverse_rate_bps or rate_bps, delay_s)
        ]
        return AccessLink(usual[0], usual[1], usual[2], keys.loss or 0.0, bool(keys.shared), traces)

    def _trace_files(self, keys: AccessSection) -> list[Path]:
        if not keys.trace:
            return []
        key = next(key for key, pattern in trace_keys(self._scenario) if pattern == keys.trace)
        if not 0 < len(paths := files_matching(keys.trace)) <= MAX_TRACES:
            fix = (
                f"Name 1 to {MAX_TRACES:,}, by a path that is absolute or relative to the scenario's folder."
            )
            raise self._scenario.error(key, f"{keys.trace} matches {len(paths):,} files. {fix}")
        return paths


def trace_keys(scenario: Scenario) -> Iterator[tuple[tuple[str, ...], Path]]:
    """Each key that names bandwidth traces, with its pattern."""
    tables: dict[tuple[str, ...], ViewersSection | None] = {("viewers",): scenario.viewers}
    tables |= {("sites", name, "viewers"): site.viewers for name, site in scenario.sites.items()}
    for key, viewers in tables.items():
        sections: dict[tuple[str, ...], Habits | None] = {key: viewers}
        sections |= {
            (*key, "classes", name): each for name, each in ((viewers and viewers.classes) or {}).items()
        }
        for own, section in sections.items():
            if section and section.access and section.access.trace:
                yield (*own, "access", "trace"), section.access.trace
