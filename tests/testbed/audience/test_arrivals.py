"""The daily cycle and new releases, against their definitions and the published figures."""

import tomllib
from importlib import resources

import numpy as np
import pytest

from solvers.planning.day import DAY_S
from testbed.errors import InputError
from testbed.scenario import load_scenario, resolved_toml
from testbed.workload import build_workload
from tests.scenarios import experiment_of, link, write_scenario

LINKS = [link("origin", "a"), link("origin", "b")]
WEIGHTS = [0, 1, 2, 3] * 6
RELEASES = {"every": "8h", "share": 0.4, "half_life": "3d"}
METRO = resources.files("testbed") / "starters" / "metro.toml"


def workload_of(tmp_path, **keys):
    path = write_scenario(tmp_path, LINKS, catalogue={"objects": 500, "size": "1MB"}, workload=keys)
    return build_workload(load_scenario(path))


def by_hour(time_s):
    return np.bincount((time_s // 3600 % 24).astype(int), minlength=24)


@pytest.mark.parametrize("warmup", [0, "5h", 7000])
def test_each_hour_has_its_weight_from_the_clock_on_and_the_rate_stays_the_mean(tmp_path, warmup):
    workload = workload_of(tmp_path, rate=1, duration="2d", daily=WEIGHTS, clock="18:00", warmup=warmup)
    (since_s, until_s), requests = workload.continuation.span_s, workload.requests
    time_s = requests.time_s[requests.measured]
    assert until_s - since_s == pytest.approx(2 * DAY_S)
    assert since_s <= time_s[0] < time_s[-1] <= until_s
    counts = by_hour(time_s - since_s + 18 * 3600)
    assert counts == pytest.approx(np.array(WEIGHTS) / 1.5 * 7200, rel=0.05)
    known = workload.true_demand.between(since_s + 3600, since_s + 7200).sum()
    assert known == pytest.approx(WEIGHTS[19] / 1.5)


def test_the_warm_up_and_the_cooldown_follow_the_day_too(tmp_path):
    more = workload_of(tmp_path, rate=1, duration="1h", daily=WEIGHTS, clock="3:00").continuation
    for requests in (more.earlier(DAY_S), more.later(DAY_S)):
        assert by_hour(requests.time_s + 3 * 3600) == pytest.approx(np.array(WEIGHTS) * 2400, rel=0.08, abs=3)


def test_a_duration_has_the_requests_that_a_count_would(tmp_path):
    timed = workload_of(tmp_path, rate=2, duration="10min").requests
    counted = workload_of(tmp_path, rate=2, requests=len(timed) + 1).requests
    assert timed.time_s.tolist() == counted.time_s[:-1].tolist()
    assert timed.time_s[-1] < 600 < counted.time_s[-1]


@pytest.mark.parametrize("releases", [RELEASES, {"every": "5d", "share": 0.1, "half_life": "6h"}])
def test_releases_take_their_share_from_their_day_on_as_known_demand_says(tmp_path, releases):
    workload = workload_of(tmp_path, rate=0.2, duration="20d", daily="evening", releases=releases)
    requests, demand = workload.requests, workload.true_demand
    new = requests.obj >= 500
    assert new.mean() == pytest.approx(releases["share"], abs=0.005)
    assert (requests.time_s[new] >= demand.releases.times_s[requests.obj[new] - 500]).all()
    for start_s in (4.6 * DAY_S, 15.1 * DAY_S):
        within = (requests.time_s >= start_s) & (requests.time_s < start_s + DAY_S)
        counts = np.bincount(requests.obj[within], minlength=len(workload.catalogue))
        expected = demand.between(start_s, start_s + DAY_S).sum(axis=0) * DAY_S
        assert (abs(counts - expected) < 5 * np.sqrt(expected) + 2).all()
    assert workload.catalogue_bytes == 500 * 10**6


def test_a_release_halves_in_its_half_life_and_crowds_differ(tmp_path):
    demand = workload_of(tmp_path, rate=0.01, duration="60d", releases=RELEASES).true_demand
    days = np.array([demand.between(day * DAY_S, (day + 1) * DAY_S).sum(axis=0)[500:] for day in range(59)])
    born = np.ceil(demand.releases.times_s / DAY_S).astype(int)
    own = np.flatnonzero((born >= 0) & (born < 55))
    assert np.median(days[born[own] + 3, own] / days[born[own], own]) == pytest.approx(0.5, rel=0.08)
    assert np.log(days[born[own], own]).std() == pytest.approx(1, rel=0.2)


def test_the_metro_example_has_the_published_peak_concentration_and_fade(tmp_path):
    (path := tmp_path / "metro.toml").write_bytes(METRO.read_bytes())
    workload = build_workload(load_scenario(path, ["workload.duration=182d", "workload.rate=0.1"]))
    on_demand = workload.requests.obj < workload.videos.channels.first
    time_s, title = workload.requests.time_s[on_demand], workload.requests.obj[on_demand]
    assert by_hour(time_s).max() / by_hour(time_s).mean() == pytest.approx(1.8, rel=0.1)
    hours = np.sort(np.bincount(title, workload.videos.duration_s[title]))[::-1]
    top = [hours[: round(share * len(hours))].sum() / hours.sum() for share in (0.01, 0.05, 0.2)]
    assert top == pytest.approx([0.27, 0.55, 0.86], rel=0.1)
    new, born_s = title >= 4500, workload.true_demand.titles.releases.times_s
    own_s = born_s[title[new] - 4500]
    weeks = np.bincount(
        ((time_s[new] - own_s) // (7 * DAY_S)).astype(int)[(own_s >= 0) & (own_s < 160 * DAY_S)]
    )
    assert weeks[2] / weeks[1] == pytest.approx(0.53, rel=0.1)


def test_the_keys_are_stored_as_they_were_meant(tmp_path):
    (path := tmp_path / "metro.toml").write_bytes(METRO.read_bytes())
    scenario = load_scenario(path, ["workload.clock=6:30", "workload.requests=50"])
    path.write_text(stored := resolved_toml(scenario, "lce"))
    assert tomllib.loads(stored)["workload"].items() >= {"clock": "06:30", "requests": 50}.items()
    assert resolved_toml(load_scenario(path), "lce") == stored


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"daily": [1] * 23}, "daily: a list of 23 is no daily cycle"),
        ({"daily": [0] * 24}, "is no daily cycle"),
        ({"daily": [-1] + [1] * 23}, "workload.daily.0: -1 is not allowed"),
        ({"clock": "6pm"}, "not a time of day"),
        ({"duration": "1h", "requests": 5}, "workload.duration takes the place of this"),
        ({"duration": "1ms"}, "no request falls in it"),
        ({"duration": "300d", "rate": 1000}, "more than 100,000,000 requests"),
        ({"releases": {"every": "1s"}}, "new titles, and at most"),
    ],
)
def test_bad_keys_are_named(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        experiment_of(tmp_path, LINKS, workload=keys)
