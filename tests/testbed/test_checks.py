"""The verdict, on recorded figures."""

import signal
import threading
from dataclasses import replace

import numpy as np
import pytest

from controller.findings import Findings
from nodes.outcome import Outcome
from solvers.events import Event
from solvers.placement.popular import Popular
from testbed.emulator.checks import applicable, run_checks
from testbed.emulator.interruption import Interruption
from testbed.emulator.readings import Delivered, Readings
from testbed.emulator.shaping import Reading
from testbed.emulator.spec import Report
from testbed.emulator.timetable import Timetable
from testbed.experiment import Choice
from testbed.jobs import simulate_job
from testbed.progress import silent
from testbed.scenario.thresholds import ChecksSection
from tests.scenarios import experiment_of
from tests.testbed.simulator.test_faults import RING, event

SIZE = 1_448_000
GOOD = Outcome(0, "origin", 0, SIZE, 0.001, 0.1, 0.1, 0.1, 0.1, 0, 0.0, True, None)
#: A thousand full frames, their acknowledgements, and one fetch's HTTP headers.
DELIVERED = Delivered(1000 * 1514 + 500 * 66 + 600, 1500, connections=2, retransmitted=0, out_of_order=0)


def report(origin_sent=SIZE, seconds=20, **changes):
    zeros = {"sent_to_viewers": 0, "sent_to_caches": 0, "fetched_from_origin": 0, "fetched_from_caches": 0}
    sites = [
        zeros | {"sent_to_caches": origin_sent},
        zeros | {"sent_to_viewers": SIZE, "fetched_from_origin": SIZE},
    ]
    statistics = [{name: {"measured": count} for name, count in site.items()} for site in sites]
    each, links = np.ones(seconds), np.ones((seconds, 2))
    readings = Readings(
        each.cumsum(), each * 0.6, each * 0.02, links, links, np.full(100, 0.001), 0.0, 1500, 1, DELIVERED
    )
    return Report(Findings(), dict(enumerate(statistics)), [], [], readings=replace(readings, **changes))


def delivered(frames, **changes):
    """With this many more full frames."""
    more = {"frame_bytes": DELIVERED.frame_bytes + frames * 1514, "frames": DELIVERED.frames + frames}
    return report(delivered=DELIVERED._replace(**more, **changes))


def failures(found, outcome=GOOD, **more):
    return {check.name: check.detail for check in run_checks(found, [outcome], 0, **more) if not check.ok}


def busy_for(seconds):
    return report(busy_s=np.where(np.arange(20) < seconds, 0.98, 0.2))


@pytest.mark.parametrize(
    "found",
    [
        report(),
        busy_for(2),
        report(seconds=1, busy_s=np.array([0.8]), stolen_s=np.array([0.2])),
        report(crossings_s=np.array([0.001, 0.001, 0.5])),
        report(crossings_s=np.array([])),
        delivered(50, retransmitted=50),
    ],
)
def test_a_sound_run_is_valid(found):
    assert failures(found) == {}


@pytest.mark.parametrize(
    ("found", "outcome", "name", "mend", "loosened"),
    [
        (replace(report(), shapers=[Reading("a -> b", "gone")]), GOOD, "shaping", "Run it again", None),
        (report(), replace(GOOD, body_ok=False), "bodies", "check that disk", None),
        (replace(report(), faults=["the controller stopped"]), GOOD, "processes", "logs", None),
        (report(), replace(GOOD, received_bytes=SIZE * 0.98), "bytes", "timeout", {"max_byte_gap": 0.03}),
        (report(origin_sent=SIZE * 1.02), GOOD, "bytes", "timeout", {"max_byte_gap": 0.03}),
        (delivered(-20), GOOD, "counters", "logs", {"max_byte_gap": 0.03}),
        (delivered(20), GOOD, "counters", "logs", {"max_byte_gap": 0.03}),
        (report(), replace(GOOD, late_s=0.03), "lateness", "request rate", {"max_lateness": "40ms"}),
        (busy_for(4), GOOD, "processor", "more cores", {"max_busy": 1}),
        (report(stolen_s=np.full(20, 0.25)), GOOD, "stolen", "host", {"max_stolen": 0.3}),
        (report(crossings_s=np.linspace(0, 0.02)), GOOD, "delay", "rates", {"max_added_delay": "20ms"}),
        (report(line_wait_s=0.015), GOOD, "delay", "rates", {"max_added_delay": "20ms"}),
        (report(lost_frames=2), GOOD, "drops", "rates", {"max_drops": 0.002}),
    ],
)
def test_each_check_fails_for_its_own_cause_and_says_what_to_change(found, outcome, name, mend, loosened):
    failed = failures(found, outcome)
    assert list(failed) == [name]
    assert mend in failed[name]
    if loosened:
        assert f"checks.{next(iter(loosened))} is" in failed[name]
        assert failures(found, outcome, limits=ChecksSection.model_validate(loosened)) == {}


def test_an_event_that_fails_is_a_fault_and_holds_up_no_other():
    done = threading.Event()

    def carry_out(event):
        if event.kind == "origin-down":
            raise OSError("no such process")
        done.set()

    timetable = Timetable(
        [Event(0, "origin-down"), Event(0, "origin-up"), Event(3600, "origin-up")], carry_out
    )
    assert done.wait(60)
    assert timetable.stop() == ["the event at 0 s failed: no such process"]
    assert len(timetable.took_s) == 2


class Hoarding(Popular):
    def solve(self, problem):
        plan = super().solve(problem)
        plan.placement[problem.network.caches] = True
        return plan


def test_a_plan_that_overfills_a_cache_is_not_valid(tmp_path):
    experiment = experiment_of(tmp_path, RING, caches={"capacity": "40kB"})
    choice = Choice("popular", Hoarding(), "known")
    (tmp_path / "out").mkdir()
    summary = simulate_job(experiment, choice, tmp_path / "out", silent, instant=True)
    [check] = summary["checks"]
    assert (summary["valid"], check["name"]) == (False, "plans")
    assert "Mend the strategy" in check["detail"]


def test_an_interrupted_run_is_not_blamed_for_bytes_on_their_way():
    assert list(failures(report(origin_sent=2 * SIZE, lost_frames=9), unfinished=3)) == ["finished"]


@pytest.mark.parametrize(
    ("events", "left_out"),
    [
        ([("restart-controller",), ("origin-up",), ("restore-link", "a", "b")], set()),
        ([("kill-cache", "a")], {"bytes", "counters"}),
        ([("cut-link", "a", "b"), ("restore-link", "a", "b"), ("cut-link", "b", "c")], {"counters", "drops"}),
        ([("cut-link", "a", "b"), ("cut-link", "b", "c")], {"bytes", "counters", "drops"}),
    ],
)
def test_a_run_is_not_blamed_for_what_its_events_lose(tmp_path, events, left_out):
    experiment = experiment_of(tmp_path, RING, events=[event(0, *each) for each in events])
    checks = run_checks(report(), [GOOD], 0)
    kept = applicable(checks, experiment.events, experiment.network)
    assert {check.name for check in checks if check not in kept} == left_out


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
