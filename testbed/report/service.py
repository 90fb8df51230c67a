"""How requests were served: how soon they started, and where their bytes came from."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.ticker import PercentFormatter

from testbed.figures import new_figure, plain_log_ticks, strategy_looks
from testbed.report.digest import Digest
from testbed.report.entries import Entry
from testbed.report.parts import Chart, Part, legend_below, stacked_bars

_SHORTEST_MS = 0.01
#: Fill and hatch. They differ in lightness or hatch, so colour is never needed.
_SOURCES = {
    "local": ("#005a8d", ""),
    "delayed": ("#cfe6f4", "xxxxx"),
    "peer": ("#6db8e3", "////"),
    "origin": ("#fbe3c5", ""),
    "failed": ("#f08a4b", "......"),
    "rejected": ("#ffffff", "|||||"),
}


def startup_chart(digests: Sequence[Digest]) -> Iterator[Part]:
    timed = [(index, each) for index, each in enumerate(digests) if len(each.startup_s)]
    if not timed:
        yield "There are no startup latencies: no request completed, or bandwidth was ignored."
        return
    figure, looks = (
        new_figure(height_in=2.1),
        strategy_looks([each.entry.result.strategy for each in digests]),
    )
    axes = figure.add_subplot()
    longest_ms = max(_SHORTEST_MS, *(1000 * each.startup_s[-1] for _, each in timed))
    for place, (index, each) in enumerate(timed):
        startup_ms = np.maximum(1000 * each.startup_s, _SHORTEST_MS)
        axes.plot(
            [startup_ms[0], *startup_ms, longest_ms * 1.1],
            [0, *each.started, each.started[-1]],
            drawstyle="steps-post",
            label=each.entry.legend,
            markevery=(0.03 + 0.22 * place / len(timed), 0.22),
            **looks[index],
        )
    what = "sessions" if timed[0][1].entry.result.has_sessions else "requests"
    axes.set(xscale="log", xlabel="Startup latency (ms)", ylabel=f"{what.title()} started", ylim=(0, 1.03))
    plain_log_ticks(axes.xaxis)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(color="#e4e4e4", linewidth=0.5)
    legend_below(figure, axes)
    caption = f"The share of {what} that had started playing by each latency."
    if any(each.started[-1] < 1 for _, each in timed):
        caption += " A curve that ends below 100% leaves out those that failed or left."
    yield Chart("startup", figure, caption)


def sources_chart(entries: Sequence[Entry]) -> Iterator[Part]:
    served = np.array([[entry.summary["bytes"][name] for name in _SOURCES] for entry in entries], dtype=float)
    shares = served / np.maximum(served.sum(axis=1, keepdims=True), 1)
    kinds = [(name, *look) for name, look in _SOURCES.items()]
    figure, axes = stacked_bars([entry.legend for entry in entries], shares, kinds)
    axes.set(xlim=(0, 1), xlabel="Share of requested bytes")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    caption = "Requested bytes by how they were served."
    if served[:, list(_SOURCES).index("delayed")].any():
        caption += " Delayed requests were coalesced with a fetch that was already under way."
    yield Chart("sources", figure, caption)
