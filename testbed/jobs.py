"""What the commands do with one strategy, up to and including its result folder."""

import logging
import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, cast

from solvers.planning.follower import PlanFollower
from solvers.strategy import NotApplicableError, Watch
from testbed import inputs
from testbed.errors import EmulatorError
from testbed.experiment import Choice, Experiment
from testbed.planning import planning_for
from testbed.plugins import record_plugins
from testbed.progress import REAL_TIME, Progress
from testbed.results import folders
from testbed.results.link_use import write_link_use
from testbed.results.measures.notes import plan_notes
from testbed.results.measures.parts import responses
from testbed.results.measures.sessions import write_sessions
from testbed.results.measures.transit import write_transit
from testbed.results.network_file import describe_network
from testbed.results.partial import ended_part
from testbed.results.plans import check_plans, describe_plan, described_plans
from testbed.results.pooling import pooled
from testbed.results.record import Check, Record
from testbed.results.request_table import write_requests
from testbed.results.summary import summarise
from testbed.scenario import resolved_toml
from testbed.simulator.simulate import simulate

if TYPE_CHECKING:
    from testbed.emulator.windows import Window

log = logging.getLogger(__name__)

WINDOW_RECORD = "record.pickle"
#: Has a strategy's windows emulated elsewhere, and puts their logs in a folder.
Remote: TypeAlias = Callable[[str, Sequence["Window"], Path], list[Record]]


def require_plannable(experiment: Experiment, choice: Choice) -> None:
    error = experiment.scenario.error
    if choice.demand is None:
        raise error(
            ("strategy", "name"),
            f"{choice.name} decides as requests come, so it has no plan. Simulate it, or use --strategy pa.",
        )
    if choice.demand == "observed" and not experiment.requests.warmup:
        raise error(
            ("strategy", "demand"),
            "observed demand with no warm-up leaves nothing to plan for. Give workload.warmup, "
            "or plan for all the requests with --set strategy.demand=known.",
        )


def plan_job(
    experiment: Experiment, choice: Choice, folder: Path, watch: Watch = REAL_TIME
) -> dict[str, Any]:
    """Returns the plan, without its long lists."""
    planning = planning_for(experiment, choice)
    assert planning
    plans = PlanFollower(planning, experiment.network, experiment.catalogue, watch)
    with refusal_as_input_error(experiment, choice):
        plans.start()
    plan = describe_plan(experiment, choice, plans.epochs[0])
    plan["notes"] = list(plan_notes(experiment, choice, plans.epochs))
    with _new_results(experiment, choice, [(0, plan)], folder):
        return {key: value for key, value in plan.items() if key not in ("placement", "routes", "link_loads")}


def run_job(
    experiment: Experiment,
    choice: Choice,
    folder: Path,
    progress: Progress,
    verbose: bool,
    remote: Remote | None = None,
) -> dict[str, Any]:
    """Returns the summary. Ctrl-C or SIGTERM takes effect once what was measured has been written."""
    from testbed.emulator.attempts import emulate_until_valid
    from testbed.emulator.interruption import Interruption
    from testbed.emulator.windows import forecast, is_forecast, windows_of

    with Interruption() as interruption, refusal_as_input_error(experiment, choice):
        windows, spare = windows_of(experiment, choice.name, progress), folders.spare_folder(folder)
        logs = folders.fresh_logs(spare)
        if is_forecast(experiment):
            log.warning("%s", forecast(windows, choice.name))
        records = remote(choice.name, windows, logs) if remote else []
        while len(records) < len(windows) and not interruption.pending:
            own_logs, window = window_logs(logs, len(records), len(windows)), windows[len(records)]
            # What one window needed, the next is likely to.
            window = (
                replace(window, slowdown=cast(float, records[-1].extras["slowdown"])) if records else window
            )
            try:
                records.append(
                    emulate_until_valid(experiment, choice, own_logs, window, progress, verbose, interruption)
                )
            except EmulatorError:
                if not (records and interruption.pending):
                    raise
        record = records[0]
        if (keys := experiment.scenario.emulator) and keys.window_s:
            record = pooled(
                records,
                [each.simulated for each in windows],
                experiment.catalogue.files,
                experiment.network.origin,
            )
        if len(records) < len(windows):
            detail = f"interrupted after {len(records)} of {len(windows)} windows. Run it again to the end"
            checks = [*record.checks, Check("windows", False, detail)]
            record = replace(record, checks=checks, extras={**record.extras, "partial": True})
        if record.ended is None and len(records) == len(windows):
            checks = [
                replace(each, detail=each.detail.replace(str(spare), str(folder))) for each in record.checks
            ]
            summary = save(experiment, choice, replace(record, checks=checks), folder)
            folders.take_logs(folder, spare)
        else:
            summary = save(experiment, choice, record, spare)
            kept = f", and the earlier ones in {folder} are kept" * (spare != folder)
            log.warning(
                "Interrupted. Partial results, of %d requests, are in %s%s", summary["requests"], spare, kept
            )
    return summary


