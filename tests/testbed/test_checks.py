"""The verdict, on recorded figures."""

import signal
import threading
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from controller.findings import Findings
from nodes.config import REAL_TIME
from nodes.counters import Counters
from nodes.viewer.outcome import Outcome
from solvers.model import Requests
from solvers.net.events import Event
from solvers.net.network import Link, Network, Site
from solvers.placement.popular import Popular
from testbed.emulator.fidelity.checks import run_checks
from testbed.emulator.fidelity.readings import Delivered, MonitorLog
from testbed.emulator.interruption import Interruption
from testbed.emulator.network.shaping import ShaperState
from testbed.emulator.sandbox.events import EventRunner
from testbed.emulator.spec import Report
from testbed.experiment import choose_strategy
from testbed.jobs import simulate_job
from testbed.progress import silent
from testbed.scenario.keys.thresholds import ChecksSection
from tests.scenarios import experiment_of
from tests.testbed.simulator.test_faults import RING

SIZE = 1_448_000
GOOD = Outcome(0, "origin", 0, SIZE, 0.001, 0.1, 0.1, 0.1, 0.1, 0, 0.0, True, None)
#: A thousand full frames, their acknowledgements, and one fetch's HTTP headers.
DELIVERED = Delivered(1000 * 1514 + 500 * 66 + 600, 1500, retransmitted=0, out_of_order=0)


NETWORK = Network(
    [Site(name) for name in ("origin", "a", "b")],
    [Link(*ends, 1e6) for pair in ((0, 1), (0, 2)) for ends in (pair, pair[::-1])],
    origin=0,
)


def daemon(**changes):
    return Counters().snapshot() | changes


def report(origin_sent=SIZE, seconds=20, cache=None, to_b=0, **changes):
    """Site a has fetched and played one object. `to_b` bytes were sent to b, and never arrived."""
    played = {"sent_to_viewers": {"measured": SIZE}, "fetched_from_origin": {"measured": SIZE}}
    statistics = [
        daemon(
            sent_to_caches={"measured": origin_sent + to_b},
            delivered_to_site={"1": origin_sent, "2": to_b},
            peer_requests={"measured": 1},
        ),
        daemon(**played, fetched_from_site={"0": SIZE}, **cache or {}),
        daemon(),
    ]
    each, links = np.ones(seconds), np.ones((seconds, 2))
    readings = MonitorLog(
        each.cumsum(),
        each * 0.6,
        each * 0.02,
        links,
        links,
        np.full(100, 0.001),
        0.0,
        1500,
        1,
        {1: DELIVERED},
    )
    return Report(Findings(), dict(enumerate(statistics)), [], [], readings=replace(readings, **changes))


def delivered(frames, **changes):
    """With this many more full frames."""
    more = {"frame_bytes": DELIVERED.frame_bytes + frames * 1514, "frames": DELIVERED.frames + frames}
    return report(delivered={1: DELIVERED._replace(**more, **changes)})


def failures(found, outcome=GOOD, limits=None, unfinished=0, events=()):
    rows = np.ones(1 + unfinished, dtype=int)
    experiment = SimpleNamespace(
        scenario=SimpleNamespace(checks=limits or ChecksSection()),
        network=NETWORK,
        catalogue=SimpleNamespace(served=SimpleNamespace(size_bytes=np.full(2, SIZE))),
        audience=None,
        **dict.fromkeys(("requests", "arrivals"), Requests(rows, rows, rows)),
        events=events or [Event(1, "set-rate")],
    )
    found = replace(found, events_took_s=[0.0] * len(events))
    return {check.name: check.detail for check in run_checks(found, [outcome], experiment) if not check.ok}


def busy_for(seconds):
    return report(busy_s=np.where(np.arange(20) < seconds, 0.98, 0.2))


@pytest.mark.parametrize(
    "found",
    [
        report(),
        busy_for(2),
        report(seconds=1, busy_s=np.array([0.8]), stolen_s=np.array([0.2])),
        report(crossings_s=np.array([0.001, 0.001, 0.5])),
        report(cache={"admissions": 10, "admission_lag_s": 0.1}),
        delivered(50, retransmitted=50),
    ],
)
def test_a_sound_run_is_valid(found):
    assert failures(found) == {}


