"""The viewer core, on a network with no TCP: a request costs the latency once, then its bits at the rate."""

import itertools
import json
import math
import random

import numpy as np
import pytest

from solvers.answers import NotApplicableError
from solvers.registry import BITRATE_RULES
from solvers.viewer.bitrate import Bba, BitrateRule, Mpc
from solvers.viewer.script import Play, Step
from solvers.viewer.session import Player, Session, Title
from solvers.viewer.situation import Situation
from solvers.viewer.video import Layout

LADDER = [1e6, 2e6, 4e6]


def shape_of(ladder_bps, size_bytes, length_s):
    """The layout, and the sizes by key."""
    count = len(size_bytes[0])
    segments = [range(rung * count, (rung + 1) * count) for rung in range(len(ladder_bps))]
    return Layout(ladder_bps, [length_s] * count, segments), np.concatenate(size_bytes).tolist()


def even(segments=10, length_s=2.0, audio=None):
    """`audio` has each segment's audio files, from 1. Their header is 0, and all follow the video's keys."""
    layout, sizes = shape_of(
        LADDER, [np.full(segments, round(rate * length_s / 8)) for rate in LADDER], length_s
    )
    if audio:
        heard = [[len(sizes) + number for number in each] for each in audio]
        layout = layout._replace(headers=[[[len(sizes)]] * segments] * 3, audio=[heard] * 3)
    return layout, sizes + [100] * 20


def session_of(
    shape, rule="lowest", watch_s=math.inf, patience_s=math.inf, buffer_s=0.0, max_buffer_s=25.0, plays=None
):
    layout, sizes = shape
    rule = BITRATE_RULES[rule]() if isinstance(rule, str) else rule
    player = Player(buffer_s, max_buffer_s, timeout_s=5.0)
    plays = plays or [Play(range(len(layout.lengths_s)), watch_s)]
    return Session(Title(layout, sizes), plays, player, patience_s, rule), sizes


class Periods:
    """(seconds, bit/s, latency), over and over.

    A latency is spent at the pace of the period that it is in.
    """

    def __init__(self, periods):
        self._next, self.now_s, self._left_s = itertools.cycle(periods), 0.0, 0.0

    def spend(self, amount, pace):
        while amount > 0:
            if self._left_s <= 0:
                self._period = next(self._next)
                self._left_s = self._period[0]
            per_s = pace(self._period)
            taken_s = min(self._left_s, amount / per_s) if per_s else self._left_s
            amount = 0 if taken_s < self._left_s else amount - taken_s * per_s
            self._left_s -= taken_s
            self.now_s += taken_s
        return self.now_s


def play(session, sizes, periods):
    """Returns the experience, and each request's key and time."""
    network, asked = Periods(periods), []
    while step := session.next_request(network.now_s):
        asked.append((step.key, step.at_s))
        network.spend(step.at_s - network.now_s, lambda period: 1)
        first_byte_s = network.spend(1, lambda period: 1 / max(period[2], 1e-12))
        if network.spend(sizes[step.key] * 8, lambda period: period[1]) > session.until_s:
            network.now_s = session.until_s
        else:
            session.arrived(first_byte_s, network.now_s)
    return session.experience(), asked


@pytest.mark.parametrize(
    ("trace", "rule", "kbps", "stall_s", "stalls"),
    [
        ("steps", "throughput", 1964.6, 0, 0),
        ("steps", "bola-basic", 2862.6, 0, 0),
        ("3g-a", "throughput", 562.8, 251.84, 55),
        ("3g-a", "bola-basic", 780.6, 259.52, 53),
        ("3g-b", "throughput", 373.5, 529.13, 50),
        ("3g-b", "bola-basic", 643.8, 578.22, 48),
        ("4g-tram", "throughput", 5900.5, 0, 0),
        ("4g-tram", "bola-basic", 5790.4, 0, 0),
    ],
)
def test_it_gives_the_figures_of_sabre(real_data, trace, rule, kbps, stall_s, stalls):
    """From UMass-LIDS/sabre at 09b03bb, without abandoning downloads."""
    seen = as_sabre(real_data, trace, rule)
    assert (seen.bitrate_bps / 1000, seen.stall_s, seen.stalls) == pytest.approx(
        (kbps, stall_s, stalls), rel=1e-4
    )


