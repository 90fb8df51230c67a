"""When Poisson requests come: the daily cycle, and how many fall in a warm-up or a run of a given length."""

from typing import NamedTuple

from solvers.planning.day import DAY_S, Day
from testbed.scenario.keys.values import Seconds
from testbed.scenario.keys.workload import MAX_REQUESTS, PoissonWorkload
from testbed.scenario.model import Scenario
from testbed.workload.sampling import Stream, poisson_times, poisson_within, source, uniforms

#: From midnight. The peak, at 21:00, is 1.8 times the mean and 4.5 times the trough, as in the request rates
#: of two video CDN servers that Sabnis and Sitaraman publish with JEDI (IMC 2022). The shape is assumed.
EVENING = (
    *(0.95, 0.7, 0.52, 0.43, 0.4, 0.42, 0.52, 0.66, 0.76, 0.82, 0.86, 0.9),
    *(0.96, 1.0, 1.02, 1.06, 1.14, 1.26, 1.42, 1.59, 1.74, 1.8, 1.71, 1.36),
)


class Timing(NamedTuple):
    """The requests of a written warm-up, the measured ones, and the measured time if its length is given."""

    day: Day
    warmup: int
    measured: int
    span_s: tuple[float, float] | None


def daily_weights(section: PoissonWorkload) -> tuple[float, ...]:
    return EVENING if section.daily == "evening" else section.daily or (1.0,)


def timing_of(scenario: Scenario, section: PoissonWorkload) -> Timing:
    """It is `workload.clock` when the warm-up ends."""
    scale, rate_per_s, warmup = scenario.scale, section.rate_per_s / scenario.scale, section.warmup
    day, since_s = Day(daily_weights(section), (section.clock_s or 0.0) * scale, DAY_S * scale), 0.0

    def count_until(time_s: float, key: str) -> int:
        if (steady_s := float(day.steady_s(time_s))) * rate_per_s + section.requests > MAX_REQUESTS:
            raise scenario.error(
                ("workload", key), f"it makes more than {MAX_REQUESTS:,} requests. Shorten it."
            )
        return len(poisson_within(source(scenario.seed, Stream.TIMES), rate_per_s, steady_s))

    if isinstance(section.written_warmup, Seconds):
        day = day.starting(day.zero_s - (since_s := section.written_warmup.amount * scale))
        warmup = count_until(since_s, "warmup")
    elif warmup and (section.duration_s or section.daily):
        steady_s = poisson_times(uniforms(scenario.seed, Stream.TIMES, warmup), rate_per_s)[-1]
        day = day.starting(day.zero_s - (since_s := -float(day.time_s(-steady_s))))
    if section.duration_s is None:
        return Timing(day, warmup, section.requests, None)
    if (count := count_until(until_s := since_s + section.duration_s * scale, "duration")) <= warmup:
        raise scenario.error(
            ("workload", "duration"), "no request falls in it. Lengthen it, or raise the rate."
        )
    return Timing(day, warmup, count - warmup, (since_s, until_s))
