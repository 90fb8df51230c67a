"""Admission that waits, radios, and rates that change."""

import pytest

from solvers.registry import STRATEGIES
from tests.scenarios import experiment_of, link
from tests.testbed.simulator.test_simulate import BUSY, TREE, run, served_from

ONE_STREAM = "4.4Mbit"
SECOND = 500_000
NO_DAEMONS = {"simulator": {"hit_time": 0, "fetch_time": 0}}
WAITING = {"strategy": {"admission": "wait"}, **NO_DAEMONS}


def test_the_wait_counts_toward_startup_and_a_joiner_waits_only_for_what_is_left(tmp_path):
    trace = [
        (0, "a", "A", 2 * SECOND),
        (0.5, "a", "B", SECOND),
        (1.5, "a", "B", SECOND),
        (2.75, "a", "B", SECOND),
    ]
    experiment = experiment_of(tmp_path, [link("origin", "a", ONE_STREAM)], trace, **WAITING)
    summary, record = run(experiment)
    assert record.outcomes.wait_s.tolist() == [0, 1.5, 0.5, 0]
    assert record.outcomes.startup_s == pytest.approx([0.5, 2, 1, 0])
    assert record.outcomes.finish_s == pytest.approx([2, 2.5, 1.5, 0.25])
    assert [how for how, _ in served_from(experiment, record)] == ["origin", "origin", "delayed", "delayed"]
    assert summary["streams"] == {"mean": pytest.approx(5 / 3.25), "max": 3}
    assert summary["admission"]["limits"][0] == {
        "name": "origin -> a",
        "peak_reserved": pytest.approx(4 * 1514 / 1448 / 4.4, rel=1e-4),
        "stream_bytes": 3 * SECOND,
    }


def test_a_stream_is_striped_over_two_thin_paths_and_rejected_where_there_is_but_one(tmp_path):
    links = [
        link("origin", "a", "2.2Mbit"),
        link("origin", "b", "2.2Mbit"),
        link("b", "a"),
        link("a", "c", "3Mbit"),
    ]
    trace = [(0, "a", "A", SECOND), (5, "c", "B", SECOND)]
    summary, _ = run(experiment_of(tmp_path, links, trace, **WAITING))
    assert (summary["admission"]["striped"], summary["mean_hops"]) == (1, 1.5)
    assert (summary["served"]["origin"], summary["served"]["rejected"]) == (1, 1)


@pytest.mark.parametrize("strategy", STRATEGIES.names())
def test_every_strategy_can_wait_and_then_decides_much_as_it_did(tmp_path, strategy):
    keys = BUSY | {"caches": {"capacity": "200kB"}, "workload": {"rate": 20, "requests": 1000}}
    links = [each | {"rate": "9Mbit"} for each in TREE]
    free, waiting = (
        run(
            experiment_of(tmp_path, links, **keys, strategy={"admission": admission, "epoch": "8s"}), strategy
        )[0]
        for admission in ("off", "wait")
    )
    assert (waiting["completed"], waiting["stalled"]) == (1, 0)
    assert waiting["waited"] > 0
    assert waiting["byte_hit_rate"] == pytest.approx(free["byte_hit_rate"], abs=0.04)


@pytest.mark.parametrize(("radio", "finish_s"), [("shared", 2), ("per-link", 1)])
@pytest.mark.parametrize("model", ["flows", "packets"])
def test_two_streams_from_one_radio_share_its_rate(tmp_path, radio, finish_s, model):
    links = [link("origin", "a", "8Mbit"), link("origin", "b", "8Mbit")]
    trace = [(0, "a", "A", 956_400), (0, "b", "B", 956_400)]
    keys = {"sites": {"origin": {"radio": radio}}, "simulator": NO_DAEMONS["simulator"] | {"model": model}}
    _, record = run(experiment_of(tmp_path, links, trace, **keys))
    assert record.outcomes.finish_s.min() > (0.99 if model == "flows" else 0.85) * finish_s
    assert record.outcomes.finish_s.max() == pytest.approx(finish_s, rel=0.01)


