"""What the controller is told of a planned strategy."""

import numpy as np

from solvers.model import Requests
from solvers.planning.epochs import Observed, Planning
from solvers.strategy import PlannedStrategy
from testbed.experiment import Choice, Experiment


def planning_for(experiment: Experiment, choice: Choice, possible: Requests | None = None) -> Planning | None:
    """None for an online strategy. The sites with viewers are those of the `possible` requests, if given."""
    if not isinstance(choice.strategy, PlannedStrategy):
        return None
    settings = experiment.scenario.strategy
    return Planning(
        strategy=choice.strategy,
        demand=_observed(experiment.requests, possible)
        if choice.demand == "observed"
        else experiment.true_demand,
        smoothing=settings.smoothing,
        fill_ahead=settings.fill == "ahead",
        epoch_s=choice.epoch_s,
        last_request_s=float(experiment.requests.time_s[-1]),
        buffer_s=experiment.buffer_s,
        viewing=experiment.viewing,
    )


def _observed(requests: Requests, possible: Requests | None) -> Observed:
    """The warm-up lasts until the first measured request."""
    warmup = requests.only(slice(requests.warmup))
    viewers = np.flatnonzero(np.bincount((requests if possible is None else possible).site))
    return Observed(
        warmup, float(requests.time_s[requests.warmup]) - requests.start_s, viewers, requests.start_s
    )