def window_logs(logs: Path, index: int, windows: int) -> Path:
    return logs if windows == 1 else logs / f"window-{index + 1}"


def window_job(experiment: Experiment, choice: Choice, folder: Path, window: "Window") -> None:
    """One window of a run, for the machine that pools them."""
    from testbed.emulator.attempts import emulate_until_valid

    with refusal_as_input_error(experiment, choice):
        record = emulate_until_valid(experiment, choice, folders.fresh_logs(folder), window)
    (folder / WINDOW_RECORD).write_bytes(pickle.dumps(record))


def simulate_job(
    experiment: Experiment,
    choice: Choice,
    folder: Path,
    progress: Progress,
    instant: bool,
    requests: bool = True,
) -> dict[str, Any]:
    """Returns the summary."""
    with refusal_as_input_error(experiment, choice):
        record = simulate(experiment, choice, instant, progress)
    return save(experiment, choice, record, folder, requests)


def save(
    experiment: Experiment, choice: Choice, record: Record, folder: Path, requests: bool = True
) -> dict[str, Any]:
    plans = described_plans(experiment, choice, record.epochs)
    if record.epochs:
        violations = [epoch.evaluation.violations for epoch in record.epochs]
        record = replace(record, checks=[*record.checks, check_plans(violations)])
    if record.ended is not None:
        experiment = ended_part(experiment, record.ended)
    summary = summarise(experiment, choice, record) | ({} if requests else {"no_requests": True})
    with _new_results(experiment, choice, plans, folder) as new:
        if requests:
            write_requests(new / folders.REQUESTS, experiment, responses(experiment, record))
        if record.sessions:
            write_sessions(new / folders.SESSIONS, experiment, record.sessions)
        if record.link_use:
            write_link_use(new / folders.LINK_USE, experiment.network, record.link_use)
        if record.transit:
            write_transit(new / folders.TRANSIT, record.transit)
        folders.write_json(new / folders.SUMMARY, summary)
    return summary


@contextmanager
def _new_results(
    experiment: Experiment, choice: Choice, plans: Iterable[tuple[int, dict[str, Any]]], folder: Path
) -> Iterator[Path]:
    """Write what every command leaves, and yield the place for the rest."""
    with folders.replacing(folder) as new:
        (new / folders.SCENARIO).write_text(resolved_toml(experiment.scenario, choice.name), encoding="utf-8")
        record_plugins(new)
        if experiment.inputs:
            folders.write_json(new / inputs.RECORD, inputs.record_for(experiment.inputs, folder))
        folders.write_json(new / folders.NETWORK, describe_network(experiment))
        for epoch, plan in plans:
            folders.write_json(new / (f"plan-{epoch}.json" if epoch else "plan.json"), plan)
        yield new


@contextmanager
def refusal_as_input_error(experiment: Experiment, choice: Choice) -> Iterator[None]:
    try:
        yield
    except NotApplicableError as error:
        raise experiment.scenario.error(
            ("strategy",), f"{choice.name} cannot be used here: {error}"
        ) from None
