"""SANS and MAWS."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from testbed.errors import InputError
from testbed.experiment import choose_strategy
from testbed.workload.generated.choices import UNCHOSEN, Rows, choose_distinct
from testbed.workload.generated.population import associate, befriend
from testbed.workload.generated.synthetic import zipf_popularity
from tests.testbed.scenarios import build

TEXT = """\
network = { preset = "star", sites = 20 }
caches.capacity = "5kB"
catalogue = { objects = 100, size = "1kB" }
"""


def users(folder, kind, *overrides, **keys):
    settings = (f"workload.{key}={value}" for key, value in {"kind": kind, "warmup": 0, **keys}.items())
    return build(folder, *settings, *overrides, text=TEXT)


def counts(experiment, period, period_s=60):
    requests = experiment.requests
    inside = requests.time_s // period_s == period
    table = np.zeros((len(experiment.network.sites), len(experiment.catalogue)))
    np.add.at(table, (requests.site[inside], requests.obj[inside]), 1)
    return table


@pytest.mark.parametrize("kind", ["sans", "maws"])
@pytest.mark.parametrize("scale", [1, 0.0137])
def test_a_periods_demand_is_exactly_its_requests(tmp_path, kind, scale):
    experiment = users(tmp_path, kind, f"scale={scale}", periods=8)
    period_s = choose_strategy(experiment, "popular").epoch_s
    assert period_s == 60 * scale
    assert (np.diff(experiment.requests.time_s) >= 0).all()
    demand = pickle.loads(pickle.dumps(experiment.true_demand))
    tables = [counts(experiment, period, period_s) for period in range(8)]
    assert sum(tables).sum() == len(experiment.requests)
    for period, table in enumerate(tables):
        start_s = period * period_s
        assert np.array_equal(demand.between(start_s, start_s + period_s), table / period_s)
        assert np.array_equal(demand.between(start_s, start_s), table / period_s)
    straddling = demand.between(1.75 * period_s, 2.5 * period_s)
    np.testing.assert_allclose(straddling * period_s, (tables[1] + 2 * tables[2]) / 3)
    np.testing.assert_allclose(demand.between() * period_s, sum(tables) / 8)
    assert np.array_equal(demand.between(1e6), tables[-1] / period_s)


def test_a_written_epoch_comes_before_the_period(tmp_path):
    experiment = users(tmp_path, "sans", "strategy.epoch=7s")
    assert experiment.epoch_s == choose_strategy(experiment, "popular").epoch_s == 7


@pytest.mark.parametrize(("alpha", "objects"), [(0.8, 100), (100, 100), (0.8, 10)])
def test_a_sites_only_user_asks_for_no_object_twice(tmp_path, alpha, objects):
    sizes = ("network.sites=500", f"catalogue.objects={objects}")
    experiment = users(tmp_path, "sans", *sizes, users=500, alpha=alpha, churn=0.5)
    for period in range(3):
        table = counts(experiment, period)[2:]
        assert table.max() == 1
        assert table.sum(axis=1).min() >= 1
        assert table.sum(axis=1).mean() == pytest.approx(10, abs=0.7)


def test_users_follow_the_weights_and_objects_the_law(tmp_path):
    keys = {"users": 44000, "items": 1, "alpha": 1.1, "q": 2}
    table = counts(users(tmp_path, "sans", "sites.s1.weight=3", **keys), 0)
    assert table.sum(axis=1).tolist() == [0, 0, 6000, *[2000] * 19]
    assert stats.chisquare(table.sum(axis=0), 44000 * zipf_popularity(100, 1.1, 2)).pvalue > 0.001


@pytest.mark.parametrize("kind", ["sans", "maws"])
@pytest.mark.parametrize("churn", [0, 0.05, 0.4])
def test_churn_replaces_its_share_of_the_requests(tmp_path, kind, churn):
    keys = {"users": 1000, "alpha": 0, "locality": 0, "churn": churn}
    experiment = users(tmp_path, kind, "catalogue.objects=50000", **keys)
    before, after = counts(experiment, 1), counts(experiment, 2)
    assert np.array_equal(before.sum(axis=1), after.sum(axis=1))
    assert (after - before).clip(0).sum() / before.sum() == pytest.approx(churn, rel=0.15)


def test_each_friend_asks_for_each_shared_object(tmp_path):
    keys = {"users": 50, "items": 1, "shares": 2, "friends": 7, "alpha": 0, "locality": 0}
    asked = counts(users(tmp_path, "maws", "catalogue.objects=300000", **keys), 0).sum(axis=0)
    assert sorted(asked[asked > 0]) == [1] * 50 + [7] * 100


@pytest.mark.parametrize("locality", [0.3, 1])
def test_locality_draws_on_a_few_objects_at_each_site(tmp_path, locality):
    keys = {"users": 10000, "items": 1, "alpha": 0, "locality": locality}
    table = counts(users(tmp_path, "sans", "catalogue.objects=10000", **keys), 0)[2:]
    assert table.max(axis=1).sum() / table.sum() == pytest.approx(locality, abs=0.02)
    assert len(set(table.argmax(axis=1))) > 15


@pytest.mark.parametrize("locality", [0, 0.7, 1])
def test_friends_share_a_site_as_often_as_locality_says(locality):
    uniform = np.random.default_rng(1).random
    where = associate(10000, 2, np.ones(200), uniform)
    visits = np.zeros((10000, 200), dtype=bool)
    visits[where.rows.owner, where.site] = True
    assert set(visits.sum(axis=1)) == {1, 2, 3}
    assert visits.sum() == len(where.site) == pytest.approx(20000, rel=0.02)
    friends = befriend(where, 3, locality, uniform)
    assert all(len({user, *row}) == 4 for user, row in enumerate(friends.tolist()))
    assert (visits[friends] & visits[:, np.newaxis]).any(axis=2).mean() == pytest.approx(locality, abs=0.03)


@given(st.lists(st.integers(0, 6), min_size=1), st.integers(-1, 5), st.integers(0, 99))
def test_choices_are_distinct_even_if_the_draws_are_not(count, highest, seed):
    rows, rng = Rows.of(np.array(count)), np.random.default_rng(seed)
    kept = rng.random(len(rows)) < 0.5
    chosen = np.where(kept, 5 - rows.place(), UNCHOSEN)
    choose_distinct(rows, chosen, 6, lambda waiting: rng.integers(-1, highest + 1, len(waiting)))
    assert np.array_equal(chosen[kept], 5 - rows.place()[kept])
    assert set(chosen) <= set(range(6))
    assert len(set(zip(rows.owner, chosen, strict=True))) == len(rows)


def test_more_periods_leave_the_first_as_they_were_and_add_little_to_the_demand(tmp_path):
    short, long = (users(tmp_path, "maws", periods=periods) for periods in (2, 20))
    assert np.array_equal(long.requests.obj[: len(short.requests)], short.requests.obj)
    assert len(pickle.dumps(long.true_demand)) < len(pickle.dumps(long.requests)) / 5
    assert not np.array_equal(counts(users(tmp_path, "maws", "seed=2"), 0), counts(short, 0))


@pytest.mark.parametrize(
    ("kind", "keys", "expected"),
    [
        ("sans", {"friends": 2}, 'workload.friends.*only to kind = "maws"'),
        ("sans", {"rate": 2}, 'workload.rate.*only to kind = "zipf" or "overlap"'),
        ("zipf", {"churn": 0.1}, 'workload.churn.*only to kind = "sans" or "maws"'),
        ("sans", {"churn": 5}, "workload.churn.*from 0 to 1"),
        ("sans", {"period": 0}, "workload.period.*larger"),
        ("sans", {"items": 101}, "workload.items.*number of objects. Set it to 100 or less"),
        ("maws", {"shares": 101}, "workload.shares.*number of objects"),
        ("maws", {"associations": 21}, "workload.associations.*sites with viewers. Set it to 20"),
        ("maws", {"users": 3}, "workload.friends.*other users. Set it to 2"),
        ("maws", {"users": 10**6}, "workload.users.*19 requests a period each"),
        ("maws", {"users": 10**5, "shares": 0, "friends": 999}, "workload.users.*999 friends each"),
        ("sans", {"users": 20000, "items": 1, "periods": 10000}, "workload.periods.*at most 5,000"),
        ("sans", {"items": 1, "warmup": 600}, "workload.warmup.*none of the 600 requests"),
    ],
)
def test_a_mistake_is_refused_by_its_key(tmp_path, kind, keys, expected):
    with pytest.raises(InputError, match=expected):
        users(tmp_path, kind, **keys)
