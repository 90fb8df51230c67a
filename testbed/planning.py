"""What the controller and the caches are told of a strategy."""

from controller.epochs import Planning
from solvers.strategy import OnlineStrategy, PlannedStrategy
from testbed.experiment import Choice, Experiment


def planning_for(experiment: Experiment, choice: Choice) -> Planning | None:
    """None for an online strategy."""
    if not isinstance(choice.strategy, PlannedStrategy):
        return None
    settings = experiment.scenario.strategy
    return Planning(
        strategy=choice.strategy,
        demand=experiment.warmup_demand() if choice.demand == "observed" else experiment.true_demand,
        smoothing=settings.smoothing,
        fill_ahead=settings.fill == "ahead",
        epoch_s=choice.epoch_s,
        last_request_s=float(experiment.requests.time_s[-1]),
        buffer_s=experiment.buffer_s,
    )


def cache_rules(experiment: Experiment, choice: Choice) -> OnlineStrategy:
    """What caches decide for themselves. Under a plan, they keep nothing unless told to."""
    if isinstance(choice.strategy, OnlineStrategy):
        return choice.strategy
    rules = OnlineStrategy()
    rules.prepare(experiment.network, experiment.catalogue)
    return rules
