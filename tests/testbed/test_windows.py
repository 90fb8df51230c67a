"""Which parts of an experiment are emulated, and how slowly."""

from types import SimpleNamespace

import numpy as np
import pytest

from solvers.viewer.audience import Audience
from testbed.emulator import attempts, windows
from testbed.emulator.fidelity.capacity import USABLE, Capacity
from testbed.errors import InputError
from testbed.experiment import choose_strategy
from testbed.progress import silent
from testbed.results.record import Check
from testbed.simulator.simulate import warm_start
from tests.scenarios import experiment_of, link
from tests.testbed.simulator.test_faults import event

LINKS = [link("origin", "a", "8Mbit")]
#: Each request takes a little over a second, and one comes every two.
TRACE = [(2 * n, "a", n, 10**6) for n in range(301)]


def windows_of(folder, trace=TRACE, links=LINKS, events=(), **keys):
    experiment = experiment_of(folder, links, trace, emulator=keys, events=list(events))
    return experiment, windows.windows_of(experiment, "none", silent)


def part_of(experiment, window):
    return windows.part_of(experiment, window, windows.rows_of(experiment, window))


def films(folder, trace, **keys):
    catalogue = {"duration": "100s", "segment": "2s", "ladder": ["0.5Mbit", "1Mbit"]}
    return experiment_of(
        folder, LINKS, trace, catalogue=catalogue, emulator=keys, player={"max_buffer": "10s"}
    )


def test_a_window_takes_sessions_over_in_mid_play_and_is_as_long_as_it_says(tmp_path):
    experiment = films(tmp_path, [(30 * n, "a", n, 1) for n in range(21)], window="20s", window_at="295s")
    [window] = windows.windows_of(experiment, "none", silent)
    assert 270 < window.start_s < 295
    assert window.end_s == 315
    # Three are watching, and fetch 2 s every 2 s until 10 s before their end. One starts, and buffers.
    assert window.simulated["requests"] == pytest.approx(5 / 2 + 10 + 10 + 1 + 25 / 2, abs=2)
    assert window.simulated["bitrate_bps"] > 0.9e6
    timed = windows.measured_over(experiment, window.span_s)
    warm = warm_start(timed, choose_strategy(experiment, "none"), window.start_s, silent)
    assert sorted(warm.sessions) == [7, 8, 9]
    assert windows.rows_of(experiment, window, list(warm.sessions))[:4].tolist() == [7, 8, 9, 10]


@pytest.mark.parametrize(("at_s", "segments"), [(2, 0), (4, 1), (6, 1), (9, 2)])
def test_a_segment_under_way_is_handed_over_as_whole_once_half_has_come(
    tmp_path, monkeypatch, at_s, segments
):
    """Each takes 5.2 s."""
    catalogue = {"duration": "100s", "segment": "10s", "ladder": ["4Mbit"]}
    experiment = experiment_of(tmp_path, LINKS, [(0, "a", 0, 1), (200, "a", 1, 1)], catalogue=catalogue)
    held_s = []

    def packed(session):
        held_s.append(session.playback.held_bytes / session.playback.bytes_per_s)
        return b""

    monkeypatch.setattr(Audience, "packed", staticmethod(packed))
    warm_start(experiment, choose_strategy(experiment, "none"), at_s, silent)
    assert held_s == [10 * segments]


def test_the_busiest_window_has_the_most_viewing_and_not_the_most_arrivals(tmp_path):
    times_s = [0, 200, 201, 202, 400, 420, 440, 460, 480, 900]
    experiment = films(
        tmp_path, [(at_s, "a", at_s, 1) for at_s in times_s], window="10s", window_at="busiest"
    )
    [window] = windows.windows_of(experiment, "none", silent)
    assert window.span_s == (480, 490)


def test_the_busiest_window_of_downloads_has_the_most_bytes(tmp_path):
    trace = [(at_s, site, obj, 5 * size if obj == 40 else size) for at_s, site, obj, size in TRACE]
    _, [window] = windows_of(tmp_path, trace, window="2s", window_at="busiest")
    assert window.span_s == (80, 82)


def test_the_forecast_covers_the_whole_replay_and_the_boot(tmp_path):
    _, found = windows_of(tmp_path, TRACE[:31], slowdown=2)
    assert "emulating 1 min 2 times slower takes about 2.1 min" in windows.forecast(found, "none")


