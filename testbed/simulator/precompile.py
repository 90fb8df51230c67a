"""`python -m testbed.simulator.precompile` compiles the request path, every model, and `joint`."""

import math
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from solvers.model import Problem
from solvers.placement.joint.building import build_model
from solvers.placement.joint.search import Search
from testbed import native
from testbed.experiment import Experiment, build_experiment, choose_strategy
from testbed.scenario import load_scenario
from testbed.simulator.simulate import run_engine

_SCENARIO = """
network = { links = [{ from = "origin", to = "a", rate = "1Mbit" }] }
caches = { capacity = "1MB" }
catalogue = { objects = 2, size = "100kB" }
workload = { rate = 100, requests = 2 }
"""
_CUT = 'events = [{ at = "0.1s", kind = "cut-link", from = "origin", to = "a" }]'


def _experiment(more: str = "", *overrides: str) -> Experiment:
    with tempfile.TemporaryDirectory() as folder:
        scenario = Path(folder, "scenario.toml")
        scenario.write_text(_SCENARIO + more, encoding="utf-8")
        return build_experiment(load_scenario(scenario, overrides))


def _compile_model(model: str) -> None:
    # The second is for the compiled caches: with the flow model, and with none.
    for more, instant in ((_CUT, False), ("", model == "packets"), ("viewers = {}", False)):
        experiment = _experiment(more, f"simulator.model={model}")
        run_engine(experiment, choose_strategy(experiment, None), instant, compiled_from=0)


def _compile_request_path() -> None:
    try:
        native.build()
    except (ImportError, SystemExit) as error:
        print(f"The request path stays Python, and simulates at half the speed: {error}", file=sys.stderr)


def _compile_joint() -> None:
    from solvers.placement.joint.steps.pricing import Pricing

    experiment = _experiment()
    problem = Problem(experiment.network, experiment.catalogue, experiment.known_demand())
    model = build_model(problem, "latency", on_path=False, links=True, credit=False)
    search = Search(model, 0.0, lambda: math.inf)
    pricing = Pricing(model, search.best, search.prices, search.expired)
    pricing.bound(pricing.settle(1.0), 0.1)


if __name__ == "__main__":
    with ProcessPoolExecutor(3, get_context("spawn")) as pool:
        jobs = [pool.submit(_compile_model, model) for model in ("flows", "packets")]
        for job in [*jobs, pool.submit(_compile_request_path), pool.submit(_compile_joint)]:
            job.result()
