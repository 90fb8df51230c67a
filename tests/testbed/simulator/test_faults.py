import random

import numpy as np
import pytest

from testbed.errors import InputError
from tests.scenarios import experiment_of, link
from tests.testbed.simulator.test_simulate import run, served_from

#: A second's worth, at the default bitrate and over an idle link of the ring alike.
SECOND = 500_000
RATE = "4.19Mbit"
RING = [link("origin", "a", RATE), link("a", "b", RATE), link("b", "c", RATE), link("c", "origin", RATE)]
MODES = {"instant": "off", "flows": "off", "packets": "off", "paced": "wait"}
every_mode = pytest.mark.parametrize("mode", MODES)
timed_modes = pytest.mark.parametrize("mode", ["flows", "packets", "paced"])


def event(at_s, kind, *sites):
    keys = ("from", "to") if len(sites) == 2 else ("site",)
    return {"at": f"{at_s}s", "kind": kind, **dict(zip(keys, sites, strict=False))}


def outcome(folder, mode, trace, *events, strategy="nearest"):
    simulator = {"hit_time": 0, "fetch_time": 0, "model": "packets" if mode == "packets" else "flows"}
    settings = {"strategy": {"admission": MODES[mode]}, "simulator": simulator}
    experiment = experiment_of(folder, RING, trace, events=list(events), **settings)
    summary, record = run(experiment, strategy, mode == "instant")
    pairs = served_from(experiment, record)
    return summary, record.outcomes, [how if how == "failed" else source for how, source in pairs]


@every_mode
def test_a_killed_cache_fails_only_its_own_viewers_and_comes_back_with_its_store(tmp_path, mode):
    trace = [(0, "a", "A", 100), (2, "a", "A", 1), (3, "b", "A", 1), (6, "a", "A", 1)]
    summary, _, sources = outcome(
        tmp_path, mode, trace, event(1, "kill-cache", "a"), event(5, "restart-cache", "a")
    )
    assert sources == ["origin", "failed", "origin", "a"]
    assert summary["availability"] == 0.75
    killed, restarted = summary["events"]
    assert killed == {
        "at_s": 1,
        "kind": "kill-cache",
        "sites": ["a"],
        "requests": 2,
        "availability": 0.5,
        "failed_at": ["a"],
        "recover_s": 1,
    }
    assert (restarted["availability"], restarted["recover_s"]) == (1, 0)


@every_mode
@pytest.mark.parametrize("outage", [["origin-down"], ["cut-link", "origin", "a"]])
def test_with_the_origin_out_of_reach_cached_objects_still_play(tmp_path, mode, outage):
    trace = [(0, "a", "A", 100), (2, "a", "A", 1), (2, "b", "A", 1), (3, "b", "B", 100), (6, "b", "B", 1)]
    events = [
        event(1, "cut-link", "c", "origin"),
        event(1, *outage),
        event(5, "origin-up"),
        event(5, "restore-link", "a", "origin"),
    ]
    summary, _, sources = outcome(tmp_path, mode, trace, *events)
    assert sources == ["origin", "a", "a", "failed", "origin"]
    assert summary["availability"] == 0.8


def test_links_are_charged_only_what_crossed_them_and_against_their_mean_rate(tmp_path):
    trace = [(0, "a", "A", 4 * SECOND), (10, "b", "A", 1)]
    faster = event(7, "set-rate", "c", "b") | {"rate": "12.57Mbit"}
    keys = {"simulator": {"model": "flows"}, "strategy": {"leave_copies": False}}
    experiment = experiment_of(tmp_path, RING, trace, events=[faster, event(11, "kill-cache", "a")], **keys)
    use = run(experiment, "nearest", False)[1].link_use
    names = list(map(experiment.network.limit_name, range(8)))
    seconds = dict(zip(names, use.sent_bytes.sum(axis=0) * 8 / 4.19e6, strict=True))
    rest = experiment.network.path_links(experiment.network.origin, 2)
    expected = dict.fromkeys(names, 0) | {"origin -> a": 4, "a -> b": 1}
    for index in rest:
        expected[names[index]] += 3
    assert seconds == pytest.approx(expected, abs=0.05)
    assert use.end_s[-1] == pytest.approx(14, abs=0.1)
    assert np.average(
        use.rates_bps[:, names.index("c -> b")], weights=use.end_s - use.start_s
    ) == pytest.approx(2 * 4.19e6, rel=0.01)


@timed_modes
def test_a_fetch_from_a_killed_peer_resumes_from_the_origin(tmp_path, mode):
    trace = [(0, "a", "A", 4 * SECOND), (10, "b", "A", 1)]
    summary, outcomes, sources = outcome(tmp_path, mode, trace, event(11, "kill-cache", "a"))
    assert sources == ["origin", "a"]
    assert outcomes.finish_s[1] == pytest.approx(4, abs=0.05)
    assert summary["origin_bytes"] == pytest.approx(7 * SECOND, rel=0.01)


