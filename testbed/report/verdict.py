"""The head of the page: the comparison, whether it can be trusted, and what it was made from."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from testbed.report.entries import Entry, level_of
from testbed.report.parts import Table
from testbed.results.comparison_rows import foresight, format_latency, plan_row, summary_row
from testbed.results.plans import check_plans
from testbed.units import format_size

_NOTES_SHOWN = 30
#: By heading, a figure of which less is better.
_COSTS: dict[str, Callable[[dict[str, Any]], float | None]] = {
    "startup\np50": lambda summary: summary["startup_s"]["p50"],
    "startup\nmean": lambda summary: summary["startup_s"]["mean"],
    "startup\np95": lambda summary: summary["startup_s"]["p95"],
    "byte\nhit rate": lambda summary: -summary["byte_hit_rate"],
    "from\norigin": lambda summary: summary["origin_bytes"],
    "transit\np95": lambda summary: summary.get("transit", {}).get("p95_bps"),
    "bitrate\nMbit/s": lambda summary: -(summary.get("qoe", {}).get("bitrate_bps") or 0),
}


@dataclass(frozen=True)
class Failure:
    label: str
    check: str
    detail: str


def failures(entries: Sequence[Entry]) -> list[Failure]:
    """The failed checks. Their details say what to change."""
    return [
        Failure(entry.label, name, detail)
        for entry in entries
        for name, ok, detail in _checks(entry)
        if not ok
    ]


def basis(entries: Sequence[Entry]) -> str:
    """What a verdict of valid stands on."""
    levels = {level_of(entry.result) for entry in entries}
    measured = sum(len(_checks(entry)) for entry in entries if entry.result.mode == "run")
    sentences = {
        "measured": f"All {measured:,} checks of the emulator held." * ("measured" in levels),
        "simulated": "Simulated figures come from a model of the network, and only their plans are checked.",
        "instant": "An instant simulation ignores bandwidth and delay, so it has no latencies.",
        "predicted": "Predicted figures come from plans, all of them feasible, and not from requests.",
    }
    return " ".join(sentence for level, sentence in sentences.items() if level in levels)


def comparison(entries: Sequence[Entry], comparable: bool) -> list[Table]:
    replayed = [entry for entry in entries if entry.summary]
    planned = [entry for entry in entries if not entry.summary]
    tables = []
    if replayed:
        rows = [_row(entry, summary_row(entry.summary)) for entry in replayed]
        best = frozenset(_best_cells(replayed, rows) if comparable and _can_rank(replayed) else ())
        over = "sessions that started" if replayed[0].result.has_sessions else "completed requests"
        caption = (
            f"Latencies are over {over}. Offload is the share of viewers' bytes that the origin did not send."
            + " The best of a column is bold." * bool(best)
        )
        tables.append(
            Table(rows, f"{caption} {foresight(entry.summary for entry in replayed)}".strip(), 3, best)
        )
    if planned:
        rows = [_row(entry, plan_row(entry.result.first_plan or {})) for entry in planned]
        tables.append(Table(rows, "No feasible plan can beat the bound.", 4))
    return tables


def finding(entries: Sequence[Entry]) -> str:
    """Which strategy won, if the results allow saying so."""
    replayed = [entry for entry in entries if entry.summary]
    if not _can_rank(replayed):
        return ""
    sentences = []
    if fastest := _winners(replayed, "startup\np50"):
        median = format_latency(fastest[0].summary["startup_s"]["p50"])
        sentences.append(f"Fastest median start: {_labels(fastest)}, at {median}.")
    if least := _winners(replayed, "from\norigin"):
        sent = format_size(least[0].summary["origin_bytes"])
        filled = max(entry.summary["placement_bytes"] for entry in least)
        besides = f", besides {'up to ' * (len(least) > 1)}{format_size(filled)} to fill caches" * bool(
            filled
        )
        sentences.append(f"Least from the origin: {_labels(least)}, at {sent}{besides}.")
    return " ".join(sentences)


def notes(entries: Sequence[Entry]) -> list[str]:
    """Why requests failed, and what was said about the input. A note that not all have names its results."""
    said = [
        f"{entry.label}: {count:,} failed: {reason}"
        for entry in entries
        for reason, count in entry.summary.get("failures", {}).items()
    ]
    owners: dict[str, list[Entry]] = {}
    for entry in entries:
        for note in (entry.summary or entry.result.first_plan or {}).get("notes", ()):
            owners.setdefault(note, []).append(entry)
    named = (
        note if len(own) == len(entries) or f" {_labels(own)}" in note else f"{_labels(own)}: {note}"
        for note, own in owners.items()
    )
    said = sorted([*named, *said], key=is_warning, reverse=True)
    more = len(said) - _NOTES_SHOWN
    return said[:_NOTES_SHOWN] + [f"The summaries hold {more:,} more."] * (more > 0)


def is_warning(note: str) -> bool:
    return note.startswith("Warning") or ": Warning: " in note


def provenance(entries: Sequence[Entry]) -> Table:
    """Folders go by their last two names, so that a page that is passed on gives no path away."""
    rows = []
    for entry in entries:
        summary, folder = entry.summary, entry.result.folder.resolve()
        options = [
            f"{key.removeprefix('strategy.')} = {str(value).lower() if isinstance(value, bool) else value}"
            for key, value in entry.settings.items()
            if key.startswith("strategy.") and key != "strategy.name"
        ]
        made_with = [
            f"cachebed {summary['versions']['cachebed']}" if summary else "",
            *(str(summary.get(key) or "") for key in ("kernel", "datapath", "congestion_control")),
        ]
        rows.append(
            {
                "strategy": entry.label,
                "folder": f"{folder.parent.name}/{folder.name}",
                "options": ", ".join(options),
                "made with": ", ".join(filter(None, made_with)),
                "seed": str(entry.settings.get("seed", "-")),
                "requests": f"{summary['requests']:,}" if summary else "-",
            }
        )
    return Table(rows, text_columns=4)


def _checks(entry: Entry) -> list[tuple[str, bool, str]]:
    if entry.summary:
        return [(check["name"], check["ok"], check["detail"]) for check in entry.summary["checks"]]
    check = check_plans([(entry.result.first_plan or {})["violations"]])
    return [(check.name, check.ok, check.detail)]


def _row(entry: Entry, figures: dict[str, str]) -> dict[str, str]:
    verdict = "partial" if entry.summary.get("partial") else "NOT VALID" if failures([entry]) else "valid"
    verdict += ", may be inaccurate" * (entry.summary.get("accurate") is False)
    level = level_of(entry.result)
    words = {"strategy": entry.label.removesuffix(f" ({level})"), "figures": level, "verdict": verdict}
    return words | {heading: text for heading, text in figures.items() if heading not in words}


def _can_rank(entries: Sequence[Entry]) -> bool:
    return len(entries) > 1 and len({level_of(e.result) for e in entries}) == 1 and not failures(entries)


def _winners(entries: Sequence[Entry], heading: str) -> list[Entry]:
    """None if all tie, or if a winner completed less than another: failing is no way to be quick or cheap."""
    costs = {entry: cost for entry in entries if (cost := _COSTS[heading](entry.summary)) is not None}
    winners = [entry for entry, cost in costs.items() if cost <= min(costs.values()) + 1e-9]
    completed = {
        entry: entry.summary["completed"] - entry.summary.get("qoe", {}).get("left_share", 0)
        for entry in entries
    }
    fair = all(completed[entry] == max(completed.values()) for entry in winners)
    return winners if fair and len(winners) < len(entries) else []


def _best_cells(entries: Sequence[Entry], rows: Sequence[dict[str, str]]) -> Iterator[tuple[int, str]]:
    """Figures that read the same as the best are marked with it."""
    for heading in (each for each in _COSTS if all(each in row for row in rows)):
        best = {rows[entries.index(entry)][heading] for entry in _winners(entries, heading)}
        yield from ((index, heading) for index, row in enumerate(rows) if row[heading] in best)


def _labels(entries: Sequence[Entry]) -> str:
    return ", ".join(entry.label for entry in entries)
