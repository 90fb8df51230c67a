"""What the origin sent over the measured time, with the 95th percentile that it is billed by."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.ticker import FuncFormatter, MaxNLocator

from testbed.figures import new_figure, strategy_looks
from testbed.report.entries import Entry
from testbed.report.parts import Chart, Part, legend_below, time_unit
from testbed.scenario.keys.values import read_time_of_day, write_time_of_day
from testbed.units import format_duration

_MOST_POINTS = 2500
_HOUR_S = 3600


def transit_chart(entries: Sequence[Entry]) -> Iterator[Part]:
    tables = {
        entry: table for entry in entries if (table := entry.result.transit()) is not None and len(table)
    }
    if not tables or not any(table["sent_bytes"].sum() for table in tables.values()):
        return
    first_s = min(table["start_s"][0] for table in tables.values())
    last_s = max(table["end_s"][-1] for table in tables.values())
    settings, peak_bps = entries[0].settings, max(entry.summary["transit"]["peak_bps"] for entry in tables)
    rate_unit, unit_bps = ("Gbit/s", 1e9) if peak_bps >= 2e9 else ("Mbit/s", 1e6)
    by_clock = "workload.daily" in settings and 2 * _HOUR_S <= last_s - first_s <= 72 * _HOUR_S
    unit, unit_s = ("h", _HOUR_S) if by_clock else time_unit(last_s)
    shift_s = read_time_of_day(settings.get("workload.clock", "0:00")) - first_s if by_clock else 0.0
    figure = new_figure(height_in=2.1)
    axes = figure.add_subplot()
    for (entry, table), look in zip(
        tables.items(), strategy_looks([e.result.strategy for e in tables]), strict=True
    ):
        start_s, end_s, sent_bytes = table.to_numpy().T[:3]
        firsts = np.arange(0, len(table), -(-len(table) // _MOST_POINTS))
        rates = np.maximum.reduceat(sent_bytes * 8 / (end_s - start_s), firsts) / unit_bps
        middles = ((start_s + end_s)[firsts] / 2 + shift_s) / unit_s
        look["linestyle"] = "-"
        axes.plot(middles, rates, label=entry.legend, linewidth=0.8, markevery=0.2, **look)
        axes.axhline(
            entry.summary["transit"]["p95_bps"] / unit_bps, color=look["color"], linewidth=0.8, linestyle="--"
        )
    axes.set(ylabel=f"From the origin ({rate_unit})", xlabel="Time of day" if by_clock else f"Time ({unit})")
    axes.set(xlim=((first_s + shift_s) / unit_s, (last_s + shift_s) / unit_s), ylim=(0, None))
    if by_clock:
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 3, 6, 10], integer=True))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda hours, _: write_time_of_day(hours * _HOUR_S)))
    legend_below(figure, axes)
    interval = format_duration(next(iter(tables)).summary["transit"]["interval_s"])
    caption = (
        f"What the origin sent in each {interval}, fills included. Dashed lines are the 95th percentiles."
    )
    yield Chart("transit", figure, caption)
