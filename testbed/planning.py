"""What a planned strategy is told."""

from controller.epochs import Planning
from solvers.strategy import PlannedStrategy
from testbed.experiment import Choice, Experiment


def planning_for(experiment: Experiment, choice: Choice) -> Planning | None:
    """None for an online strategy."""
    if not isinstance(choice.strategy, PlannedStrategy):
        return None
    observed = choice.demand == "observed"
    return Planning(
        strategy=choice.strategy,
        demand=experiment.warmup_demand() if observed else experiment.known_demand(),
        observed=observed,
        epoch_s=choice.epoch_s,
        last_request_s=float(experiment.requests.time_s[-1]),
    )