@pytest.mark.parametrize(
    ("found", "outcome", "name", "fix", "loosened"),
    [
        (replace(report(), shapers=[ShaperState("a -> b", "gone")]), GOOD, "shaping", "Run it again", None),
        (report(), replace(GOOD, body_ok=False), "bodies", "check that disk", None),
        (replace(report(), faults=["the controller stopped"]), GOOD, "processes", "logs", None),
        (report(), replace(GOOD, received_bytes=SIZE * 0.98), "bytes", "timeout", {"max_byte_gap": 0.03}),
        (report(origin_sent=SIZE * 1.02), GOOD, "bytes", "timeout", {"max_byte_gap": 0.03}),
        (delivered(-20), GOOD, "counters", "logs", {"max_byte_gap": 0.03}),
        (delivered(20), GOOD, "counters", "logs", {"max_byte_gap": 0.03}),
        (report(), replace(GOOD, late_s=0.03), "lateness", "emulator.slowdown", {"max_lateness": "40ms"}),
        (busy_for(4), GOOD, "processor", "emulator.slowdown", {"max_busy": 1}),
        (report(stolen_s=np.full(20, 0.25)), GOOD, "stolen", "host", {"max_stolen": 0.3}),
        (
            report(crossings_s=np.linspace(0, 0.02)),
            GOOD,
            "delay",
            "emulator.slowdown",
            {"max_added_delay": "20ms"},
        ),
        (report(line_wait_s=0.015), GOOD, "delay", "emulator.slowdown", {"max_added_delay": "20ms"}),
        (report(lost_frames=2), GOOD, "drops", "emulator.slowdown", {"max_drops": 0.002}),
        (report(crossings_s=np.array([])), GOOD, "delay", "0 probes", None),
        (report(cache={"faults": {"No space left": 3}}), GOOD, "machine", "'a': No space left", None),
        (report(), replace(GOOD, fault="Too many open files"), "machine", "a player: Too many", None),
        (report(cache={"acted_alone": 2}), GOOD, "directory", "log", None),
        (replace(report(), events_late_s=[0.5]), GOOD, "events", "more time", {"max_event_lateness": "1s"}),
        (
            report(cache={"admissions": 10, "admission_lag_s": 1}),
            GOOD,
            "admission",
            "emulator.slowdown",
            {"max_admission_lag": "200ms"},
        ),
    ],
)
def test_each_check_fails_for_its_own_cause_and_says_what_to_change(found, outcome, name, fix, loosened):
    failed = failures(found, outcome)
    assert list(failed) == [name]
    assert fix in failed[name]
    if loosened:
        assert f"checks.{next(iter(loosened))} is" in failed[name]
        assert failures(found, outcome, limits=ChecksSection.model_validate(loosened)) == {}


def test_an_event_that_fails_is_a_fault_and_holds_up_no_other():
    done = threading.Event()

    def carry_out(event):
        if event.kind == "origin-down":
            raise OSError("no such process")
        done.set()

    event_runner = EventRunner(REAL_TIME, carry_out, lambda _: None)
    event_runner.start(
        [Event(0, "origin-down"), Event(0, "origin-up"), Event(3600, "origin-up")], REAL_TIME.now_s()
    )
    assert done.wait(60)
    assert event_runner.stop() == ["the event at 0 s failed: no such process"]
    assert len(event_runner.took_s) == 2


def test_a_slow_event_delays_only_those_on_the_same_part_and_the_order_of_announcements_holds():
    events = [Event(0, "restart-controller"), Event(0, "origin-down", (0,)), Event(0, "cut-link", (0, 1))]
    begun, announced = threading.Barrier(len(events) + 1), []
    event_runner = EventRunner(REAL_TIME, lambda _: begun.wait(60), announced.append)
    event_runner.start(events, REAL_TIME.now_s())
    begun.wait(60)
    assert (event_runner.stop(), announced) == ([], events)


class Hoarding(Popular):
    def solve(self, problem):
        plan = super().solve(problem)
        plan.placement[problem.network.caches] = True
        return plan


def test_a_plan_that_overfills_a_cache_is_not_valid(tmp_path):
    experiment = experiment_of(tmp_path, RING, caches={"capacity": "40kB"})
    choice = replace(choose_strategy(experiment, "popular"), strategy=Hoarding())
    (tmp_path / "out").mkdir()
    summary = simulate_job(experiment, choice, tmp_path / "out", silent, instant=True)
    [check] = summary["checks"]
    assert (summary["valid"], check["name"]) == (False, "plans")
    assert "Fix the strategy" in check["detail"]


def test_an_interrupted_run_is_not_blamed_for_bytes_on_their_way():
    assert list(failures(report(origin_sent=2 * SIZE, lost_frames=9), unfinished=3)) == ["finished"]


@pytest.mark.parametrize(
    "event", [Event(0, "kill-cache", (2,)), Event(0, "cut-link", (0, 2), cut=frozenset({2, 3}))]
)
def test_an_event_excuses_only_the_bytes_that_it_may_have_lost(event):
    assert list(failures(report(to_b=SIZE))) == ["bytes"]
    assert failures(report(to_b=SIZE), events=[event]) == {}
    assert list(failures(report(origin_sent=2 * SIZE, to_b=SIZE), events=[event])) == ["bytes"]
    assert list(failures(report(), replace(GOOD, received_bytes=0), events=[event])) == ["bytes"]
    assert list(failures(delivered(20), events=[event])) == ["counters"]


def test_caches_may_act_alone_while_the_controller_restarts():
    assert failures(report(cache={"acted_alone": 2}), events=[Event(0, "restart-controller")]) == {}


@pytest.mark.parametrize(("held", "signals", "survived"), [(False, 1, 0), (True, 1, 1), (True, 2, 1)])
def test_only_the_first_signal_of_a_replay_waits(held, signals, survived):
    passed = []

    def job():
        with Interruption() as interruption:
            if held:
                interruption.hold()
            for _ in range(signals):
                signal.raise_signal(signal.SIGINT)
                passed.append(interruption.pending)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            job()
    finally:
        signal.signal(signal.SIGINT, before)
    assert passed == [signal.SIGINT] * survived
