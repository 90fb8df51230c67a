"""The three ways to try a strategy, for callers that choose between them by name."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal, TypeAlias

from testbed import jobs
from testbed.experiment import Choice, Experiment, choose_strategies
from testbed.progress import silent
from testbed.results.measures.overload import expected_overload

Mode: TypeAlias = Literal["plan", "simulate", "run"]


def checked_choices(mode: Mode | None, experiment: Experiment, strategies: Sequence[str]) -> list[Choice]:
    """The strategies, after every refusal that needs no solving or booting."""
    choices = choose_strategies(experiment, strategies)
    if mode == "plan":
        for choice in choices:
            jobs.require_plannable(experiment, choice)
    elif mode == "run":
        from testbed.emulator.emulate import require_bootable

        require_bootable(experiment)
    if mode in ("run", None):
        from testbed.emulator.real_programs import require_real_programs

        for choice in choices:
            require_real_programs(experiment, choice, plays=mode == "run")
    return choices


def notes_on(mode: Mode | None, experiment: Experiment, choices: Sequence[Choice]) -> list[str]:
    """What the user should be told before it starts."""
    notes = list(experiment.notes)
    if mode in ("simulate", "run"):
        notes += [note for choice in choices for note in expected_overload(experiment, choice)]
    if mode == "run":
        from testbed.emulator.fidelity.capacity import overload_warnings, remembered

        notes += overload_warnings(experiment, remembered())
    return notes


def perform(
    mode: Mode,
    experiment: Experiment,
    choice: Choice,
    folder: Path,
    instant: bool = False,
    requests: bool = True,
) -> None:
    """Fill one strategy's result folder."""
    if mode == "plan":
        jobs.plan_job(experiment, choice, folder)
    elif mode == "simulate":
        jobs.simulate_job(experiment, choice, folder, silent, instant, requests)
    else:
        jobs.run_job(experiment, choice, folder, silent, verbose=False)
