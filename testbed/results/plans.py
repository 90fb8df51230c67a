"""plan.json."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from solvers.planning.epochs import Epoch
from testbed.experiment import Choice, Experiment
from testbed.results.record import FORMAT, Check

_MOST_FILES = 12


def described_plans(
    experiment: Experiment, choice: Choice, epochs: Sequence[Epoch]
) -> Iterator[tuple[int, dict[str, Any]]]:
    """With their numbers. A plan can take megabytes, so of those at the default epoch only some are."""
    count = len(epochs) if experiment.epoch_s else min(len(epochs), _MOST_FILES)
    spread = set(np.linspace(0, len(epochs) - 1, count).round().tolist())
    for number, epoch in enumerate(epochs):
        if number in spread or epoch.cause == "outage" or epoch.evaluation.violations:
            yield number, describe_plan(experiment, choice, epoch)


def describe_plan(experiment: Experiment, choice: Choice, epoch: Epoch) -> dict[str, Any]:
    """A plan under its users' names, with what the evaluator makes of it."""
    network, names, plan = experiment.network, experiment.catalogue.names, epoch.plan()
    sites = [site.name for site in network.sites]
    capacities = (
        [site.capacity_bytes for site in network.sites] if plan.capacities is None else plan.capacities
    )
    evaluation = epoch.evaluation
    return {
        "format": FORMAT,
        "strategy": choice.name,
        "demand": choice.demand,
        "start_s": epoch.start_s,
        "epoch_s": epoch.length_s,
        "cause": epoch.cause,
        "peak": epoch.peak,
        "objective": asdict(evaluation.objective),
        "predicted": asdict(evaluation.predicted),
        "unseen_share": epoch.unseen_share,
        "empty_share": epoch.empty_share,
        "feasible": not evaluation.violations,
        "violations": list(evaluation.violations),
        "solve_s": epoch.solve_s,
        "inputs": [each.described() for each in experiment.inputs],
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


def check_plans(plans: Sequence[Sequence[str]]) -> Check:
    """Each plan is given by its violations."""
    if violations := [violation for plan in plans for violation in plan]:
        fix = "Fix the strategy's solve(): each plan's file lists all of its violations"
        return Check("plans", False, f"{'; '.join(violations[:5])}. {fix}")
    return Check("plans", True, f"{len(plans)} feasible")
