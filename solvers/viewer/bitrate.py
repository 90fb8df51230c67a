"""The rules by which a player chooses each segment's rendition. The first segment is always at the lowest."""

import math
from abc import ABC, abstractmethod
from collections import deque
from functools import lru_cache

import numpy as np

from solvers.viewer.situation import Situation


class BitrateRule(ABC):
    """Each session has one of its own."""

    @abstractmethod
    def choose(self, now: Situation) -> int:
        """The rendition of the next segment, from 0. It is called once for each segment but the first."""


class Lowest(BitrateRule):
    """Always the lowest rendition."""

    def choose(self, now: Situation) -> int:
        return 0


class Highest(BitrateRule):
    """Always the top rendition."""

    def choose(self, now: Situation) -> int:
        return len(now.ladder_bps) - 1


class Throughput(BitrateRule):
    """The rendition that 90% of the measured throughput sustains, unless the buffer is too low for it."""

    def __init__(self) -> None:
        self._safety = 0.9

    def choose(self, now: Situation) -> int:
        rung = now.sustained(0.9 * now.throughput_bps)
        safe_bits = self._safety * (now.buffer_s - now.latency_s) * now.throughput_bps
        self._safety = max(0.5, 0.9 * self._safety)
        while rung and now.segment_s * now.ladder_bps[rung] > safe_bits:
            rung -= 1
        return rung


@lru_cache
def _utilities(ladder_bps: tuple[float, ...], gamma: float) -> list[tuple[int, float, float]]:
    """Each with its rendition and rate."""
    return [(rung, math.log(rate / ladder_bps[0]) + gamma, rate) for rung, rate in enumerate(ladder_bps)]


class BolaBasic(BitrateRule):
    """By the buffer's level, with steps up capped by the throughput (Spiteri, Urgaonkar and Sitaraman)."""

    _GAMMA = 5.0

    def __init__(self) -> None:
        self._utilities: list[tuple[int, float, float]] = []

    def choose(self, now: Situation) -> int:
        if not self._utilities:
            self._utilities = _utilities(tuple(now.ladder_bps), self._GAMMA)
        weight, buffer_s = (self._target_s(now) - now.segment_s) / self._utilities[-1][1], now.buffer_s
        best, best_score = 0, -math.inf
        for rung, utility, rate_bps in self._utilities:
            if (score := (weight * utility - buffer_s) / rate_bps) > best_score:
                best, best_score = rung, score
        if best > now.rung and best > (sustained := now.sustained(now.throughput_bps)):
            return now.rung if now.rung > sustained else sustained + 1
        return best

    def _target_s(self, now: Situation) -> float:
        return now.max_buffer_s


class Bola(BolaBasic):
    """The paper's BOLA-FINITE, which aims at a smaller buffer near a start, a seek or the end."""

    def _target_s(self, now: Situation) -> float:
        return min(now.max_buffer_s, max(min(now.segments_done, now.segments_left) / 2, 3) * now.segment_s)


class Bba(BitrateRule):
    """BBA-0 of Huang et al.: the rate rises evenly with the buffer, over a cushion above a reservoir.

    Those are 40% and 20% of the largest buffer. It switches only when that rate passes a neighbour's.
    """

    def choose(self, now: Situation) -> int:
        ladder_bps, top = now.ladder_bps, len(now.ladder_bps) - 1
        filled = round((now.buffer_s / now.max_buffer_s - 0.2) / 0.4, 9)
        if not 0 < filled < 1:
            return top if filled >= 1 else 0
        rate_bps = ladder_bps[0] + filled * (ladder_bps[top] - ladder_bps[0])
        if now.rung < top and rate_bps >= ladder_bps[now.rung + 1]:
            return sum(each <= rate_bps for each in ladder_bps) - 1
        if now.rung and rate_bps <= ladder_bps[now.rung - 1]:
            return sum(each < rate_bps for each in ladder_bps)
        return now.rung


class Mpc(BitrateRule):
    """RobustMPC of Yin et al.: the first of the five choices that score best under a cautious forecast."""

    _HORIZON = 5
    #: A long ladder gets a shorter horizon, so that there are no more sequences than this.
    _MOST_SEQUENCES = 16**_HORIZON

    def __init__(self) -> None:
        self._samples_bps: deque[float] = deque(maxlen=self._HORIZON)
        self._errors: deque[float] = deque([0.0], maxlen=self._HORIZON)
        self._forecast_bps = 0.0

    def choose(self, now: Situation) -> int:
        if self._forecast_bps:
            self._errors.append(abs(self._forecast_bps - now.sample_bps) / now.sample_bps)
        self._samples_bps.append(now.sample_bps)
        self._forecast_bps = len(self._samples_bps) / sum(1 / each for each in self._samples_bps)
        rates = np.array(now.ladder_bps) / 1e6
        download_s = (
            now.latency_s + rates * 1e6 * now.segment_s * (1 + max(self._errors)) / self._forecast_bps
        )
        # By the last rendition and the next. Each step adds an axis, so the last axis is the latest choice.
        gains = rates - abs(rates - rates[:, None])
        score, buffer_s, gain = np.array(0.0), np.array(now.buffer_s), gains[now.rung]
        for _ in range(min(self._HORIZON, now.segments_left)):
            if score.size * len(rates) > self._MOST_SEQUENCES:
                break
            left_s = buffer_s[..., None] - download_s
            score = score[..., None] + gain + rates[-1] * np.minimum(left_s, 0)
            buffer_s, gain = np.maximum(left_s, 0) + now.segment_s, gains
        return int(score.reshape(len(rates), -1).max(axis=1).argmax())
