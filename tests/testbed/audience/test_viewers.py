"""Classes, seeks, live channels and fail-over in the simulator."""

from collections import Counter

import numpy as np
import pytest

from solvers.net.frames import PAYLOAD_SHARE
from solvers.registry import STRATEGIES
from testbed.errors import InputError
from testbed.experiment import choose_strategy
from testbed.results.record import DELAYED, ORIGIN
from testbed.results.summary import summarise
from testbed.simulator.simulate import simulate
from tests.scenarios import experiment_of, link
from tests.testbed.simulator.test_faults import event

TREE = [
    link("origin", "top", "1Gbit", delay="20ms"),
    *(link("top", name, "1Gbit", delay="2ms") for name in "ab"),
]
VIDEO = {"objects": 10, "duration": "2min", "segment": "2s", "ladder": ["0.2Mbit", "0.5Mbit", "1Mbit"]}
ACCESS = {"rate": "10Mbit", "delay": "10ms"}
LIVE = VIDEO | {"live": {"channels": 2, "share": 0.5, "latency": "8s"}, "duration": "30s"}
SPREAD = {"kind": "lognormal", "median": "20Mbit", "sigma": 0.5}


def build(tmp_path, viewers, requests=100, catalogue=VIDEO, **more):
    keys = {
        "catalogue": catalogue,
        "viewers": viewers,
        "workload": {"rate": 1, "requests": requests},
        "sites": {"top": {"weight": 0}},
        "caches": {"capacity": "100MB"},
        "simulator": {"model": "flows"},
    }
    return experiment_of(tmp_path, TREE, **keys | more)


def played(experiment, strategy="local", instant=False):
    record = simulate(experiment, choice := choose_strategy(experiment, strategy), instant)
    return summarise(experiment, choice, record), record


def test_classes_have_their_shares_links_and_habits_and_the_rest_are_the_default(tmp_path):
    classes = {
        "Phone": {"share": 0.3, "access": {"rate": SPREAD}, "watch": "10s", "patience": "4s"},
        "tv": {"share": 0.5, "access": {"delay": {"kind": "uniform", "min": 0, "max": "40ms"}}},
    }
    rural = {"match": ["[b-z]"], "viewers": {"access": {"rate": "1Mbit"}, "classes": {"tv": {"share": 0.1}}}}
    sites = {"top": {"weight": 0}, "rural": rural}
    audience = build(tmp_path, {"access": ACCESS, "classes": classes}, 6000, sites=sites).audience
    name = np.array([audience.class_of(each).name for each in range(6000)])
    rate_bps, delay_s = np.array(
        [(own.rate_bps, own.delay_s) for own in map(audience.link_of, range(6000))]
    ).T
    is_rural, is_phone = audience.starts.site == 3, name == "Phone"
    for where, shares in ((~is_rural, [0.3, 0.5, 0.2]), (is_rural, [0.3, 0.1, 0.6])):
        assert [(name[where] == each).mean() for each in (*classes, "default")] == pytest.approx(
            shares, abs=0.03
        )
    assert (rate_bps[~is_phone] == np.where(is_rural, 1e6, 10e6)[~is_phone]).all()
    assert np.median(rate_bps[is_phone]) == pytest.approx(20e6, rel=0.05)
    assert np.log(rate_bps[is_phone]).std() == pytest.approx(0.5, rel=0.07)
    assert np.percentile(delay_s[name == "tv"], [25, 75]) == pytest.approx([0.01, 0.03], rel=0.12)
    assert (audience.watch_s == np.where(is_phone, 10, 120)).all()
    assert (audience.drawn["patience_s"] == np.where(is_phone, 4, np.inf)).all()


def test_each_class_plays_by_its_own_rule_up_to_its_top_bitrate(tmp_path):
    classes = {
        "small": {"share": 0.4, "player": {"abr": "highest", "max_bitrate": "0.6Mbit"}},
        "slow": {"share": 0.2, "access": {"rate": "300kbit"}, "player": {"abr": "lowest"}},
    }
    summary, _ = played(build(tmp_path, {"access": ACCESS, "classes": classes}, player={"abr": "highest"}))
    rates_bps = {name: each["qoe"]["bitrate_bps"] for name, each in summary["classes"].items()}
    assert rates_bps == pytest.approx({"small": 0.5e6, "slow": 0.2e6, "default": 1e6}, rel=0.02)
    assert sum(each["sessions"] for each in summary["classes"].values()) == 100
    [slowest] = summary["slow_starts"]
    assert (slowest["cause"], slowest["where"], slowest["access_bps"]) == ("access link", "slow", 300e3)