@timed_modes
def test_with_the_origin_down_too_it_resumes_from_another_holder(tmp_path, mode):
    trace = [(0, "a", "A", 4 * SECOND), (5, "c", "A", 1), (10, "b", "A", 1)]
    events = event(9.5, "origin-down"), event(11, "kill-cache", "a"), event(12, "kill-cache", "c")
    assert outcome(tmp_path, mode, trace, *events[:2], strategy="rand-coop")[2][2] == "a"
    assert outcome(tmp_path, mode, trace, *events, strategy="rand-coop")[2][2] == "failed"


@timed_modes
def test_a_transfer_goes_round_a_cut_link(tmp_path, mode):
    trace = [(0, "a", "A", 4 * SECOND), (6, "a", "B", SECOND)]
    summary, outcomes, _ = outcome(
        tmp_path, mode, trace, event(1, "cut-link", "a", "origin"), strategy="local"
    )
    # Frames that were queued for the link are lost with it.
    assert outcomes.finish_s == pytest.approx([4, 1], abs=0.2 if mode == "packets" else 0.05)
    assert summary["origin_bytes"] == 5 * SECOND


@timed_modes
def test_a_plans_copy_that_breaks_off_counts_only_what_was_moved(tmp_path, mode):
    experiment = experiment_of(
        tmp_path,
        RING[:1],
        [(0, "a", "A", 4 * SECOND), (15, "a", "A", 1)],
        strategy={"admission": MODES[mode], "epoch": "10s", "spare_room": "empty"},
        events=[event(11, "origin-down")],
    )
    assert run(experiment, "popular")[0]["placement_bytes"] == pytest.approx(SECOND, rel=0.05)


@pytest.mark.parametrize("seed", range(45))
def test_whatever_happens_every_request_ends_and_all_is_well_once_it_is_fixed(tmp_path, seed):
    rng = random.Random(seed)
    ends = [(each["from"], each["to"]) for each in RING]
    faults = [
        ("origin-down",),
        *(("kill-cache", site) for site in "abc"),
        *(("cut-link", *pair) for pair in ends),
    ]
    fixes = [
        ("origin-up",),
        *(("restart-cache", site) for site in "abc"),
        *(("restore-link", *pair) for pair in ends),
    ]
    events = [event(round(rng.uniform(0, 20), 2), *rng.choice(faults + fixes)) for _ in range(12)]
    strategy = rng.choice(["none", "lce", "lcd", "hash", "nearest", "cont-coop", "pa", "popular"])
    experiment = experiment_of(
        tmp_path,
        [each | {"rate": "6Mbit", "delay": "5ms"} for each in RING],
        caches={"capacity": "1MB"},
        catalogue={"objects": 20, "size": "200kB", "bitrate": "2Mbit"},
        workload={"rate": 5, "requests": 200, "shift": {"every": "4s", "share": 0.5}},
        strategy={"admission": ["off", "reject", "wait"][seed % 3], "epoch": "3s"},
        events=[*events, *(event(21, *fix) for fix in fixes), event(22, "restart-controller")],
    )
    summary, record = run(experiment, strategy, instant=seed % 9 == 0)
    done = record.outcomes.completed
    assert summary["events"][-1]["availability"] == 1
    assert 0 < summary["origin_bytes"] <= 2 * sum(summary["bytes"].values())
    assert np.isnan(record.outcomes.finish_s[~done]).all()
    assert seed % 9 == 0 or (record.outcomes.finish_s[done] >= record.outcomes.startup_s[done]).all()
    assert all(limit["peak_reserved"] <= 1 for limit in (summary["admission"] or {}).get("limits", ()))


def test_events_happen_in_order_of_time_and_those_that_come_too_late_are_noted(tmp_path):
    events = event(60, "origin-up"), event(1, "origin-down"), event(1, "origin-down")
    summary, _, sources = outcome(tmp_path, "instant", [(0, "a", "A", 100), (2, "a", "B", 100)], *events)
    assert (sources, [row["at_s"] for row in summary["events"]]) == (["origin", "failed"], [1, 1])
    _, note = summary["notes"]
    assert "due at 2 s, so a replay may end before any event from origin-up at 60 s on" in note


@pytest.mark.parametrize(
    ("written", "message"),
    [
        (event(1, "kill-cache"), "events.0.site: missing"),
        (
            event(1, "kill-cache", "origin"),
            'events.0.site: the origin has no cache. Use kind = "origin-down"',
        ),
        (event(1, "kill-cache", "z"), 'events.0.site: "z" is on no link'),
        (event(1, "origin-down", "a"), "events.0.site: origin-down does not take this key"),
        (event(1, "cut-link", "a", "c"), 'no link joins "a" and "c"'),
        (event(1, "cut-link", "a", "b") | {"rate": "1Mbit"}, "events.0.rate: cut-link does not take"),
        (event(1, "explode"), "events.0.kind.*'kill-cache'"),
    ],
)
def test_mistakes_are_named(tmp_path, written, message):
    with pytest.raises(InputError, match=message):
        experiment_of(tmp_path, RING, events=[written])
