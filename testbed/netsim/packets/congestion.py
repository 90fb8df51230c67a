"""The congestion window, in segments: CUBIC (RFC 9438) with HyStart, and proportional rate reduction
(RFC 6937). The constants are Linux's defaults.
"""

import math

from solvers.net.frames import INITIAL_WINDOW_FRAMES
from testbed.netsim.compiling import Row, compiled, compiled_once
from testbed.netsim.packets.state import OPEN
from testbed.netsim.pool import window_after_idle

_BETA, _C = 0.7, 0.4
_RENO_GAIN = 3 * (1 - _BETA) / (1 + _BETA)
_FIRST_GAIN, _LEAST_GAIN, _MOST_GAIN = 0.05, 0.01, 0.5
_HYSTART_WINDOW, _HYSTART_SAMPLES = 16, 8
_TRAIN_GAP_S, _TRAIN_SLACK_S = 0.002, 0.001
_LEAST_RISE_S, _MOST_RISE_S = 0.004, 0.016


@compiled
def start(transfer: Row) -> None:
    transfer.window, transfer.threshold, transfer.phase = INITIAL_WINDOW_FRAMES, math.inf, OPEN
    transfer.credit = transfer.peak = 0.0
    transfer.epoch_s, transfer.least_rtt_s = math.nan, math.inf
    transfer.most_out = transfer.usage_end = 0
    transfer.train_end, transfer.window_limited = -1, False


@compiled_once
def after_idle(transfer: Row, idle_s: float, restart_s: float, now_s: float) -> None:
    """CUBIC's clock stands still in a pause. One of over `restart_s` begins slow start again."""
    transfer.epoch_s = min(transfer.epoch_s + idle_s, now_s) if transfer.epoch_s <= now_s else math.nan
    if idle_s > restart_s:
        transfer.threshold = max(transfer.threshold, math.floor(0.75 * transfer.window))
        transfer.window = math.floor(
            window_after_idle(transfer.window, INITIAL_WINDOW_FRAMES, idle_s, restart_s)
        )


@compiled
def note_use(transfer: Row, in_flight: int) -> None:
    """A window grows only while the sender uses it."""
    limited = in_flight >= transfer.window
    fuller = not transfer.window_limited and in_flight > transfer.most_out
    if limited or fuller or transfer.acknowledged >= transfer.usage_end:
        transfer.window_limited, transfer.most_out = limited, in_flight
        transfer.usage_end = transfer.next_segment


@compiled_once
def grow(transfer: Row, delivered: int, now_s: float) -> None:
    if transfer.window < transfer.threshold:
        if transfer.window_limited or transfer.window < 2 * transfer.most_out:
            transfer.window = min(transfer.window + delivered, transfer.threshold)
    elif transfer.window_limited:
        transfer.credit += delivered * _cubic_gain(transfer, delivered, now_s)
        transfer.window += math.floor(transfer.credit)
        transfer.credit -= math.floor(transfer.credit)


@compiled
def back_off(transfer: Row) -> None:
    """At the first sign of a loss."""
    window = transfer.window
    transfer.prior_window, transfer.prior_threshold = window, transfer.threshold
    transfer.peak = window * (1 + _BETA) / 2 if window < transfer.peak else window
    transfer.threshold = max(math.floor(window * _BETA), 2)
    transfer.epoch_s, transfer.credit = math.nan, 0.0
    transfer.recovery_delivered = transfer.recovery_sent = 0


@compiled
def reduce(transfer: Row, delivered: int, in_flight: int, is_advancing: bool) -> None:
    """On each acknowledgement during recovery."""
    transfer.recovery_delivered += delivered
    if in_flight > transfer.threshold:
        share = transfer.threshold / transfer.prior_window
        allowed = math.ceil(transfer.recovery_delivered * share) - transfer.recovery_sent
    else:
        allowed = max(transfer.recovery_delivered - transfer.recovery_sent, delivered) + is_advancing
        allowed = min(allowed, transfer.threshold - in_flight)
    transfer.window = in_flight + max(allowed, transfer.recovery_sent == 0)


@compiled_once
def hystart(transfer: Row, rtt_s: float, now_s: float) -> None:
    """End slow start once acknowledgements come in a train of half a round trip, or round trips lengthen."""
    least_s = transfer.least_rtt_s = min(transfer.least_rtt_s, rtt_s)
    if transfer.threshold < math.inf:
        return
    if transfer.acknowledged > transfer.train_end:
        transfer.train_start_s = transfer.train_last_s = now_s
        transfer.train_end, transfer.round_rtt_s, transfer.samples = transfer.next_segment, math.inf, 0
    if transfer.window < _HYSTART_WINDOW:
        return
    if now_s - transfer.train_last_s <= _TRAIN_GAP_S:
        transfer.train_last_s = now_s
    transfer.round_rtt_s = min(transfer.round_rtt_s, rtt_s)
    transfer.samples += 1
    rise_s = min(max(least_s / 8, _LEAST_RISE_S), _MOST_RISE_S)
    is_longer = transfer.samples > _HYSTART_SAMPLES and transfer.round_rtt_s > least_s + rise_s
    if is_longer or transfer.train_last_s - transfer.train_start_s > (least_s + _TRAIN_SLACK_S) / 2:
        transfer.threshold = transfer.window


@compiled
def _cubic_gain(transfer: Row, delivered: int, now_s: float) -> float:
    """What a delivered segment adds to the window."""
    window = transfer.window
    if math.isnan(transfer.epoch_s):
        transfer.epoch_s, transfer.reno_window = now_s, window
        transfer.plateau = max(transfer.peak, window)
        transfer.plateau_s = ((transfer.plateau - window) / _C) ** (1 / 3)
    transfer.reno_window += _RENO_GAIN * delivered / window
    past_s = now_s + transfer.least_rtt_s - transfer.epoch_s - transfer.plateau_s
    target = math.floor(max(transfer.plateau + _C * past_s**3, transfer.reno_window))
    gain = max((target - window) / window, _LEAST_GAIN / window if transfer.peak else _FIRST_GAIN)
    return float(min(gain, _MOST_GAIN))