def test_a_slow_origin_is_blamed_for_slow_starts_and_the_access_link_is_not(tmp_path):
    slow = [event(0, "set-rate", "origin", "top") | {"rate": "400kbit"}]
    summary, _ = played(build(tmp_path, {"access": ACCESS, "watch": "2s"}, 20, events=slow), "none")
    assert [(each["cause"], each["where"]) for each in summary["slow_starts"]] == [("upstream", "origin")]


def test_classes_share_a_sites_one_link(tmp_path):
    viewers = {"access": {"rate": "1Mbit", "shared": True}, "classes": {"other": {"share": 0.5}}}
    rows = [(0, "a", name, 125_000) for name in range(8)]
    _, record = played(experiment_of(tmp_path, TREE, rows, viewers=viewers, simulator={"model": "flows"}))
    assert len(set(record.sessions.viewer_class)) == 2
    assert record.outcomes.finish_s.max() == pytest.approx(8 / PAYLOAD_SHARE, rel=0.03)


def test_seeks_come_as_often_as_asked_and_are_no_stalls(tmp_path):
    experiment = build(tmp_path, {"access": ACCESS, "seek": "20s", "watch": 0.5}, 300)
    summary, record = played(experiment)
    assert record.sessions.watched_s == pytest.approx(60)
    assert (record.sessions.seeks.mean(), record.sessions.seeks.var()) == pytest.approx((3, 3), rel=0.2)
    assert summary["qoe"]["stall_share"] == 0
    # A round trip at least, and the top rendition's 250 kB and a miss at most.
    assert 0.02 < summary["qoe"]["seek_s"] < 0.3


def test_those_who_resume_begin_anywhere_but_at_the_start(tmp_path):
    experiment = build(tmp_path, {"resume": 0.3, "watch": "2s"}, 2000, player={"max_buffer": "2s"})
    outcomes = played(experiment, instant=True)[1].outcomes
    segment = experiment.audience.videos.layouts.locate(outcomes.obj)[2]
    first = segment[segment >= 0][np.unique(outcomes.session[segment >= 0], return_index=True)[1]]
    assert (first > 0).mean() == pytest.approx(0.3, abs=0.03)
    assert np.percentile(first[first > 0], [10, 50, 90]) == pytest.approx([6, 30, 54], abs=3)


def test_live_viewers_stay_behind_the_edge_and_reload_the_playlist_for_each_new_segment(tmp_path):
    experiment = build(tmp_path, {"access": ACCESS}, 400, LIVE)
    summary, record = played(experiment)
    sessions, outcomes, videos = record.sessions, record.outcomes, experiment.audience.videos
    is_live = sessions.obj >= 10
    assert np.bincount(sessions.obj[is_live] - 10) / 400 == pytest.approx([1 / 3, 1 / 6], abs=0.06)
    assert np.isnan(sessions.live_latency_s[~is_live]).all()
    assert summary["qoe"]["live_latency_s"] == pytest.approx(8 + sessions.startup_s[is_live].mean(), abs=0.15)
    assert summary["qoe"]["stall_share"] == 0
    title, _, segment = videos.layouts.locate(outcomes.obj)
    age_s = (outcomes.time_s - videos.channels.begins_s - 2 * (segment + 1))[(title >= 10) & (segment >= 0)]
    assert 0 <= age_s.min() < age_s.max() < 8
    reloads = (title >= 10) & (segment < 0)
    assert reloads.sum() / is_live.sum() == pytest.approx(30 / 2, abs=2)
    assert set(outcomes.served[reloads].tolist()) == {ORIGIN, DELAYED}


@pytest.mark.parametrize("strategy", STRATEGIES.names())
def test_under_every_strategy_a_cache_fetches_a_live_segment_once_and_stores_none(tmp_path, strategy):
    workload = {
        "rate": 1,
        "requests": 40,
        "daily": "evening",
        "releases": {"every": "10s", "half_life": "20s"},
    }
    viewers = {"access": ACCESS, "seek": "20s", "resume": 0.2, "failover": "2s"}
    experiment = build(tmp_path, viewers, catalogue=LIVE, workload=workload, caches={"capacity": "10GB"})
    summary, record = played(experiment, strategy)
    outcomes, live = record.outcomes, experiment.catalogue.live
    fetched = (
        (outcomes.obj >= live.first_key)
        & (outcomes.served == ORIGIN)
        & ~np.isin(outcomes.obj, list(live.playlists))
    )
    most = np.unique([outcomes.site[fetched], outcomes.obj[fetched]], axis=1, return_counts=True)[1].max()
    assert (most == 1) == (strategy != "none")
    assert max(record.stored, default=0) < live.first_key
    assert summary["qoe"]["failed_share"] == 0