@pytest.mark.parametrize(("rate", "finish_s"), [("4Mbit", 3), ("16Mbit", 1.5)])
def test_a_new_rate_takes_effect_in_the_middle_of_a_transfer(tmp_path, rate, finish_s):
    events = [{"at": "1s", "kind": "set-rate", "from": "a", "to": "origin", "reverse_rate": rate}]
    trace = [(0, "a", "A", 2 * 956_400)]
    _, record = run(
        experiment_of(tmp_path, [link("origin", "a", "8Mbit")], trace, events=events, **NO_DAEMONS)
    )
    assert record.outcomes.finish_s == pytest.approx([finish_s], rel=0.01)


@pytest.mark.parametrize("askers", [("hub", "a"), ("a", "hub")])
def test_a_stream_admitted_at_the_same_moment_as_its_relays_own_has_the_relays_source(tmp_path, askers):
    links = [link("origin", "hub", ONE_STREAM, delay="10ms"), link("hub", "a")]
    trace = [(0, "hub", "X", SECOND), (0.1, askers[0], "A", SECOND), (0.2, askers[1], "A", SECOND)]
    experiment = experiment_of(tmp_path, links, trace, **WAITING)
    summary, record = run(experiment, "lce")
    assert served_from(experiment, record)[1 + askers.index("a")] == ("delayed", "origin")
    assert (summary["hit_rate"], summary["mean_hops"]) == (0, pytest.approx(4 / 3))
    assert record.outcomes.ttfb_s[1:] == pytest.approx([0.98, 0.88])


def test_a_plans_copy_that_is_rejected_moves_no_bytes(tmp_path):
    links = [link("origin", "a"), link("origin", "thin", "2Mbit")]
    trace = [(0, "thin", "A", 2000), (0.1, "a", "A", 2000), (1.5, "a", "A", 2000)]
    keys = {"epoch": "1s", "admission": "wait", "spare_room": "empty"}
    experiment = experiment_of(tmp_path, links, trace, strategy=keys)
    summary, _ = run(experiment, "popular")
    assert (summary["served"]["local"], summary["placement_bytes"]) == (1, 2000)


def test_a_stream_below_its_bitrate_starts_late_enough_not_to_stall(tmp_path):
    """The link carries half the bitrate, so a film of 4 s arrives in 8."""
    links, trace = [link("origin", "a", "2.2Mbit")], [(0, "a", "A", 4 * SECOND)]
    assert run(experiment_of(tmp_path, links, trace, **WAITING))[0]["served"]["rejected"] == 1
    keys = {"admission": "wait", "below_bitrate": True}
    summary, record = run(experiment_of(tmp_path, links, trace, strategy=keys, **NO_DAEMONS))
    assert (summary["stalled"], record.outcomes.wait_s.tolist()) == (0, [4])
    assert record.outcomes.finish_s == pytest.approx([8])


@pytest.mark.parametrize("parts", [{"catalogue": {"segment": "4s"}}, {"caches": {"chunk": "500kB"}}])
@pytest.mark.parametrize("admission", ["wait", "reject"])
def test_with_parts_it_is_the_viewing_that_is_admitted(tmp_path, parts, admission):
    """The link has room for two viewings of 20 s. Their segments and chunks come as fast as it goes."""
    keys = {"caches": {}, **parts, "catalogue": {"bitrate": "1Mbit"} | parts.get("catalogue", {})}
    keys |= {"strategy": {"admission": admission}, "player": {"timeout": "5s", "max_buffer": "8s"}}
    trace = [(time_s, "a", time_s, 2_500_000) for time_s in (0, 3, 6)]
    summary, record = run(experiment_of(tmp_path, [link("origin", "a", "2.8Mbit")], trace, **keys), "none")
    first_s, second_s, third_s = record.sessions.startup_s
    assert max(first_s, second_s) < 3.2
    assert summary["stalled"] == 0
    if admission == "wait":
        assert 14 < third_s < 20
        assert summary["admission"]["streams"] == 3
    else:
        assert record.sessions.failed.tolist() == [False, False, True]
