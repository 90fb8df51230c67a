"""What the commands do with one strategy, up to and including its result folder."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from controller.solving import REAL_TIME, Plans
from solvers.strategy import NotApplicableError, Watch
from testbed.experiment import Choice, Experiment
from testbed.planning import planning_for
from testbed.progress import Progress
from testbed.results import folders
from testbed.results.link_use import write_link_use
from testbed.results.network_file import describe_network
from testbed.results.partial import ended_part
from testbed.results.plans import check_plans, describe_plan
from testbed.results.record import Record
from testbed.results.request_table import write_requests
from testbed.results.summary import summarise
from testbed.scenario import resolved_toml
from testbed.simulator.simulate import simulate

log = logging.getLogger(__name__)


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
    plans = Plans(planning, experiment.network, experiment.catalogue)
    with refusal_as_input_error(experiment, choice):
        plans.start_epoch(watch=watch)
    plan = describe_plan(experiment, choice, plans.epochs[0])
    _begin_folder(experiment, choice, [plan], folder)
    return {key: value for key, value in plan.items() if key not in ("placement", "routes", "link_loads")}


def run_job(
    experiment: Experiment, choice: Choice, folder: Path, progress: Progress, verbose: bool
) -> dict[str, Any]:
    """Returns the summary. Ctrl-C or SIGTERM takes effect once what was measured has been written."""
    from testbed.emulator.emulate import emulate
    from testbed.emulator.interruption import Interruption

    with Interruption() as interruption, refusal_as_input_error(experiment, choice):
        record = emulate(experiment, choice, folders.fresh_logs(folder), progress, verbose, interruption)
        summary = _save(experiment, choice, record, folder)
        if summary["partial"]:
            log.warning(
                "Interrupted. Partial results, of %d requests, are in %s", summary["requests"], folder
            )
    return summary


def simulate_job(
    experiment: Experiment, choice: Choice, folder: Path, progress: Progress, instant: bool
) -> dict[str, Any]:
    """Returns the summary."""
    with refusal_as_input_error(experiment, choice):
        record = simulate(experiment, choice, instant, progress)
    return _save(experiment, choice, record, folder)


def _save(experiment: Experiment, choice: Choice, record: Record, folder: Path) -> dict[str, Any]:
    plans = [describe_plan(experiment, choice, epoch) for epoch in record.epochs]
    if plans:
        record = replace(record, checks=[*record.checks, check_plans(plans)])
    if record.ended is not None:
        experiment = ended_part(experiment, record.ended)
    summary = summarise(experiment, choice, record)
    _begin_folder(experiment, choice, plans, folder)
    write_requests(folder / folders.REQUESTS, experiment, record.outcomes)
    if record.link_use:
        write_link_use(folder / folders.LINK_USE, experiment.network, record.link_use)
    folders.write_json(folder / folders.SUMMARY, summary)
    return summary


def _begin_folder(experiment: Experiment, choice: Choice, plans: list[dict[str, Any]], folder: Path) -> None:
    folders.replace_results(folder, resolved_toml(experiment.scenario, choice.name), plans)
    folders.write_json(folder / folders.NETWORK, describe_network(experiment))


@contextmanager
def refusal_as_input_error(experiment: Experiment, choice: Choice) -> Iterator[None]:
    try:
        yield
    except NotApplicableError as error:
        raise experiment.scenario.error(
            ("strategy",), f"{choice.name} cannot be used here: {error}"
        ) from None
