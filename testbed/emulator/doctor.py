"""Finds out, by trying, whether and how this machine can emulate."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from testbed.emulator.emulate import emulate
from testbed.emulator.sandbox import require_namespaces, require_programs
from testbed.errors import EmulatorError
from testbed.experiment import build_experiment, choose_strategy
from testbed.results.record import Check
from testbed.scenario import load_scenario

_TRIAL = """
[network]
origin = "origin"
links = [{ from = "origin", to = "cache", rate = "20Mbit", delay = "1ms" }]
[caches]
capacity = "1MB"
[catalogue]
objects = 1
size = "100kB"
[workload]
rate = 100
requests = 1
"""


def examine() -> Iterator[Check]:
    """One finding after another, up to the first that fails."""
    name = "programs"
    try:
        require_programs()
        yield Check(name, True, "Mininet, Open vSwitch, tc and their helpers are installed")
        name = "namespaces"
        require_namespaces()
        yield Check(name, True, "this user may make a sandbox")
        name = "trial run"
        yield from _trial_run()
    except EmulatorError as error:
        yield Check(name, False, str(error))


def _trial_run() -> Iterator[Check]:
    with tempfile.TemporaryDirectory(prefix="cachebed-doctor-") as folder:
        scenario = Path(folder, "trial.toml")
        scenario.write_text(_TRIAL)
        experiment = build_experiment(load_scenario(scenario))
        record = emulate(experiment, choose_strategy(experiment, "local"), Path(folder, "logs"))
    found = record.extras
    yield Check(
        "switching", True, f"Open vSwitch {record.versions['openvswitch']}, {found['datapath']} datapath"
    )
    yield Check("delay and loss", True, str(found["delay"]))
    yield Check("congestion control", True, str(found["congestion_control"]))
    # One late request says only that the machine is busy.
    faults = [check.detail for check in record.checks if not check.ok and check.name != "lateness"]
    if found["failures"]:
        yield Check("trial run", False, f"the request failed: {found['failures']}")
    elif faults:
        yield Check("trial run", False, "; ".join(faults))
    else:
        yield Check("trial run", True, f"booted two sites in {record.setup_s:.1f} s and fetched an object")
