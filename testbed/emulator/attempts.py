"""Emulating a window again: with Reno if CUBIC's clock showed, and with "auto" more slowly if need be."""

import logging
import math
from dataclasses import replace
from pathlib import Path

from testbed.emulator.emulate import TooBusyError, emulate
from testbed.emulator.fidelity.checks import LOAD_DEPENDENT
from testbed.emulator.interruption import Interruption
from testbed.emulator.windows import Window, forecast
from testbed.experiment import Choice, Experiment
from testbed.progress import Progress, silent
from testbed.results.record import Record
from testbed.scenario.keys.emulator import MAX_SLOWDOWN

_RETRIES, _SLOWER = 4, 1.5

log = logging.getLogger(__name__)


def emulate_until_valid(
    experiment: Experiment,
    choice: Choice,
    logs: Path,
    window: Window,
    progress: Progress = silent,
    verbose: bool = False,
    interruption: Interruption | None = None,
) -> Record:
    keys = experiment.scenario.emulator
    retries = _RETRIES if keys and keys.slowdown == "auto" else 0
    while True:
        try:
            record = emulate(experiment, choice, logs, progress, verbose, interruption, window, retries > 0)
        except TooBusyError:
            failed = {"processor"}
        else:
            failed = {each.name for each in record.checks if not each.ok}
            if interruption and interruption.pending:
                return record
        if retries and (behind := sorted(failed & LOAD_DEPENDENT - {"stolen"})):
            slowdown = float(min(math.ceil(_SLOWER * window.slowdown), MAX_SLOWDOWN))
            window, retries = replace(window, slowdown=slowdown), retries - 1
            cause = f"The machine fell behind ({', '.join(behind)})"
        elif "congestion" in failed and record.extras["congestion_control"] == "cubic":
            window = replace(window, algorithm="reno")
            cause = "Queues overflowed, so Reno stands in for CUBIC"
        else:
            return record
        log.warning("%s. %s", cause, forecast([window], choice.name))
