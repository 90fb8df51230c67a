"""plan.json."""

from dataclasses import asdict
from typing import Any

import numpy as np

from controller.epochs import Epoch
from solvers.evaluate import evaluate
from solvers.strategy import PlannedStrategy
from testbed.experiment import Choice, Experiment
from testbed.results.record import FORMAT, Check


def describe_plan(experiment: Experiment, choice: Choice, epoch: Epoch) -> dict[str, Any]:
    """A plan under its users' names, with what the evaluator makes of it."""
    assert isinstance(choice.strategy, PlannedStrategy)
    network, names, plan = experiment.network, experiment.catalogue.names, epoch.plan
    sites = [site.name for site in network.sites]
    capacities = (
        [site.capacity_bytes for site in network.sites] if plan.capacities is None else plan.capacities
    )
    evaluation = evaluate(epoch.problem, plan, choice.strategy.objective_name)
    return {
        "format": FORMAT,
        "strategy": choice.name,
        "demand": choice.demand,
        "start_s": epoch.start_s,
        "epoch_s": epoch.problem.epoch_s,
        "objective": asdict(evaluation.objective),
        "predicted": asdict(evaluation.predicted),
        "feasible": not evaluation.violations,
        "violations": list(evaluation.violations),
        "solve_s": epoch.solve_s,
        "details": dict(plan.details),
        "link_loads": list(evaluation.link_loads),
        "capacities": {sites[site]: int(capacities[site]) for site in network.caches},
        "placement": {
            sites[site]: [names[obj] for obj in np.flatnonzero(plan.placement[site]).tolist()]
            for site in network.caches
        },
        "routes": [
            {"site": sites[site], "object": names[obj], "source": sites[source], "share": share}
            for site, obj, source, share in plan.routes.rows()
        ],
    }


def check_plans(plans: list[dict[str, Any]]) -> Check:
    if violations := [violation for plan in plans for violation in plan["violations"]]:
        mend = "Mend the strategy's solve(): each plan's file lists all of its violations"
        return Check("plans", False, f"{'; '.join(violations[:5])}. {mend}")
    return Check("plans", True, f"{len(plans)} feasible")
