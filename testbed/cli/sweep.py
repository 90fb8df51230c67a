"""`cachebed sweep`."""

import json
import shlex
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from testbed.cli.options import (
    FAILED,
    NOT_VALID,
    AsJson,
    Instant,
    NoRequests,
    Overrides,
    Plugins,
    Resumed,
    ScenarioPath,
    Scheduler,
    Strategies,
    Workers,
)
from testbed.errors import InputError
from testbed.plugins import blaming_plugins, load_plugins
from testbed.wording import shown

if TYPE_CHECKING:
    from testbed.sweep.points import Point
    from testbed.sweep.sweep import Executor, Sweep

app = typer.Typer()

#: The measures that the terminal shows: the heading, and the factor and format of a figure.
_SHOWN = {
    "startup_s.mean": ("startup\nmean, ms", 1000, ",.0f"),
    "startup_s.p95": ("startup\np95, ms", 1000, ",.0f"),
    "qoe.left_share": ("left\n%", 100, ".1f"),
    "qoe.bitrate_bps": ("bitrate\nMbit/s", 1e-6, ".2f"),
    "completed": ("completed\n%", 100, ".1f"),
    "byte_hit_rate": ("byte hit\nrate, %", 100, ".1f"),
    "origin_bytes": ("from origin\nMB", 1e-6, ",.1f"),
    "predicted.byte_hit_rate": ("byte hit\nrate, %", 100, ".1f"),
    "predicted.mean_hops": ("mean\nhops", 1, ".2f"),
    "objective.gap": ("gap\n%", 100, ".1f"),
}


class _Mode(StrEnum):
    SIMULATE = "simulate"
    RUN = "run"
    PLAN = "plan"


@app.command()
@blaming_plugins()
def sweep(
    scenario: ScenarioPath,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=V1,V2,...", help="Try each value of a scenario key. Repeat for a grid."),
    ] = None,
    strategy: Strategies = None,
    seeds: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Try N seeds, counting from the scenario's.")
    ] = None,
    baseline: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Show differences from this strategy. The default is the first."),
    ] = None,
    tune: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=V1,V2,...", help="Give each strategy its best value, chosen on other seeds."
        ),
    ] = None,
    tune_for: Annotated[
        str | None,
        typer.Option(
            metavar="MEASURE", help="What is best. The default is startup_s.p95, or else the byte hit rate."
        ),
    ] = None,
    tune_seeds: Annotated[int, typer.Option(metavar="N", min=1, max=100, help="The seeds to choose on.")] = 3,
    measure: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Plot this field of the summary or plan. Repeatable."),
    ] = None,
    overrides: Overrides = None,
    plugins: Plugins = None,
    mode: Annotated[
        _Mode, typer.Option(metavar="simulate|run|plan", help="What to do with each point.")
    ] = _Mode.SIMULATE,
    instant: Instant = False,
    no_requests: NoRequests = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    serial: Annotated[bool, typer.Option("--serial", help="One point at a time.")] = False,
    out: Resumed = None,
    as_json: AsJson = False,
) -> None:
    """Try a grid of values, strategies and seeds, for one table with 95% intervals, and its plots."""
    from testbed.cli import terminal
    from testbed.results.folders import new_output_folder
    from testbed.scenario.load import read_draft
    from testbed.sweep import tuning
    from testbed.sweep.grid import read_grid, read_tuned
    from testbed.sweep.measures import check_measure
    from testbed.sweep.points import make_points
    from testbed.sweep.store import TUNING, Store
    from testbed.sweep.sweep import Sweep, choose_executor

    if (instant or no_requests) and mode != _Mode.SIMULATE:
        option = "--instant" if instant else "--no-requests"
        raise InputError(f"{option} is for simulations. Leave it out, or leave out --mode {mode}.")
    executor = choose_executor(serial, workers, scheduler)
    grid = read_grid(vary or [], strategy or [], seeds)
    if baseline and baseline not in grid.strategies:
        raise InputError(f"--baseline {shown(baseline)} is not among the strategies. Add it with --strategy.")
    axes, goal = read_tuned(tune or [], grid), tuning.tuning_measure(tune_for, mode.value, instant)
    if tune_for and not axes:
        raise InputError("--tune-for says what --tune chooses by. Add --tune KEY=V1,V2, or leave it out.")
    for name in measure or ():
        check_measure(name, "--measure")
    load_plugins(plugins or [])
    draft = read_draft(scenario, overrides or [])
    points_of = partial(make_points, draft, mode=mode.value, instant=instant)
    with terminal.spinner("checking every point"):
        tuned = dict(tuning.candidates(draft, grid, axes)) if axes else {}
        trials = []
        if any(len(each) > 1 for each in tuned.values()):
            tried = {group: each if len(each) > 1 else [] for group, each in tuned.items()}
            others = tuning.other_seeds(draft, grid, tune_seeds)
            trials = points_of(others, requests=mode != _Mode.SIMULATE, tuned=tried, prepare=tuning.held_out)
            _check(trials, out and out / TUNING)
        points = points_of(
            grid, requests=not no_requests, tuned={group: each[:1] for group, each in tuned.items()}
        )
        notes = _check(points, out)
    store = Store(out or new_output_folder(scenario))
    with store.claim():
        if trials:
            with (own := Store(store.out / TUNING)).claim():
                _complete(trial := Sweep(list(grid.axes), trials, own), executor, "tuning", store.out)
            tuned |= tuning.best_settings(trial.endings, goal)
            points = points_of(grid, requests=not no_requests, tuned=tuned)
            notes = _check(points, out)
        _tell(notes)
        whole = Sweep(list(grid.axes), points, store, measure or (), baseline)
        _complete(whole, executor, "sweep", store.out)
        with terminal.spinner("drawing"):
            notes = whole.plot()
        _tell(notes)
    _show(whole, as_json)
    if whole.having("failed") or whole.having("invalid"):
        raise typer.Exit(FAILED if whole.having("failed") else NOT_VALID)