def test_on_a_short_clip_bola_gives_twice_the_bitrate_of_its_basic_variant(real_data):
    """Sabre's mean counts the time before the start."""
    finite, basic = (as_sabre(real_data, "steps", rule, 10) for rule in ("bola", "bola-basic"))
    assert basic.bitrate_bps / 1000 * 30 / (30 + basic.startup_s) == pytest.approx(1717, abs=1)
    assert (finite.bitrate_bps > 2 * basic.bitrate_bps, finite.stalls) == (True, 0)


def as_sabre(real_data, trace, rule, segments=None):
    movie, periods = (json.loads((real_data / f"video/{name}.json").read_text()) for name in ("movie", trace))
    ladder_bps = [rate * 1000 for rate in movie["bitrates_kbps"]]
    size_bytes = np.array(movie["segment_sizes_bits"][:segments]).T // 8
    periods = [
        (each["duration_ms"] / 1000, each["bandwidth_kbps"] * 1000, each["latency_ms"] / 1000)
        for each in periods
    ]
    return play(
        *session_of(shape_of(ladder_bps, size_bytes, movie["segment_duration_ms"] / 1000), rule), periods
    )[0]


def test_bola_reaches_the_top_sooner_than_its_basic_variant_after_a_start_and_a_seek():
    plays = [Play(range(100), 10), Play(range(50, 100), 10)]
    finite, basic = (
        play(*session_of(even(100), rule, plays=plays), [(1, 8e6, 0)])[0] for rule in ("bola", "bola-basic")
    )
    assert finite.bitrate_bps > 2.5e6 > 1.5e6 > basic.bitrate_bps


@pytest.mark.parametrize(("latency_s", "rung"), [(0, 2), (1, 1)])
def test_mpc_sees_the_time_to_first_byte(latency_s, rung):
    """At 5 Mbit/s a top segment takes 1.6 s of the 2 that are held, and a miss's wait is too much."""
    now = Situation(LADDER, 25)
    now.segment_s, now.segments_left, now.buffer_s, now.sample_bps, now.rung = 2.0, 99, 2, 5e6, 1
    now.latency_s = latency_s
    assert Mpc().choose(now) == rung


def test_mpc_chooses_among_many_renditions():
    now = Situation([1e5 * 1.1**rung for rung in range(60)], 25)
    now.segment_s, now.segments_left, now.buffer_s, now.sample_bps, now.rung = 2.0, 99, 20, 1e9, 50
    assert Mpc().choose(now) == 59


def test_a_link_at_half_the_rate_stalls_as_long_as_it_plays():
    seen, _ = play(*session_of(even()), [(1, 0.5e6, 0)])
    assert (seen.startup_s, seen.stalls, seen.stall_s, seen.watched_s) == pytest.approx((4, 9, 18, 20))
    assert seen.score == pytest.approx((10 - 4 * 18) / 10)


def test_a_viewer_who_watches_part_fetches_only_a_buffer_beyond_it():
    seen, asked = play(*session_of(even(50), "highest", watch_s=9, buffer_s=3, max_buffer_s=6), [(1, 1e9, 0)])
    assert [round(time_s) for _, time_s in asked] == [0, 0, 0, 2, 4, 6, 8]
    assert (seen.watched_s, seen.bitrate_bps, seen.switches) == pytest.approx((9, (2e6 + 7 * 4e6) / 9, 1))
    assert not seen.left


def test_a_viewer_leaves_only_if_playback_has_not_started():
    assert play(*session_of(even(), patience_s=3.9), [(1, 0.5e6, 0)])[0].left
    assert play(*session_of(even(), patience_s=4.1), [(1, 0.5e6, 0)])[0].watched_s == 20


def test_a_failed_request_is_tried_again_until_the_timeout():
    session, _ = session_of(even())
    session.next_request(0.0)
    session.arrived(0.5, 1.0)
    times_s = [1.0]
    while step := session.next_request(times_s[-1]):
        assert step.key == 1
        times_s.append(step.at_s)
        session.failed(step.at_s)
    assert times_s[1:] == [1, 2, 3, 4, 5, 6]
    seen = session.experience()
    assert (seen.failed, seen.left, seen.watched_s, seen.stalls, seen.stall_s) == (True, False, 2, 1, 3)


