"""What the user sees. Results go to standard output, and everything else to standard error."""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from rich import box
from rich import progress as bars
from rich.console import Console
from rich.table import Table
from rich.text import Text

from solvers.strategy import Watch
from testbed.progress import REAL_TIME, Progress
from testbed.results.comparison_rows import beside_simulated, foresight, plan_row, summary_row
from testbed.results.record import Check
from testbed.units import format_size


def _console(stderr: bool = False) -> Console:
    """Users' names are never read as markup, and a table is never squeezed to fit a pipe."""
    console = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = 160
    return console


def tell(message: str) -> None:
    _console(stderr=True).print(message, soft_wrap=True)


def spinner(message: str) -> AbstractContextManager[object]:
    return _console(stderr=True).status(Text(message))


@contextmanager
def solving(name: str) -> Iterator[Watch]:
    """A solver's progress: beside a spinner on a terminal, and otherwise a line for each change."""
    console, shown = _console(stderr=True), ""

    def report(value: float, bound: float, gap: float) -> None:
        nonlocal shown
        line = f"{name}: value {value:.4g}, bound {bound:.4g}, gap {gap:.1%}"
        if console.is_terminal:
            status.update(Text(line))
        elif line != shown:
            console.print(shown := line)

    with console.status(Text(f"{name}: solving")) as status:
        yield replace(REAL_TIME, report=report)


@contextmanager
def progress_bar(name: str, requests: int) -> Iterator[Progress]:
    with _bar() as bar:
        task = bar.add_task(name, total=requests)

        def show(stage: str, ended: int) -> None:
            # A full bar stops its clock, but a window is still to run after its simulation has filled it.
            bar.tasks[task].finished_time = None
            bar.update(task, description=f"{name}: {stage}", completed=ended)

        yield show
        bar.update(task, description=f"{name}: done")


@contextmanager
def growing_bar(name: str) -> Iterator[Callable[[int, int], None]]:
    """It is told how many have ended, and how many there are so far."""
    with _bar() as bar:
        task = bar.add_task(name, total=None)

        def show(ended: int, total: int) -> None:
            bar.tasks[task].finished_time = None
            bar.update(task, completed=ended, total=total)

        yield show


def _bar() -> bars.Progress:
    columns = (
        bars.TextColumn("{task.description:<22}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeElapsedColumn(),
    )
    return bars.Progress(*columns, console=_console(stderr=True), refresh_per_second=2)


def show_summaries(summaries: Sequence[dict[str, Any]], out: Path, as_json: bool) -> None:
    _show(summaries, [summary_row(each) for each in summaries], as_json)
    for each in summaries:
        for check in each["checks"]:
            if not check["ok"]:
                tell(f"{each['strategy']} is NOT VALID. {check['name']}: {check['detail']}")
        if windows := each.get("windows"):
            tell(f"{each['strategy']}, emulated / simulated: {beside_simulated(windows)}")
        for name, found in each.get("intervals", {}).items():
            if found["low"] is not None:
                span = f"{found['low']:.4g} to {found['high']:.4g}"
                tell(f"{each['strategy']}: {name} is {span} (95%, over the windows)")
        for reason, count in each.get("failures", {}).items():
            tell(f"{each['strategy']}: {count} failed: {reason}")
    tell(f"Results are in {out}")


def show_plans(plans: Sequence[dict[str, Any]], out: Path, as_json: bool) -> None:
    _show(plans, [plan_row(each) for each in plans], as_json)
    for each in plans:
        if not as_json:
            _show_advice(each)
        for violation in each["violations"]:
            tell(f"{each['strategy']} is NOT FEASIBLE: {violation}")
    tell(f"Plans are in {out}")


def _show_advice(plan: dict[str, Any]) -> None:
    objective, details = plan["objective"], plan["details"]
    rows = [
        {
            f"{plan['strategy']}'s bottlenecks": each["limit"],
            "now": format_size(round(each["amount"] * 1e9))
            if each["unit"] == "GB"
            else f"{each['amount']:.4g} Mbit/s",
            "more gains": f"{each['gain']:.3g} {objective['unit']} per {each['unit']}",
            "1% more\ngains": f"{each['gain'] * each['amount'] / 100 / objective['value']:.2%}",
        }
        for each in details.get("bottlenecks", ())
        if objective["value"]
        and isinstance(each, dict)
        and each.keys() >= {"limit", "amount", "unit", "gain"}
    ]
    if rows:
        _show((), rows, as_json=False)
    if objective["gap"] > details.get("search_gap", 1) + 0.01:
        tell(
            f"{plan['strategy']}'s bound covers plans that ignore link_limits or replace stored copies "
            f"freely. Without those, its gap is {details['search_gap']:.1%}."
        )


def show_findings(findings: Sequence[Check], as_json: bool) -> None:
    if as_json:
        print(json.dumps([asdict(finding) for finding in findings], indent=2))
        return
    for finding in findings:
        print(f"{'ok' if finding.ok else 'FAILED':<7}{finding.name:<20}{finding.detail}")


def _show(documents: Sequence[dict[str, Any]], rows: list[dict[str, str]], as_json: bool) -> None:
    if as_json:
        print(json.dumps(documents, indent=2))
    else:
        show_table(rows, foresight(documents))


def show_table(rows: list[dict[str, str]], caption: str = "") -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for position, heading in enumerate(rows[0]):
        table.add_column(heading, justify="right" if position else "left", overflow="fold")
    for row in rows:
        table.add_row(*row.values())
    _console().print(table)
    if caption:
        print(caption)
