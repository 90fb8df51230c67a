"""What the controller is told of a planned strategy."""

from dataclasses import replace

import numpy as np

from solvers.forecast.fitted import Fitted
from solvers.forecast.history import Forecast
from solvers.model import Requests
from solvers.planning.day import Day
from solvers.planning.epochs import FillWindow, Observed, Planning
from solvers.registry import FORECASTS
from solvers.strategy import PlannedStrategy
from testbed.experiment import Choice, Experiment
from testbed.scenario.keys.workload import PoissonWorkload
from testbed.scenario.model import StrategySection
from testbed.workload.generated.timing import daily_weights


def planning_for(experiment: Experiment, choice: Choice, possible: Requests | None = None) -> Planning | None:
    """None for an online strategy. The sites with viewers are those of the `possible` requests, if given."""
    if not isinstance(choice.strategy, PlannedStrategy):
        return None
    scenario, day, is_observed = experiment.scenario, experiment.clock, choice.demand == "observed"
    if not is_observed and isinstance(scenario.workload, PoissonWorkload):
        day = replace(day, weights=daily_weights(scenario.workload))
    return Planning(
        strategy=choice.strategy,
        demand=_observed(experiment, possible) if is_observed else experiment.true_demand,
        fill_ahead=scenario.strategy.fill == "ahead",
        epoch_s=choice.epoch_s,
        last_request_s=float(experiment.requests.time_s[-1]),
        buffer_s=experiment.buffer_s,
        viewing=experiment.viewing,
        day=day,
        window=_window(scenario.strategy, day, scenario.scale),
        has_own_epoch=experiment.epoch_s is not None,
        has_spare_room=scenario.spare_room == "cache",
        fail_over=bool(experiment.audience and experiment.audience.fallbacks),
    )


def _observed(experiment: Experiment, possible: Requests | None) -> Observed:
    """The warm-up lasts until the first measured request."""
    requests, scenario = experiment.requests, experiment.scenario
    return Observed(
        requests.only(slice(requests.warmup)),
        requests.start_s,
        float(requests.time_s[requests.warmup]) if requests.warmup else 0.0,
        np.flatnonzero(np.bincount((requests if possible is None else possible).site)),
        _forecast(scenario.strategy),
    )


def _forecast(keys: StrategySection) -> Forecast:
    kind = FORECASTS[keys.forecast or "fitted"]
    return Fitted((keys.smoothing,)) if kind is Fitted and keys.smoothing is not None else kind()


def _window(keys: StrategySection, day: Day, scale: float) -> FillWindow | None:
    if keys.fill_window_s is None:
        return None
    start_s, end_s = (each * scale for each in keys.fill_window_s)
    return FillWindow((start_s - day.zero_s) % day.length_s, (end_s - start_s) % day.length_s or day.length_s)
