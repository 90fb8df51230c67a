import numpy as np
import pytest
from scipy import stats

from testbed.errors import InputError
from tests.testbed.scenarios import build, replay


def sizes(folder, written, *overrides, objects=20000):
    experiment = build(folder, f"catalogue.objects={objects}", f"catalogue.size={written}", *overrides)
    return experiment.catalogue.size_bytes


@pytest.mark.parametrize(
    ("keys", "oracle", "least", "most"),
    [
        ('kind="lognormal",median="1MB",sigma=0.5', stats.lognorm(0.5, scale=1e6), 0, np.inf),
        ('kind="lognormal",mean="1MB"', stats.lognorm(1, scale=1e6 / stats.lognorm(1).mean()), 0, np.inf),
        ('kind="lognormal",median="1MB",min="500kB",max="3MB"', stats.lognorm(1, scale=1e6), 5e5, 3e6),
        ('kind="pareto",min="1MB",shape=2', stats.pareto(2, scale=1e6), 1e6, np.inf),
        ('kind="pareto",min="1MB",max="4MB"', stats.pareto(1.2, scale=1e6), 1e6, 4e6),
        ('kind="uniform",min="1MB",max="4MB"', stats.uniform(1e6, 3e6), 1e6, 4e6),
    ],
)
def test_sizes_follow_their_distribution(tmp_path, keys, oracle, least, most):
    drawn = sizes(tmp_path, f"{{{keys}}}")
    assert least <= drawn.min() <= drawn.max() <= most
    low, high = oracle.cdf([least, most])
    assert stats.kstest(drawn, lambda size: (oracle.cdf(size) - low) / (high - low)).pvalue > 0.001


def test_a_list_is_cycled_and_scaled(tmp_path):
    assert sizes(tmp_path, '["1kB","3kB"]', "scale=0.1", objects=5).tolist() == [100, 300, 100, 300, 100]


def test_a_choice_follows_its_weights(tmp_path):
    drawn = sizes(tmp_path, '{kind="choice",values=["1B","2B","3B"],weights=[3,0,1]}')
    assert np.bincount(drawn) / len(drawn) == pytest.approx([0, 0.75, 0, 0.25], abs=0.01)


def test_sizes_and_bitrates_have_streams_of_their_own(tmp_path):
    size = 'catalogue.size={kind="uniform",min="1kB",max="2kB"}'
    both = build(tmp_path, size, 'catalogue.bitrate={kind="uniform",min="1kbit",max="2kbit"}')
    assert np.array_equal(both.requests.obj, build(tmp_path).requests.obj)
    more = build(tmp_path, size, "catalogue.objects=300")
    assert np.array_equal(both.catalogue.size_bytes, more.catalogue.size_bytes[:200])
    assert abs(np.corrcoef(both.catalogue.size_bytes, both.catalogue.bitrate_bps)[0, 1]) < 0.25


def test_a_traces_objects_take_the_bitrates(tmp_path):
    experiment = replay(tmp_path, ["0,A,1", "1,B,1"], 'catalogue.bitrate=["1Mbit","2Mbit"]', "scale=2")
    assert experiment.catalogue.bitrate_bps.tolist() == [1e6, 2e6]


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ("[]", "catalogue.size .*empty"),
        ('["1kB",5]', "catalogue.size.1 .*no unit"),
        ('{mean="1kB"}', 'catalogue.size.kind .*missing. Choose from "lognormal"'),
        ('{kind="paretto"}', 'catalogue.size.kind .*Did you mean "pareto"'),
        ('{kind="pareto"}', "catalogue.size.min .*missing"),
        ('{kind="pareto",min=0}', "catalogue.size.min .*larger"),
        ('{kind="pareto",min="1kB",shap=2}', 'Did you mean "shape"'),
        ('{kind="pareto",min="1PB",shape=0.1}', "smaller objects"),
        ('{kind="lognormal"}', "either mean or median"),
        ('{kind="lognormal",mean="1kB",median="1kB"}', "either mean or median"),
        ('{kind="lognormal",mean="1Mbit"}', "catalogue.size.mean .*not a unit of size"),
        ('{kind="lognormal",mean="1kB",min="2kB"}', "catalogue.size.min .*Lower"),
        ('{kind="lognormal",mean="1kB",max="2B"}', "catalogue.size.max .*Raise"),
        ('{kind="uniform",min="2kB",max="1kB"}', "catalogue.size.max .*below min"),
        ('{kind="choice",values=["1kB"],weights=[1,2]}', "catalogue.size.weights .*one for each"),
    ],
)
def test_a_mistake_is_refused_by_its_key(tmp_path, written, expected):
    with pytest.raises(InputError, match=expected):
        sizes(tmp_path, written)
