"""A strategy's row in a comparison, for the terminal and the report alike."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from statistics import fmean
from typing import Any

from testbed.units import format_rate, format_size


def summary_row(summary: Mapping[str, Any]) -> dict[str, str]:
    waits, logged = summary.get("admission"), summary.get("logged", {}).get("byte_hit_rate")
    if qoe := summary.get("qoe"):
        bitrate_bps, stall_share = qoe["bitrate_bps"], qoe["stall_share"]
        ending = {
            "left": f"{qoe['left_share']:.1%}",
            **({"failed": f"{qoe['failed_share']:.1%}"} if qoe["failed_share"] else {}),
            "bitrate\nMbit/s": "-" if bitrate_bps is None else f"{bitrate_bps / 1e6:.2f}",
            "time\nstalled": "-" if stall_share is None else f"{stall_share:.1%}",
        }
    else:
        ending = {"completed": f"{summary['completed']:.1%}"}
    return {
        "strategy": summary["strategy"],
        "startup\np50": format_latency(summary["startup_s"]["p50"]),
        **({} if qoe else {"startup\nmean": format_latency(summary["startup_s"]["mean"])}),
        "startup\np95": format_latency(summary["startup_s"]["p95"]),
        **({"waiting\nmean": format_latency(summary["wait_s"]["mean"])} if waits else {}),
        **ending,
        "byte\nhit rate": f"{summary['byte_hit_rate']:.1%}",
        **({"in the\nlog": f"{logged:.1%}"} if logged is not None else {}),
        **({"offload": f"{summary['origin_saved']:.1%}"} if "origin_saved" in summary else {}),
        "from\norigin": format_size(summary["origin_bytes"]),
        **({"transit\np95": format_bitrate(summary["transit"]["p95_bps"])} if "transit" in summary else {}),
        "to fill\ncaches": format_size(summary["placement_bytes"]),
    }


def beside_simulated(windows: Sequence[Mapping[str, Any]]) -> str:
    """Means over the windows."""
    formats: dict[str, tuple[str, Callable[[float], str]]] = {
        "startup_p50_s": ("median startup", format_latency),
        "bitrate_bps": ("bitrate", format_bitrate),
        "byte_hit_rate": ("byte hit rate", "{:.1%}".format),
    }
    said = []
    for name, (label, text) in formats.items():
        pairs = [(each.get(name), each["simulated"].get(name)) for each in windows]
        if known := [pair for pair in pairs if None not in pair]:
            said.append(f"{label} {' / '.join(text(fmean(side)) for side in zip(*known, strict=True))}")
    return ", ".join(said)


def with_interval(
    mean: float | None, low: float | None, high: float | None, factor: float, form: str, sign: str = ""
) -> str:
    """To the second digit of the interval's half-width. With no interval, `form` gives the digits."""
    if mean is None:
        return "-"
    if low is None or high is None or math.isclose(low, high, abs_tol=1e-12):
        return f"{mean * factor:{sign}{form}}" + " ±0" * (low is not None)
    half = (high - low) / 2 * factor
    digits = 1 - math.floor(math.log10(float(f"{half:.2g}")))

    def rounded(value: float, sign: str = "") -> str:
        return f"{round(value, digits) + 0:{sign},.{max(digits, 0)}f}"

    if math.isclose(high + low, 2 * mean, abs_tol=1e-9):
        return f"{rounded(mean * factor, sign)} ±{rounded(half)}"
    return f"{rounded(mean * factor, sign)} ({rounded(low * factor)} to {rounded(high * factor)})"


def foresight(rows: Iterable[Mapping[str, Any]]) -> str:
    """For below a table of these strategies, since the others had to learn the demand."""
    names = dict.fromkeys(row["strategy"] for row in rows if row.get("demand") == "known")
    return f"Knew the true demand in advance: {', '.join(names)}." if names else ""


def plan_row(plan: Mapping[str, Any]) -> dict[str, str]:
    return {
        "strategy": plan["strategy"],
        "objective": plan["objective"]["name"],
        "value": f"{plan['objective']['value']:.4g}",
        "bound": f"{plan['objective']['bound']:.4g}",
        "gap": f"{plan['objective']['gap']:.1%}",
        "byte\nhit rate": f"{plan['predicted']['byte_hit_rate']:.1%}",
        "startup\nmean": format_latency(plan["predicted"].get("startup_s")),
        "mean\nhops": f"{plan['predicted']['mean_hops']:.2f}",
        "busiest\nlink": f"{plan['predicted']['max_link_load']:.0%}",
    }


def format_bitrate(rate_bps: float | None) -> str:
    return "-" if rate_bps is None else format_rate(float(f"{rate_bps:.3g}"))


def format_latency(time_s: float | None) -> str:
    if time_s is None:
        return "-"
    return f"{time_s * 1000:,.0f} ms" if time_s < 10 else f"{time_s:,.1f} s"
