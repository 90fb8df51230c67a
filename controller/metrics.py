"""The controller's figures for Prometheus."""

from collections.abc import Mapping

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from controller.openflow.flows import Flows
from solvers.net.network import Network
from solvers.planning.follower import PlanFollower


def describe(
    network: Network, tables: Mapping[int, Flows], changes: int, plans: PlanFollower | None
) -> list[Metric]:
    flows = GaugeMetricFamily("cachebed_flows", "Flows in a site's switch", labels=["site"])
    for site, table in sorted(tables.items()):
        flows.add_metric([network.sites[site].name], len(table))
    metrics: list[Metric] = [
        flows,
        CounterMetricFamily("cachebed_flow_changes", "Flows added, replaced or removed", changes),
        CounterMetricFamily("cachebed_plans", "Plans made", plans.made if plans else 0),
    ]
    if plans and (last := plans.plan):
        metrics += [
            GaugeMetricFamily("cachebed_plan_copies", "Copies in the last plan", int(last.placement.sum())),
            GaugeMetricFamily("cachebed_plan_routes", "Routes in the last plan", len(last.routes)),
            GaugeMetricFamily(
                "cachebed_plan_solve_seconds", "Time taken to make the last plan", plans.epochs[-1].solve_s
            ),
        ]
    return metrics