@pytest.mark.parametrize(
    ("slowdown", "failing", "tried"),
    [
        ("auto", "drops", [1, 2, 3, 5]),
        ("auto", "processor", [1, 2, 3, 5]),
        ("auto", "bodies", [1]),
        (1, "drops", [1]),
    ],
)
def test_auto_slows_down_further_while_the_machine_falls_behind(
    tmp_path, monkeypatch, slowdown, failing, tried
):
    experiment, [window] = windows_of(tmp_path, slowdown=slowdown, window="5s")
    slowdowns = []

    def emulate(*arguments):
        slowdowns.append(arguments[-2].slowdown)
        if failing == "processor" and arguments[-1] and slowdowns[-1] < 4:
            raise attempts.TooBusyError
        return SimpleNamespace(checks=[Check(failing, slowdowns[-1] >= 4, "")])

    monkeypatch.setattr(attempts, "emulate", emulate)
    attempts.emulate_until_valid(experiment, choose_strategy(experiment, "none"), tmp_path, window)
    assert slowdowns == tried


def test_a_run_in_which_cubic_s_clock_showed_is_repeated_once_with_reno(tmp_path, monkeypatch):
    experiment, [window] = windows_of(tmp_path, slowdown=16, window="5s")
    tried = []

    def emulate(*arguments):
        tried.append(arguments[-2].algorithm or "cubic")
        return SimpleNamespace(
            checks=[Check("congestion", False, "")], extras={"congestion_control": tried[-1]}
        )

    monkeypatch.setattr(attempts, "emulate", emulate)
    attempts.emulate_until_valid(experiment, choose_strategy(experiment, "none"), tmp_path, window)
    assert tried == ["cubic", "reno"]


def test_windows_are_spread_evenly_and_begin_with_what_is_under_way(tmp_path):
    experiment, found = windows_of(tmp_path, window="19s", windows=3)
    time_s = experiment.requests.time_s
    assert [(time_s[each.measured], time_s[each.end - 1]) for each in found] == [
        (92, 108),
        (292, 308),
        (492, 508),
    ]
    assert [each.start_s for each in found] == [90, 290, 490]
    assert part_of(experiment, found[1]).requests.warmup == 1


def test_a_window_keeps_the_events_whose_effect_lasts(tmp_path):
    events = [
        event(1, "cut-link", "origin", "a"),
        event(1.5, "restore-link", "origin", "a"),
        event(9, "set-rate", "origin", "a") | {"rate": "16Mbit"},
        event(19, "restart-controller"),
        event(300, "kill-cache", "a"),
    ]
    experiment, [window] = windows_of(tmp_path, events=events, window="10s")
    kept = part_of(experiment, window).events
    assert [each.kind for each in kept] == ["set-rate", "kill-cache"]
    assert kept[0].network(experiment.network).links[0].rate_bps == 16e6


@pytest.mark.parametrize(("rate_mbit", "slowdown"), [(8, 1), (400, 4), (900, 9)])
def test_auto_picks_the_least_slowdown_that_carries_the_peak(tmp_path, monkeypatch, rate_mbit, slowdown):
    """A transfer fills its link, and crosses two switches."""
    monkeypatch.setattr(windows, "remembered", lambda: Capacity(300, 200e6 / USABLE, None, None))
    trace = [(300 * n, "a", n, 2 * 10**8) for n in range(3)]
    _, found = windows_of(tmp_path, trace, [link("origin", "a", f"{rate_mbit}Mbit")], slowdown="auto")
    assert [each.slowdown for each in found] == [slowdown]
    assert ("in real time" if slowdown == 1 else f"{slowdown} times slower") in windows.forecast(
        found, "none"
    )
    assert np.isclose(found[0].end_s, 600 + 1672 / rate_mbit, rtol=0.01)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"window": "100s", "windows": 7}, "7 windows of .* do not fit"),
        ({"window": "1ms", "windows": 8}, "no request falls in any window"),
        ({"window": "5s", "window_at": "2h"}, "the measured requests are from 0 s to 10 min"),
        ({"window": "5s", "window_at": "evening"}, "emulator.window_at"),
        ({"window_at": "busiest"}, "emulator.window: missing"),
        ({"windows": 2}, "emulator.window: missing"),
        ({"window": "5s", "warmup": "replayed"}, "a window starts from a simulation"),
        ({"slowdown": 0.5}, "emulator.slowdown"),
        ({"slowdown": "4"}, "a number without quotes"),
    ],
)
def test_keys_that_cannot_work_are_refused(tmp_path, keys, said):
    with pytest.raises(InputError, match=said):
        windows_of(tmp_path, **keys)


def test_scale_says_that_it_changes_latencies(tmp_path):
    [note] = experiment_of(tmp_path, LINKS, scale=0.5).notes
    assert "changes latencies" in note
    assert "emulator.slowdown" in note