@pytest.mark.parametrize("model", ["flows", "packets"])
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"catalogue": {"objects": 10, "size": "4MB", "bitrate": "1Mbit"}},
        {
            "catalogue": {"objects": 10, "size": "4MB", "bitrate": "1Mbit"},
            "caches": {"capacity": "99MB", "chunk": "1MB"},
        },
    ],
)
def test_viewers_of_a_dead_cache_go_on_from_its_parent_and_then_the_origin(tmp_path, keys, model):
    events = [event(10, "kill-cache", "a"), event(25, "kill-cache", "top")]
    keys = keys | {
        "events": events,
        "player": {"timeout": "5s", "max_buffer": "6s"},
        "simulator": {"model": model},
    }
    viewers = {"access": ACCESS, "watch": "20s"}
    assert played(build(tmp_path, viewers, 40, **keys))[0]["qoe"]["failed_share"] > 0.25
    summary, record = played(build(tmp_path, viewers | {"failover": "2s"}, 40, **keys))
    assert (summary["availability"], summary["qoe"]["stall_share"]) == (1, 0)
    assert record.sessions.watched_s == pytest.approx(20)
    rows = record.outcomes
    at_a = (rows.site == 2) & rows.completed
    assert set(rows.source[at_a & (rows.time_s > 10) & (rows.time_s < 25)].tolist()) == {0, 1}
    assert set(rows.source[at_a & (rows.time_s > 25)].tolist()) == {0}


def test_a_viewer_goes_on_after_the_silence_and_waits_for_the_last_resort(tmp_path):
    links = [link("origin", "a", delay="700ms")]
    keys = {
        "catalogue": {"duration": "2s", "segment": "2s", "ladder": ["4kbit"]},
        "viewers": {"failover": "1s"},
    }
    summary, record = played(experiment_of(tmp_path, links, [(0, "a", "A", 1)], **keys))
    assert record.outcomes.time_s[:2] == pytest.approx([0, 1], abs=0.01)
    assert (summary["served"]["cancelled"], summary["served"]["origin"]) == (1, 2)


def test_the_viewers_of_an_upstream_cache_fail_over_unasked(tmp_path):
    keys = {"events": [event(5, "kill-cache", "a")], "player": {"timeout": "5s"}}
    assert played(build(tmp_path, {"use_upstream_cache": True}, 20, **keys))[0]["qoe"]["failed_share"] == 0


@pytest.mark.parametrize(
    ("viewers", "more", "message"),
    [
        ({"classes": {"a": {"share": 0.7}, "b": {"share": 0.4}}}, {}, "their shares come to 1.1"),
        ({"classes": {"a": {"watch": 0.5}}}, {}, "viewers.classes.a.share: missing"),
        ({"classes": {"a": {"share": 1, "player": {"abr": "bolla"}}}}, {}, 'a.player.abr: .* "bola"'),
        ({"classes": {"a": {"share": 1, "access": {"delay": "1ms"}}}}, {}, "a.access: a link needs a rate"),
        ({}, {"catalogue": LIVE | {"segment": "10s"}}, "latency: a segment appears only once"),
        ({}, {"sites": {"far": {"match": ["c*"]}}}, "matches no site"),
    ],
)
def test_bad_keys_are_named(tmp_path, viewers, more, message):
    with pytest.raises(InputError, match=message):
        build(tmp_path, viewers, **more)


def test_under_a_plan_with_spare_room_a_live_channel_leaves_the_origin_once(tmp_path):
    def live_from_origin(**strategy):
        catalogue = LIVE | {"live": {"channels": 1, "share": 0.5}}
        keys = {"caches": {"capacity": "3MB"}, "strategy": strategy, "player": {"abr": "highest"}}
        experiment = build(tmp_path, {"access": ACCESS}, catalogue=catalogue, **keys)
        summary, record = played(experiment, "joint")
        assert summary["completed"] == 1
        live, outcomes = experiment.catalogue.live, record.outcomes
        fetched = outcomes.obj[(outcomes.served == ORIGIN) & (outcomes.obj >= live.first_key)].tolist()
        return max(Counter(key for key in fetched if key not in live.playlists).values())

    assert (live_from_origin(), live_from_origin(spare_room="cache")) == (2, 1)
