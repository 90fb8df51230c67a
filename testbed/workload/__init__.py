"""Workloads: the catalogue and the request list that a scenario describes, with `scale` applied."""

from testbed.scenario.model import OverlapWorkload, RoundsWorkload, Scenario, TraceWorkload, ZipfWorkload
from testbed.workload.base import Workload
from testbed.workload.folder import folder_workload
from testbed.workload.overlap import overlap_workload
from testbed.workload.replay import replay_workload
from testbed.workload.rounds import rounds_workload
from testbed.workload.synthetic import zipf_workload
from testbed.workload.users import users_workload

__all__ = ["Workload", "build_workload"]


def build_workload(scenario: Scenario) -> Workload:
    return _by_kind(scenario) if scenario.catalogue.folder is None else folder_workload(scenario, _by_kind)


def _by_kind(scenario: Scenario) -> Workload:
    section = scenario.workload
    if isinstance(section, TraceWorkload):
        return replay_workload(scenario, section)
    if isinstance(section, ZipfWorkload):
        return zipf_workload(scenario, section)
    if isinstance(section, OverlapWorkload):
        return overlap_workload(scenario, section)
    if isinstance(section, RoundsWorkload):
        return rounds_workload(scenario, section)
    return users_workload(scenario, section)
