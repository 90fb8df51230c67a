"""Workloads: the catalogue and the request list that a scenario describes, with `scale` applied."""

from testbed.scenario.model import Scenario, TraceWorkload
from testbed.workload.base import Workload
from testbed.workload.replay import replay_workload
from testbed.workload.synthetic import zipf_workload

__all__ = ["Workload", "build_workload"]


def build_workload(scenario: Scenario) -> Workload:
    if isinstance(scenario.workload, TraceWorkload):
        return replay_workload(scenario, scenario.workload)
    return zipf_workload(scenario, scenario.workload)
