import pickle

import numpy as np
import pytest
from scipy import stats

from testbed.errors import InputError
from testbed.experiment import choose_strategy
from testbed.results.measures.reference import reference_lines
from testbed.workload.generated.synthetic import zipf_popularity
from tests.testbed.scenarios import build

TEXT = """\
network.preset = "tree"
caches.capacity = "10kB"
catalogue = { objects = 50, size = "1kB" }
workload = { kind = "overlap", alpha = 0.9, rate = 4, warmup = 0 }
"""


@pytest.mark.parametrize(("overlap", "common"), [(0, 0), (0.3, 15), (1, 50)])
def test_sites_share_the_common_objects_and_rank_in_their_own_order(tmp_path, overlap, common):
    experiment = build(tmp_path, f"workload.overlap={overlap}", text=TEXT)
    demand = pickle.loads(pickle.dumps(experiment.true_demand)).between()
    assert (demand > 0).sum(axis=0).tolist() == [4] * common + [1] * (4 * (50 - common))
    assert len(experiment.catalogue) == demand.shape[1]
    assert bool(experiment.notes) == (overlap < 1)
    assert not demand[:4].any()
    for row in demand[4:]:
        assert np.sort(row)[:-51:-1] == pytest.approx(zipf_popularity(50, 0.9, 0))
    assert len({tuple(np.argsort(row[row > 0])) for row in demand[4:]}) == 4


def test_common_objects_are_no_more_popular_than_the_rest(tmp_path):
    experiment = build(tmp_path, "network.depth=9", "workload.overlap=0.3", text=TEXT)
    assert experiment.known_demand()[:, :15].sum() / 4 == pytest.approx(0.3, abs=0.03)


def test_requests_follow_the_known_demand(tmp_path):
    experiment = build(tmp_path, "workload.requests=50000", "sites.s5.weight=2", text=TEXT)
    expected = experiment.known_demand() / 4 * 50000
    counts = np.zeros_like(expected)
    np.add.at(counts, (experiment.requests.site, experiment.requests.obj), 1)
    assert not counts[expected == 0].any()
    assert stats.chisquare(counts[expected > 0], expected[expected > 0]).pvalue > 0.001


def test_a_lone_cache_fares_as_under_zipf_if_sizes_are_equal(tmp_path):
    def che(*overrides):
        experiment = build(tmp_path, *overrides, text=TEXT)
        return reference_lines(experiment, choose_strategy(experiment, "local"))["che"]

    assert che() == che("workload.kind=zipf") is not None
    assert che('catalogue.size=["1kB","2kB"]') is None


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        (["workload.overlap=30"], "workload.overlap.*from 0 to 1"),
        (["workload.taste=0.5"], 'workload.taste.*only to kind = "zipf"'),
        (["catalogue.objects=6e6"], "catalogue.objects.*at most 5,000,000"),
        (["catalogue.objects=4e6"], "catalogue.objects.*10,000,000 objects.*raise workload.overlap"),
        (["network.depth=10", "catalogue.objects=1000"], "catalogue.objects.*more overlap"),
    ],
)
def test_a_mistake_is_refused_by_its_key(tmp_path, overrides, expected):
    with pytest.raises(InputError, match=expected):
        choose_strategy(build(tmp_path, *overrides, text=TEXT), "popular")
