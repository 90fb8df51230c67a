"""A paper's scaled-down example with real bytes, beside its plan and its simulation."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from testbed.experiment import build_experiment, choose_strategy
from testbed.jobs import run_job, simulate_job
from testbed.progress import Progress
from testbed.reproduce.paper import Emulation
from testbed.results.comparison_rows import format_latency
from testbed.results.dotted import field_of
from testbed.results.stored import read_results
from testbed.scenario import load_scenario

MODES = ("simulated", "emulated")


@dataclass(frozen=True)
class Measure:
    """Dotted keys of summary.json and of a plan's `predicted`, and how a value is shown."""

    in_summary: str
    in_plan: str | None
    show: Callable[[float], str]


MEASURES = {
    "byte hit rate": Measure("byte_hit_rate", "byte_hit_rate", "{:.1%}".format),
    "mean hops": Measure("mean_hops", "mean_hops", "{:.2f}".format),
    "bill": Measure("bill.total", "cost", "{:,.0f}".format),
    "mean wait": Measure("wait_s.mean", None, format_latency),
    "mean startup": Measure("startup_s.mean", "startup_s", format_latency),
}


def example_file(name: str) -> Path:
    """A wheel has examples/ inside this package, and a checkout beside it."""
    package = Path(__file__).parents[1]
    packed = package / "examples"
    return (packed if packed.is_dir() else package.parent / "examples") / f"{name}.toml"


def result_folders(emulation: Emulation) -> list[str]:
    return [f"{mode}/{name}" for mode in MODES for name in emulation.strategies]


def emulate_example(
    emulation: Emulation, folder: Path, progress_bar: Callable[[str, int], AbstractContextManager[Progress]]
) -> list[dict[str, Any]]:
    """One entry a strategy, fit for JSON. The whole results go to `result_folders`."""
    experiment = build_experiment(load_scenario(example_file(emulation.example)))
    entries = []
    for name in emulation.strategies:
        simulated, emulated = (folder / mode / name for mode in MODES)
        with progress_bar(name, len(experiment.requests)) as progress:
            measured = run_job(experiment, choose_strategy(experiment, name), emulated, progress, False)
            model = simulate_job(experiment, choose_strategy(experiment, name), simulated, progress, False)
        predicted = (read_results(emulated)[0].first_plan or {}).get("predicted", {})
        measures = {
            label: {
                "planned": predicted.get(MEASURES[label].in_plan),
                "simulated": field_of(model, MEASURES[label].in_summary),
                "measured": field_of(measured, MEASURES[label].in_summary),
            }
            for label in emulation.measures
        }
        failed = [check for check in measured["checks"] if not check["ok"]]
        entries.append(
            {"strategy": name, "measures": measures, "valid": measured["valid"], "failed_checks": failed}
        )
    return entries
