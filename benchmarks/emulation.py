"""What the emulator's benchmarks share: a network of any size, one run, and Markdown rows."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from testbed.emulator.emulate import emulate, spec_for
from testbed.emulator.sandbox.handle import Sandbox
from testbed.emulator.windows import whole
from testbed.experiment import Experiment, choose_strategy
from testbed.progress import Progress, silent
from testbed.results.record import Record
from tests.scenarios import link

FANOUT = 4


def site_name(site: int) -> str:
    return f"s{site}" if site else "origin"


def tree_edges(sites: int) -> list[tuple[int, int]]:
    """A tree with the origin at its root, filled level by level. 21 sites make three whole levels."""
    return [((site - 1) // FANOUT, site) for site in range(1, sites)]


def tree_links(sites: int, rate: str = "20Mbit") -> list[dict[str, Any]]:
    return [link(site_name(parent), site_name(child), rate) for parent, child in tree_edges(sites)]


@contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


def run_once(
    experiment: Experiment, strategy: str, progress: Progress = silent, slowdown: float = 1
) -> Record:
    with scratch() as logs:
        return emulate(
            experiment,
            choose_strategy(experiment, strategy),
            logs,
            progress,
            window=replace(whole(experiment), slowdown=slowdown),
        )


@contextmanager
def booted(experiment: Experiment) -> Iterator[Sandbox]:
    """A shaped network whose caches keep nothing by themselves."""
    with Sandbox(None) as sandbox:
        sandbox.call("boot", spec_for(experiment, choose_strategy(experiment, "none")))
        sandbox.call("shape")
        yield sandbox


def execute(sandbox: Sandbox, site: int | None, *command: object) -> str:
    done = sandbox.call("execute", site, list(map(str, command)))
    if done.returncode:
        raise SystemExit(f"{command[0]} failed: {done.stderr.decode()}")
    return str(done.stdout.decode())


def print_head(*titles: str) -> None:
    print(f"| {' | '.join(titles)} | Verdict |\n" + "| --- " * (len(titles) + 1) + "|")


def print_row(met: bool, *cells: object) -> bool:
    print(f"| {' | '.join(map(str, cells))} | {'met' if met else 'MISSED'} |", flush=True)
    return met
