import numpy as np
import pytest
from scipy import stats

from solvers.arrays.names import RankNames
from testbed.workload.generated.synthetic import zipf_popularity
from testbed.workload.sampling import pick
from tests.testbed.scenarios import build, site_of_each_request


def test_popularity_is_zipf_mandelbrot():
    assert zipf_popularity(3, alpha=1, q=0) == pytest.approx(np.array([6, 3, 2]) / 11)
    assert zipf_popularity(2, alpha=2, q=1) == pytest.approx(np.array([9, 4]) / 13)
    assert zipf_popularity(4, alpha=100, q=1e9) == pytest.approx(0.25)


def test_requests_follow_the_known_demand(tmp_path):
    experiment = build(tmp_path, "workload.requests=100000", "catalogue.objects=20", "sites.a.weight=3")
    requests, demand = experiment.requests, experiment.known_demand()
    assert demand.sum(axis=1) == pytest.approx([0, 0, 2.25, 0.75])
    counts = np.zeros_like(demand)
    np.add.at(counts, (requests.site, requests.obj), 1)
    assert not counts[:2].any()
    assert stats.chisquare(counts[2:].ravel(), demand[2:].ravel() / 3 * len(requests)).pvalue > 0.001
    assert stats.kstest(np.diff(requests.time_s), stats.expon(scale=1 / 3).cdf).pvalue > 0.001


@pytest.mark.parametrize(
    ("override", "changed"),
    [
        ("seed=1", set()),
        ("workload.requests=500", set()),
        ("workload.alpha=1.2", {"obj"}),
        ("sites.a.weight=4", {"site"}),
        ("workload.rate=4", {"time_s"}),
        ("seed=2", {"time_s", "site", "obj"}),
    ],
)
def test_a_setting_changes_only_its_own_stream(tmp_path, override, changed):
    first, second = vars(build(tmp_path).requests), vars(build(tmp_path, override).requests)
    columns = ("time_s", "site", "obj")
    assert {name for name in columns if not np.array_equal(first[name], second[name][:160])} == changed


def test_a_seed_gives_the_same_requests_in_every_release(tmp_path):
    requests = build(tmp_path).requests
    assert requests.time_s[:3] == pytest.approx([0.40025327, 0.46410886, 0.80943267])
    assert requests.site[:6].tolist() == [3, 2, 3, 3, 2, 3]
    assert requests.obj[:6].tolist() == [4, 0, 14, 65, 68, 16]


def test_the_order_of_the_links_does_not_move_requests(tmp_path):
    swapped = build(tmp_path, "network.links.1.to=Zürich", "network.links.2.to=a")
    assert site_of_each_request(swapped) == site_of_each_request(build(tmp_path))


def test_a_weight_of_zero_is_never_picked():
    extremes = np.array([0, np.nextafter(1, 0)])
    assert pick(np.array([0, *[0.1] * 10, 0]), extremes).tolist() == [1, 10]


def test_names_are_ranks():
    assert list(RankNames(3)) == ["1", "2", "3"]
    names = RankNames(10**12)
    assert (len(names), names[np.int64(6)], names[-1], names[1:3]) == (10**12, "7", str(10**12), ["2", "3"])
