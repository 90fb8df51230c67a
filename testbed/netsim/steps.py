"""A limit whose rate follows a trace, which starts again at its end."""

from testbed.netsim.compiling import Row, Table, compiled, compiled_once

#: A step that ends this soon has ended. Rounding would otherwise stop the clock at its end.
_SLACK_S = 1e-6


@compiled
def rate_at(steps: Table, limit: Row, time_s: float) -> tuple[float, float]:
    """And until when it holds."""
    last = steps[limit.first_step + limit.steps - 1]
    within_s = (time_s + _SLACK_S + limit.offset_s) % last.end_s
    step = steps[_find(steps, limit, within_s, True)]
    return step.rate, time_s + _SLACK_S + step.end_s - within_s


@compiled
def bytes_by(steps: Table, limit: Row, time_s: float) -> float:
    last = steps[limit.first_step + limit.steps - 1]
    loops, within_s = divmod(time_s + limit.offset_s, last.end_s)
    step = steps[_find(steps, limit, within_s, True)]
    return float(loops * last.end_bytes + step.end_bytes - (step.end_s - within_s) * step.rate)


@compiled
def time_of(steps: Table, limit: Row, count_bytes: float) -> float:
    """When that many bytes have passed."""
    last = steps[limit.first_step + limit.steps - 1]
    loops, within_bytes = divmod(count_bytes, last.end_bytes)
    step = steps[_find(steps, limit, within_bytes, False)]
    return float(
        loops * last.end_s + step.end_s - (step.end_bytes - within_bytes) / step.rate - limit.offset_s
    )


@compiled_once
def _find(steps: Table, limit: Row, amount: float, is_time: bool) -> int:
    """The first step that ends after this time, or this many bytes."""
    low: int = limit.first_step
    high = low + limit.steps - 1
    while low < high:
        middle = (low + high) // 2
        if (steps[middle].end_s if is_time else steps[middle].end_bytes) > amount:
            high = middle
        else:
            low = middle + 1
    return low
