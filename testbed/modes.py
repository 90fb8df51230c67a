"""The three ways to try a strategy, for callers that choose between them by name."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal, TypeAlias

from testbed import jobs
from testbed.experiment import Choice, Experiment, choose_strategies
from testbed.progress import silent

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
    return choices


def notes_on(mode: Mode | None, experiment: Experiment) -> list[str]:
    """What the user should hear before it starts."""
    if mode != "run":
        return list(experiment.notes)
    from testbed.emulator.capacity import overload_warnings, remembered

    return [*experiment.notes, *overload_warnings(experiment, remembered())]


def perform(mode: Mode, experiment: Experiment, choice: Choice, folder: Path, instant: bool = False) -> None:
    """Fill one strategy's result folder."""
    if mode == "plan":
        jobs.plan_job(experiment, choice, folder)
    elif mode == "simulate":
        jobs.simulate_job(experiment, choice, folder, silent, instant)
    else:
        jobs.run_job(experiment, choice, folder, silent, verbose=False)
