"""The application, and the commands that try a scenario or the machine."""

from enum import StrEnum
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from testbed.cli.options import (
    FAILED,
    NOT_VALID,
    AsJson,
    Captures,
    Instant,
    NoReport,
    NoRequests,
    Out,
    Overrides,
    Overwrite,
    Plugins,
    ScenarioPath,
    Strategies,
    with_captures,
)
from testbed.cli.report import report
from testbed.cli.topology import topology
from testbed.cli.trace import trace
from testbed.errors import InputError
from testbed.plugins import blaming_plugins

app = typer.Typer(
    help="A testbed for cooperative caching: real files over shaped links, redirected by OpenFlow.",
    no_args_is_help=True,
    # Typer's own default for these is None, and it imports pydantic to check anything but a plain flag.
    context_settings={"default_map": dict.fromkeys(("help", "install_completion", "show_completion"), False)},
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


class Example(StrEnum):
    SMALL = "small"
    METRO = "metro"


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"cachebed {version('cachebed')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
@blaming_plugins()
def run(
    scenario: ScenarioPath,
    strategy: Strategies = None,
    overrides: Overrides = None,
    plugins: Plugins = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
    no_report: NoReport = False,
    verbose: Annotated[bool, typer.Option("--verbose", help="Log every request in every daemon.")] = False,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Have this Dask scheduler's workers emulate the windows."),
    ] = None,
    capture: Captures = None,
) -> None:
    """Boot the network, replay the requests, and measure."""
    from testbed.cli.comparison import Comparison
    from testbed.jobs import run_job

    comparison = Comparison("run", scenario, strategy or [], with_captures(overrides, capture), plugins or [])
    remote = None
    if scheduler is not None:
        from testbed.sweep.sweep import choose_executor
        from testbed.sweep.windows import on_workers

        remote = partial(on_workers, choose_executor(False, None, scheduler), comparison.draft)
    if not comparison.replay(
        partial(run_job, verbose=verbose, remote=remote), out, overwrite, as_json, no_report
    ):
        raise typer.Exit(NOT_VALID)


@app.command()
@blaming_plugins()
def simulate(
    scenario: ScenarioPath,
    strategy: Strategies = None,
    overrides: Overrides = None,
    plugins: Plugins = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
    no_report: NoReport = False,
    instant: Instant = False,
    no_requests: NoRequests = False,
) -> None:
    """Replay the requests through a model of the network, at any size and on any system."""
    from testbed.cli.comparison import Comparison
    from testbed.jobs import simulate_job

    comparison = Comparison("simulate", scenario, strategy or [], overrides or [], plugins or [])
    job = partial(simulate_job, instant=instant, requests=not no_requests)
    if not comparison.replay(job, out, overwrite, as_json, no_report):
        raise typer.Exit(NOT_VALID)


@app.command()
@blaming_plugins()
def plan(
    scenario: ScenarioPath,
    strategy: Strategies = None,
    overrides: Overrides = None,
    plugins: Plugins = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
    no_report: NoReport = False,
) -> None:
    """Place objects and route demand, and say how far from the optimum the plan can be."""
    from testbed.cli import terminal
    from testbed.cli.comparison import Comparison
    from testbed.jobs import plan_job

    comparison = Comparison("plan", scenario, strategy or [], overrides or [], plugins or [])
    plans = []
    with comparison.writing(out, overwrite, no_report) as folder:
        for choice in comparison.choices:
            with terminal.solving(choice.name) as watch:
                plans.append(plan_job(comparison.experiment, choice, folder / choice.name, watch))
            comparison.tell_new_notes(plans[-1])
        terminal.show_plans(plans, folder, as_json)
    if not all(plan["feasible"] for plan in plans):
        raise typer.Exit(NOT_VALID)


app.command()(report)
app.command()(topology)
app.command()(trace)


@app.command()
def doctor(
    as_json: AsJson = False,
    quick: Annotated[bool, typer.Option("--quick", help="Do not measure what it can carry.")] = False,
) -> None:
    """Find out whether this machine can emulate, how, and how much, by booting small networks."""
    from testbed.cli import terminal
    from testbed.emulator.doctor import examine, measure, optional_programs

    with terminal.spinner("trying a small network"):
        findings = list(examine())
    if all(finding.ok for finding in findings):
        findings.append(optional_programs())
    if not quick and all(finding.ok for finding in findings):
        with terminal.spinner("measuring what this machine can carry"):
            findings.append(measure())
    terminal.show_findings(findings, as_json)
    if not all(finding.ok for finding in findings):
        raise typer.Exit(FAILED)


@app.command()
def init(
    path: Annotated[Path, typer.Argument(metavar="[FILE]", help="The file to write.")] = Path(
        "scenario.toml"
    ),
    example: Annotated[
        Example,
        typer.Option(
            metavar="small|metro",
            help="A small network to emulate, or a day of a city's viewers to simulate.",
        ),
    ] = Example.SMALL,
) -> None:
    """Write an example scenario to start from."""
    import shlex

    text = resources.files("testbed").joinpath("starters", f"{example}.toml").read_bytes()
    if path.is_dir():
        path /= "scenario.toml"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("xb") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Give another name.") from None
    command = "run" if example is Example.SMALL else "simulate"
    print(f"Wrote {path}. Next: cachebed {command} {shlex.quote(str(path))} --strategy local --strategy pa")