def test_audio_is_fetched_beside_the_video_that_it_goes_with():
    audio = [[1], [1, 2], [2]]
    _, asked = play(*session_of(even(3, audio=audio)), [(1, 1e9, 0)])
    assert [key for key, _ in asked] == [9, 10, 0, 11, 1, 2]


def test_a_seek_empties_the_buffer_and_its_wait_is_no_stall():
    """Each segment takes a second. The seek comes 3.5 s into playing, and cancels the fifth."""
    plays = [Play(range(50), 3.5), Play(range(40, 50), 4)]
    seen, asked = play(*session_of(even(50), plays=plays), [(1, 2e6, 0)])
    assert asked[4:6] == [(4, pytest.approx(4)), (40, pytest.approx(4.5))]
    assert (seen.startup_s, seen.watched_s, seen.seeks, seen.seek_s, seen.stalls) == pytest.approx(
        (1, 7.5, 1, 1, 0)
    )


def test_after_a_seek_only_the_audio_from_there_on_is_fetched():
    audio = [[number] for number in range(1, 11)]
    plays = [Play(range(2), 1), Play(range(8, 10), 4)]
    _, asked = play(*session_of(even(audio=audio), plays=plays), [(1, 1e9, 0)])
    assert [key for key, _ in asked] == [30, 31, 0, 32, 1, 39, 8, 40, 9]


def test_a_logged_viewing_asks_for_its_own_files_waits_for_live_segments_and_pauses_without_a_stall():
    steps = [Step(2, [9]), Step(0, [], not_before_s=1.5), Step(1, [8], pause_s=60), Step(0, [7])]
    seen, asked = play(*session_of(even(), None, plays=[Play([0, 1, 2], 6, steps)]), [(1, 1e12, 0)])
    assert [(key, round(at_s, 1)) for key, at_s in asked] == [
        (9, 0),
        (20, 0),
        (1, 1.5),
        (8, 61.5),
        (12, 61.5),
        (7, 61.5),
    ]
    assert (seen.watched_s, seen.stalls, seen.switches, seen.bitrate_bps) == pytest.approx((6, 0, 2, 7e6 / 3))


def test_a_rule_that_returns_no_rung_is_an_error():
    class Greedy(BitrateRule):
        def choose(self, now):
            return now.ladder_bps[-1]

    with pytest.raises(
        NotApplicableError, match=r"Greedy.choose\(\) returned 4000000.0. Return a rendition from 0 to 2"
    ):
        play(*session_of(even(), Greedy()), [(1, 1e9, 0)])


@pytest.mark.parametrize(
    ("buffer_s", "rung", "chosen"), [(5, 2, 0), (15, 0, 2), (9, 0, 1), (8, 0, 0), (9, 2, 2), (8, 2, 1)]
)
def test_bba_changes_rung_only_past_a_neighbours_rate(buffer_s, rung, chosen):
    now = Situation(LADDER, 25)
    now.buffer_s, now.rung = buffer_s, rung
    assert Bba().choose(now) == chosen


@pytest.mark.parametrize("seed", range(20))
def test_mpc_takes_the_first_step_of_the_best_sequence(seed):
    rng, now, rule = random.Random(seed), Situation(LADDER, 25), Mpc()
    now.segment_s, now.segments_left, now.buffer_s, now.rung = (
        2.0,
        rng.randint(1, 9),
        rng.uniform(0, 8),
        rng.randrange(3),
    )
    now.sample_bps = first_bps = rng.uniform(1e6, 5e6)
    rule.choose(now)
    now.sample_bps = rng.uniform(1e6, 5e6)
    rate_bps = (
        2 / (1 / first_bps + 1 / now.sample_bps) / (1 + abs(first_bps - now.sample_bps) / now.sample_bps)
    )

    def score(rungs):
        total, buffer_s = 0.0, now.buffer_s
        for last, rung in itertools.pairwise([now.rung, *rungs]):
            download_s = LADDER[rung] * 2 / rate_bps
            total += (
                LADDER[rung] - abs(LADDER[rung] - LADDER[last]) - LADDER[-1] * max(0, download_s - buffer_s)
            )
            buffer_s = max(0, buffer_s - download_s) + 2
        return total

    sequences, chosen = list(itertools.product(range(3), repeat=min(5, now.segments_left))), rule.choose(now)
    assert max(score(each) for each in sequences if each[0] == chosen) == pytest.approx(
        max(map(score, sequences))
    )