def _check(points: list["Point"], out: Path | None) -> list[str]:
    """Returns notes for the user. A point that has a result has been checked."""
    from testbed.sweep.points import check_points
    from testbed.sweep.store import Store

    return list(
        dict.fromkeys(check_points([point for point in points if not out or not Store(out).has(point)]))
    )


def _tell(notes: list[str]) -> None:
    from testbed.cli import terminal
    from testbed.sweep.sweep import MOST_LISTED

    for note in notes[:MOST_LISTED]:
        terminal.tell(note)
    if len(notes) > MOST_LISTED:
        terminal.tell(f"There are {len(notes) - MOST_LISTED:,} more notes, in the points' summaries.")


def _complete(whole: "Sweep", executor: "Executor", name: str, out: Path) -> None:
    from testbed.cli import terminal

    total, missing = len(whole.endings), len(whole.having("missing"))
    again = f"repeat the command with --out {shlex.quote(str(out))}"
    terminal.tell(f"Points: {total:,}, of which {total - missing:,} already done. To resume, {again}")
    with terminal.progress_bar(name, total) as progress:
        whole.complete(executor, progress)


def _show(whole: "Sweep", as_json: bool) -> None:
    from testbed.cli import terminal
    from testbed.results.comparison_rows import foresight, with_interval
    from testbed.sweep.sweep import MOST_LISTED

    table = whole.table()
    is_plan = next(iter(whole.endings)).task.mode == "plan"
    lines: dict[tuple[str, ...], dict[str, str]] = {}
    differences: dict[tuple[str, ...], dict[str, str]] = {}
    for row in table:
        # Dotted keys break at their dots, so that several fit across a terminal.
        place = {key.replace(".", ".\n"): str(row[key]) for key in (*whole.keys, "strategy")}
        if "tuned" in row:
            place["tuned"] = row["tuned"].replace("strategy.", "").replace(" ", "\n")
        line = lines.setdefault(tuple(place.values()), {**place, "valid": f"{row['valid']}/{row['seeds']}"})
        if row["measure"] in _SHOWN and is_plan == row["measure"].startswith(("predicted.", "objective.")):
            heading, factor, form = _SHOWN[row["measure"]]
            line[heading] = with_interval(row["mean"], row["low"], row["high"], factor, form)
            if row.get("baseline") not in (None, row["strategy"]):
                mean, low, high = (row[f"difference{end}"] for end in ("", "_low", "_high"))
                cell = with_interval(mean, low, high, factor, form, sign="+")
                differences.setdefault(tuple(place.values()), dict(place))[heading] = cell
    if as_json:
        print(json.dumps(table, indent=2))
    else:
        terminal.show_table(list(lines.values()), foresight(table))
        if differences:
            caption = (
                f"Differences from {table[0]['baseline']}, on the same requests, with paired 95% intervals."
            )
            terminal.show_table(list(differences.values()), caption)
    if any(row["interval"] == "blocks" for row in table):
        terminal.tell("Seeds hardly vary a trace, so the intervals are over ten consecutive blocks of it.")
    if inaccurate := sum(not ending.accurate for ending in whole.endings.values()):
        terminal.tell(
            f"Warning: the latencies of {inaccurate:,} points may not be accurate. Their notes say why."
        )
    _tell(whole.notes_on_plans())
    invalid, failed = whole.having("invalid"), whole.having("failed")
    for point in invalid[:MOST_LISTED]:
        terminal.tell(f"{point} is NOT VALID. {whole.endings[point].error}")
    if invalid or failed:
        retry = " Resuming tries the failed ones again." if failed else ""
        terminal.tell(
            f"The means leave out {len(failed):,} failed and {len(invalid):,} invalid of "
            f"{len(whole.endings):,} points: points.csv says why.{retry}"
        )
    terminal.tell(f"Results are in {whole.store.out}")
