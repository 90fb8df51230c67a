"""`cachebed size`."""

import json
import shlex
from contextlib import ExitStack
from dataclasses import replace
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from testbed.cli.options import (
    NOT_VALID,
    AsJson,
    Instant,
    NoReport,
    Overrides,
    Plugins,
    Resumed,
    ScenarioPath,
    Scheduler,
    Strategies,
    Workers,
)
from testbed.cli.report import wants_report
from testbed.errors import InputError
from testbed.plugins import blaming_plugins, load_plugins

if TYPE_CHECKING:
    from testbed.experiment import Experiment
    from testbed.sizing.page import Findings
    from testbed.sizing.trials import Question
    from testbed.sweep.store import Store
    from testbed.sweep.sweep import Executor

app = typer.Typer()

#: The fields that only timed transfers give.
_TIMED = ("startup_s", "ttfb_s", "finish_s", "smooth_start_s", "wait_s", "streams", "connections")


class _Part(StrEnum):
    CACHE = "cache"
    LINK = "link"


@app.command()
@blaming_plugins()
def size(
    scenario: ScenarioPath,
    vary: Annotated[
        str,
        typer.Option(metavar="KEY=LOW..HIGH", help="The key and its range, as in caches.capacity=1GB..64GB."),
    ],
    require: Annotated[
        list[str],
        typer.Option(
            metavar="FIELD<=LIMIT", help="A limit on the summary, as in 'startup_s.p95<=1s'. Repeatable."
        ),
    ],
    strategy: Strategies = None,
    survive: Annotated[
        list[_Part] | None,
        typer.Option(metavar="cache|link", help="Require the same with any one of these down. Repeatable."),
    ] = None,
    confirm: Annotated[
        bool, typer.Option("--confirm", help="Emulate the best answer's busiest window.")
    ] = False,
    seeds: Annotated[
        int,
        typer.Option(metavar="N", min=1, max=100, help="Require the bad end of the interval over N seeds."),
    ] = 1,
    overrides: Overrides = None,
    plugins: Plugins = None,
    instant: Instant = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: Resumed = None,
    as_json: AsJson = False,
    no_report: NoReport = False,
) -> None:
    """Find the least capacity, budget or rate with which each strategy meets your requirements."""
    from solvers.loading import loaded
    from testbed.cli import terminal
    from testbed.experiment import build_experiment
    from testbed.results.folders import new_output_folder
    from testbed.scenario.load import read_draft
    from testbed.sizing.failures import NO_FAILURE, failures_of
    from testbed.sizing.question import read_requirement, read_span
    from testbed.sizing.trials import Question
    from testbed.sweep.pool import RunnerPool
    from testbed.sweep.store import Store
    from testbed.sweep.sweep import choose_executor
    from testbed.workload import remembered_workload

    required = list(dict.fromkeys(map(read_requirement, require)))
    if instant and (timed := [each.field for each in required if each.field.partition(".")[0] in _TIMED]):
        raise InputError(f"--instant measures no {timed[0]}. Leave out one of the two.")
    load_plugins(plugins or [])
    runners = RunnerPool(loaded())
    executor = choose_executor(False, workers, scheduler, runners)
    draft = read_draft(scenario, overrides or [])
    with terminal.spinner("checking the question"):
        written = draft.scenario()
        span = read_span(vary, lambda: remembered_workload(written).catalogue_bytes / written.scale)
        top = build_experiment(draft.changed(span.value(-1).change).scenario(), remembered_workload)
        cases = [NO_FAILURE, *failures_of(top, survive or ())]
        strategies = list(dict.fromkeys(strategy or [top.scenario.strategy.name]))
        question = Question(draft, span, strategies, required, cases, seeds, instant)
        notes = _check(question, confirm)
    for note in notes:
        terminal.tell(note)
    with (store := Store(out or new_output_folder(scenario))).claim(), ExitStack() as stack:
        stack.callback(runners.stop)
        terminal.tell(f"To resume, repeat the command with --out {shlex.quote(str(store.out))}")
        findings = _find(question, store, executor, top, confirm)
        _show(findings, as_json, scenario.stem if wants_report(no_report) else "")
    if findings.emulated and not findings.emulated["valid"]:
        raise typer.Exit(NOT_VALID)


def _check(question: "Question", confirm: bool) -> list[str]:
    """Both ends of the range, and a failure of each kind. Returns notes for the user."""
    from testbed.sizing.trials import window_points
    from testbed.sweep.points import check_points

    top, notes = len(question.span.amounts) - 1, list[str]()
    for strategy in question.strategies:
        notes += check_points(question.points(strategy, (top, 0))[:1])
        for trial in {(0, 0), (top, min(1, len(question.cases) - 1))} - {(top, 0)}:
            list(check_points(question.points(strategy, trial)[:1]))
    if confirm:
        list(check_points(window_points(question, question.strategies[0], top)))
    return list(dict.fromkeys(notes))


def _find(
    question: "Question", store: "Store", run: "Executor", top: "Experiment", confirm: bool
) -> "Findings":
    from testbed.cli import terminal
    from testbed.sizing.answer import Answer
    from testbed.sizing.page import Findings
    from testbed.sizing.trials import Trials

    with terminal.growing_bar("simulations") as report:
        trials = Trials(question, store, run, report)
        answers = [
            Answer(question, name, found, trials.tried[name]) for name, found in trials.search().items()
        ]
        as_written = trials.as_written() if top.logged else None
        findings = Findings(question, answers, store.out, top.requests.warmup > 0, as_written)
    if confirm and (best := findings.best):
        terminal.tell(findings.sentence)
        with terminal.spinner(f"emulating the busiest window of {best.strategy}"):
            emulated = Trials(question, store, run, lambda *_: None).emulated(best.strategy, best.place)
        return replace(findings, emulated=emulated)
    return findings


def _show(findings: "Findings", as_json: bool, title: str) -> None:
    """With no title, no page is written."""
    from testbed.cli import terminal
    from testbed.results.folders import write_json
    from testbed.sizing.page import write_answer

    emulated = findings.emulated
    documents = [each.described() for each in findings.answers]
    for each in documents:
        if emulated and each["strategy"] == emulated["strategy"]:
            each["confirmed"] = {"valid": emulated["valid"], "windows": emulated["windows"]}
    write_json(findings.out / "size.json", documents)
    if as_json:
        print(json.dumps(documents, indent=2))
    else:
        terminal.show_table(findings.rows, findings.sentence)
    for line in filter(None, [*findings.remarks, findings.beside_the_log, emulated and findings.verdict]):
        terminal.tell(str(line))
    if emulated and not as_json:
        terminal.show_table(findings.beside_the_emulator)
    terminal.tell(f"Results are in {findings.out}")
    if title:
        terminal.tell(f"The report is {write_answer(findings, title)}")
