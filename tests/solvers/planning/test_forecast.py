import numpy as np
import pytest

from solvers.forecast.fitted import Fitted
from solvers.forecast.history import History
from solvers.forecast.reserve import Reserve
from solvers.model import Catalogue, Requests
from solvers.planning.day import DAY_S, Day


def history_of(titles, sites, epoch_s=1.0, viewers=None):
    catalogue = Catalogue([""] * titles, np.full(titles, 1000), np.full(titles, 1e6))
    return History(catalogue, sites, np.array(viewers or range(sites)), Day(), epoch_s)


def requests_of(counts, start_s=0.0, length_s=1.0):
    cells = np.random.default_rng(0).permutation(np.repeat(np.arange(counts.size), counts.ravel()))
    time_s = start_s + np.arange(len(cells)) / max(len(cells), 1) * length_s
    return Requests(time_s, *np.divmod(cells, counts.shape[1]))


def add(history, counts, length_s=1.0):
    requests = requests_of(np.array(counts), history.now_s, length_s)
    history.add(requests, np.ones(len(requests)), history.now_s, history.now_s + length_s)


def zipf(objects, alpha):
    weights = np.arange(1, objects + 1) ** -alpha
    return weights / weights.sum()


def test_it_holds_a_steady_rate_and_follows_a_change():
    history, forecast = history_of(2, 1), Fitted()
    for length_s in (5, 10, 2):
        add(history, [[3 * length_s, 0]], length_s)
        assert forecast.predict(history) == pytest.approx(np.array([[3, 0]]))
    for _ in range(30):
        add(history, [[0, 15]], 5)
    assert forecast.predict(history) == pytest.approx(np.array([[0, 3]]), abs=0.1)


@pytest.mark.parametrize("alpha", [0.0, 0.6, 1.0])
@pytest.mark.parametrize("periods", [8, 20])
def test_it_knows_what_its_favourites_and_unseen_titles_will_get(alpha, periods):
    rng, chances = np.random.default_rng(1), zipf(20_000, alpha)
    history = history_of(len(chances), 4)
    for _ in range(periods):
        add(history, rng.poisson(np.tile(chances * 1000 / 4, (4, 1))))
    rates = Fitted().predict(history)
    shares = rates.sum(axis=0) / 1000
    favourites = np.argsort(-shares)[:1000]
    assert shares[favourites].sum() == pytest.approx(chances[favourites].sum(), abs=0.03)
    assert history.new_share == pytest.approx(chances[~history.asked.any(axis=0)].sum(), abs=0.07)


def test_on_held_out_days_it_foresees_releases_better_than_any_smoothing():
    rng, days, steady = np.random.default_rng(3), 30, 400
    born, size = np.repeat(np.arange(days), 10), rng.lognormal(4, 1, 10 * days)
    history = history_of(steady + len(born), 1)
    forecast, fades = Fitted(), np.array([0.0, 0.5, 0.8, 1.0])[:, None]
    smoothed, weights, errors = np.zeros((len(fades), history.shape[1])), 0.0, 0.0
    for day in range(days):
        truth = np.append(zipf(steady, 0.8) * 2000, np.where(day >= born, size * 0.5 ** (day - born), 0))
        if day >= 10:
            guesses = np.vstack([forecast.predict(history), smoothed / weights])
            errors += np.abs(guesses - truth)[:, history.asked[0]].sum(axis=1)
        add(history, [counts := rng.poisson(truth)])
        smoothed, weights = fades * smoothed + counts, fades * weights + 1
    assert errors[0] < 0.6 * errors[1:].min()


def test_it_learns_the_daily_cycle_and_sees_none_in_noise():
    rng, evening = np.random.default_rng(5), np.where(np.arange(24) >= 18, 300, 50)
    cyclic, flat = history_of(1, 1, 3600.0), history_of(1, 1, 3600.0)
    for hour in range(3 * 24 + 18):
        add(cyclic, [[rng.poisson(evening[hour % 24])]], 3600)
        add(flat, [[rng.poisson(100)]], 3600)
    assert Fitted().predict(cyclic)[0, 0] * 3600 == pytest.approx(300, rel=0.1)
    assert flat.day.peak(0, DAY_S) == 1


@pytest.mark.parametrize("alike", [True, False])
def test_sites_are_pooled_as_far_as_their_tastes_agree(alike):
    rng, chances = np.random.default_rng(2), zipf(500, 0.9)
    truth = np.array([chances if alike else rng.permutation(chances) for _ in range(10)]) * 300
    add(history := history_of(500, 10), counts := rng.poisson(truth))
    rates = Fitted().predict(history)
    raw_error, error = (((each - truth) ** 2).sum() for each in (counts, rates))
    assert error < raw_error * (0.2 if alike else 2)
    assert (rates[:, counts.any(axis=0)] > 0).all()
    assert not rates[:, ~counts.any(axis=0)].any()


def test_a_site_without_viewers_has_no_demand_and_a_quiet_one_has_some():
    add(history := history_of(1, 3, viewers=[0, 1]), [[9], [0], [0]])
    rates = Fitted().predict(history)
    assert rates[0] > rates[1] > rates[2] == 0


def test_long_silence_keeps_the_titles_in_order():
    history, forecast = history_of(3, 2), Fitted()
    add(history, [[2, 5, 0], [0, 2, 0]])
    for _ in range(200):
        add(history, np.zeros((2, 3), int))
        rates = forecast.predict(history).sum(axis=0)
        assert 1 > rates[1] > rates[0] > rates[2] == 0 or history.period_count < 9


@pytest.mark.parametrize("bursts", [True, False])
def test_room_is_kept_from_a_plan_only_if_new_titles_would_hit_in_it(bursts):
    rng, reserve = np.random.default_rng(6), Reserve(np.full(2000, 1000), np.array([100_000]))
    for period in range(10):
        counts = np.append(rng.poisson(zipf(1000, 0.8) * 5000), np.zeros(1000, int))
        counts[1000 + 10 * period :][:10] = 100 * bursts
        reserve.add(requests := requests_of(counts[None]), np.ones(len(requests)))
    share, titles = reserve.choose()
    assert share >= 0.1 if bursts else share < 0.02
    assert not bursts or 1500 in titles
    assert not bursts or 0 not in titles
