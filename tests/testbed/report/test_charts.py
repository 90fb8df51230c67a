"""The numbers behind the figures."""

import numpy as np
import pytest

from solvers.net.network import Link, Network, Site
from testbed.experiment import choose_strategy
from testbed.jobs import plan_job
from testbed.report.agreement import _predicted
from testbed.report.digest import digest
from testbed.report.entries import read_entries
from testbed.report.loads import link_loads
from testbed.report.network_map import _busiest_part
from testbed.report.placement_map import _chart
from tests.scenarios import experiment_of, link
from tests.testbed.report.conftest import simulated

LINE = [link("origin", "a", "8Mbit"), link("a", "b", "4Mbit")]


def loads_in(folder):
    [entry] = read_entries([folder])
    return link_loads(entry, entry.result.network().network).mean


def test_the_cdf_and_timeline_agree_with_the_summary(results):
    [entry] = read_entries([results / "pa"])
    found, summary = digest(entry), entry.summary
    assert found.started[-1] == summary["completed"] < 1
    assert np.median(found.startup_s) == pytest.approx(summary["startup_s"]["p50"], abs=1e-6)
    counts = np.histogram(entry.result.requests()["time_s"], found.edges_s)[0]
    assert np.average(found.byte_hit_rate, weights=counts) == pytest.approx(summary["byte_hit_rate"])
    assert not found.not_completed[found.edges_s[1:] < 3.5].any()


def test_loads_are_estimated_for_each_direction(tmp_path):
    trace = [(0, "a", "X", 100_000), (5, "b", "Y", 300_000), (10, "a", "Y", 300_000)]
    simulated(
        experiment_of(tmp_path, LINE, trace, strategy={"leave_copies": False}),
        "nearest",
        tmp_path,
        instant=True,
    )
    assert loads_in(tmp_path / "nearest") == pytest.approx([0.04, 0, 0.06, 0.06])


def test_a_plans_loads_follow_from_the_demand(tmp_path):
    experiment = experiment_of(tmp_path, LINE, caches={"capacity": "1kB"})
    (tmp_path / "popular").mkdir()
    plan_job(experiment, choose_strategy(experiment, "popular"), tmp_path / "popular")
    assert loads_in(tmp_path / "popular") == pytest.approx([40 * 160e3 / 8e6, 0, 20 * 160e3 / 4e6, 0])


def test_a_prediction_weighs_each_plan_by_its_requests(tmp_path):
    trace = [(time_s, "a", "X", 1000) for time_s in (0, 1.2, 1.4, 1.6)]
    simulated(
        experiment_of(tmp_path, LINE, trace, strategy={"epoch": "1s"}), "popular", tmp_path, instant=True
    )
    # The first plan knows nothing. After one request, the next is as likely to be for a new object.
    assert _predicted(*read_entries([tmp_path / "popular"]))["byte_hit_rate"] == pytest.approx(0.75 / 2)


def test_a_large_network_is_cut_to_its_busiest_part():
    links = [Link(*ends, 1e6) for site in range(1, 3000) for ends in ((0, site), (site, 0))]
    network = Network([Site(str(site)) for site in range(3000)], links, 0)
    part, chosen = _busiest_part(network, np.arange(len(links), dtype=float))
    assert {site.name for site in part.sites} == {"0", *map(str, range(2881, 3000))}
    assert [part.limit_name(link) for link in range(len(chosen))] == list(map(network.limit_name, chosen))


def test_a_large_placement_is_grouped_without_losing_a_copy(results):
    placement = {"a": [str(rank) for rank in range(1, 100_001)], "b": ["1", "2"]}
    above, axes, _ = _chart(*read_entries([results / "pa"]), placement, "The plan").figure.axes
    copies, edges, _ = above.patches[0].get_data()
    assert copies @ np.diff(edges) == pytest.approx(100_002)
    assert axes.collections[0].get_array().size <= 400
