"""The part of an experiment that an interrupted run got through."""

from dataclasses import replace

from solvers.model import Ints
from testbed.experiment import Experiment


def ended_part(experiment: Experiment, ended: Ints) -> Experiment:
    """With only the requests at these rising indices, and the demand that all of them came from."""
    whole = experiment.requests
    warmup = int((ended < whole.warmup).sum())
    requests = whole.only(ended, warmup)
    return replace(experiment, arrivals=requests, _true_demand=experiment.title_demand)
