"""`cachebed sweep`."""

import json
import shlex
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from testbed.cli.options import FAILED, NOT_VALID, AsJson, Overrides, Plugins, ScenarioPath, Strategies
from testbed.errors import InputError
from testbed.plugins import blaming_plugins, load_plugins

if TYPE_CHECKING:
    from testbed.sweep.conduct import Executor, Sweep

app = typer.Typer()

#: The measures that the terminal shows: the heading, and the factor and format of a figure.
_SHOWN = {
    "startup_s.mean": ("startup\nmean, ms", 1000, ",.0f"),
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
    overrides: Overrides = None,
    plugins: Plugins = None,
    mode: Annotated[_Mode, typer.Option(help="What to do with each point.")] = _Mode.SIMULATE,
    instant: Annotated[bool, typer.Option("--instant", help="Simulate without bandwidth.")] = False,
    workers: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Points at once. The default is one a processor.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler's workers.")
    ] = None,
    serial: Annotated[bool, typer.Option("--serial", help="One point at a time, without Dask.")] = False,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where results go. Give an earlier sweep's to resume it."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Try a grid of values, strategies and seeds, for one table with 95% intervals, and its plots."""
    from testbed.cli import terminal
    from testbed.results.folders import new_output_folder
    from testbed.scenario.load import read_draft
    from testbed.sweep.conduct import MOST_LISTED, Sweep, choose_executor
    from testbed.sweep.grid import read_grid
    from testbed.sweep.points import check_points, make_points
    from testbed.sweep.store import Store

    if instant and mode != _Mode.SIMULATE:
        raise InputError(f"--instant is for simulations. Leave it out, or leave out --mode {mode}.")
    executor = choose_executor(serial, workers, scheduler)
    grid = read_grid(vary or [], strategy or [], seeds)
    load_plugins(plugins or [])
    with terminal.spinner("checking every point"):
        points = make_points(read_draft(scenario, overrides or []), grid, mode.value, instant)
        # A point that has a result has been checked.
        unchecked = [point for point in points if not out or not Store(out).has(point)]
        notes = list(dict.fromkeys(check_points(unchecked)))
    for note in notes[:MOST_LISTED]:
        terminal.tell(note)
    if len(notes) > MOST_LISTED:
        terminal.tell(f"There are {len(notes) - MOST_LISTED:,} more notes, in the points' summaries.")
    store = Store(out or new_output_folder(scenario))
    with store.claim():
        whole = Sweep(list(grid.axes), points, store)
        _complete(whole, executor)
    _show(whole, as_json)
    if whole.having("failed") or whole.having("invalid"):
        raise typer.Exit(FAILED if whole.having("failed") else NOT_VALID)


def _complete(whole: "Sweep", executor: "Executor") -> None:
    from testbed.cli import terminal

    total, missing = len(whole.endings), len(whole.having("missing"))
    again = f"repeat the command with --out {shlex.quote(str(whole.store.out))}"
    terminal.tell(f"Points: {total:,}, of which {total - missing:,} already done. To resume, {again}")
    with terminal.progress_bar("sweep", total) as progress:
        whole.complete(executor, progress)
    with terminal.spinner("drawing"):
        notes = whole.plot()
    for note in notes:
        terminal.tell(note)


def _show(whole: "Sweep", as_json: bool) -> None:
    from testbed.cli import terminal
    from testbed.sweep.conduct import MOST_LISTED

    table = whole.table()
    lines: dict[tuple[str, ...], dict[str, str]] = {}
    for row in table:
        # Dotted keys break at their dots, so that several fit across a terminal.
        place = {key.replace(".", ".\n"): str(row[key]) for key in (*whole.keys, "strategy")}
        line = lines.setdefault(tuple(place.values()), {**place, "valid": f"{row['valid']}/{row['seeds']}"})
        if row["measure"] in _SHOWN:
            heading, factor, form = _SHOWN[row["measure"]]
            line[heading] = _figure(row, factor, form)
    if as_json:
        print(json.dumps(table, indent=2))
    else:
        terminal.show_table(list(lines.values()))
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


def _figure(row: dict[str, Any], factor: float, form: str) -> str:
    if row["mean"] is None:
        return "-"
    spread = "" if row["high"] is None else f" ±{(row['high'] - row['mean']) * factor:{form}}"
    return f"{row['mean'] * factor:{form}}{spread}"
