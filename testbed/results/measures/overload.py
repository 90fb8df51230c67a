"""Says when a link is asked for more than it carries, since latencies then measure only the run's length."""

import numpy as np

from solvers.model import Floats
from solvers.net.frames import PAYLOAD_SHARE
from solvers.online.local import NoCaching
from testbed.experiment import Choice, Experiment
from testbed.results.record import LinkUse

#: Fewer requests than this have no rate to speak of.
_FEWEST_REQUESTS = 10
_FULL = 0.97


def expected_overload(experiment: Experiment, choice: Choice) -> list[str]:
    """Misses come from the origin. The caches are taken to hold the most requested objects between them."""
    network, requests = experiment.network, experiment.requests
    if not (span_s := _span_s(experiment, requests.start_s, len(requests))):
        return []
    size_bytes = experiment.catalogue.size_bytes.astype(float)
    counts = np.bincount(requests.obj, None if requests.ranges is None else requests.shares, len(size_bytes))
    order = np.argsort(-counts, kind="stable")
    room_bytes = 0 if isinstance(choice.strategy, NoCaching) else network.budget_bytes
    held = order[np.cumsum(size_bytes[order]) <= room_bytes]
    missed_bytes = size_bytes.copy()
    # A plan's first copies arrive before the clock starts. Any other copy crosses a link once.
    missed_bytes[held] *= 0 if choice.demand else 1 / np.maximum(counts[held], 1)
    rates_bps = np.array([link.rate_bps for link in network.links])
    if missed_bytes @ counts * 8 / span_s <= rates_bps.min() * PAYLOAD_SHARE:
        return []
    site_bytes = np.bincount(requests.site, missed_bytes[requests.obj] * requests.shares, len(network.sites))
    link_bytes, toward = np.zeros(len(network.links)), network.next_hops(network.origin)
    for site in reversed(network.outwards()):
        link_bytes[network.link_index[toward[site], site]] = site_bytes[site]
        site_bytes[toward[site]] += site_bytes[site]
    for event in experiment.events:
        for link, rate_bps in event.rates_bps.items():
            rates_bps[link] = max(rates_bps[link], rate_bps)
    loads = link_bytes * 8 / span_s / (rates_bps * PAYLOAD_SHARE)
    return _warning(experiment, choice, loads, "is expected to be asked for")


def measured_overload(experiment: Experiment, choice: Choice, use: LinkUse) -> list[str]:
    """A link was overloaded if it was full for as long as requests came, or sent more than fits in that."""
    requests, lengths_s = experiment.requests, use.end_s - use.start_s
    if not (span_s := _span_s(experiment, requests.measured_from_s, len(requests) - requests.warmup)):
        return []
    loads = use.sent_bytes.sum(axis=0) * 8 / np.maximum(lengths_s @ use.rates_bps, 1e-300)
    if not experiment.arrivals.later and len(use.end_s) and (use.start_s[1:] == use.end_s[:-1]).all():
        return _warning(experiment, choice, loads * lengths_s.sum() / span_s, "was asked for")
    # Greedy cross traffic fills its links by design.
    for each in (each for each in experiment.traffic if each.flows):
        loads[experiment.network.path_links(each.source, each.site)] = 0
    return _warning(experiment, choice, loads, "carried", _FULL)


def _span_s(experiment: Experiment, since_s: float, count: int) -> float:
    """The time in which the last `count` requests come, with the last one's share of it."""
    # Players of segments wait for each one, so nothing piles up. Their stalls and bitrate show a shortage.
    if count < _FEWEST_REQUESTS or experiment.catalogue.parts:
        return 0.0
    return (float(experiment.requests.time_s[-1]) - since_s) * count / (count - 1)


def _warning(
    experiment: Experiment, choice: Choice, loads: Floats, verb: str, most: float = 1.0
) -> list[str]:
    if not (over := int((loads > most).sum())):
        return []
    worst = int(loads.argmax())
    others = f" ({over:,} links are overloaded in all)" if over > 1 else ""
    amount = f"{loads[worst]:.0%} of" if loads[worst] < 10 else f"{loads[worst]:,.0f} times"
    effect = {
        "off": "Transfers pile up, so latencies grow with the length of the run",
        "wait": "Requests pile up, so waits grow with the length of the run",
        "reject": "Requests are rejected",
    }[experiment.scenario.strategy.admission]
    return [
        f"Warning: overload under {choice.name}. The link {experiment.network.limit_name(worst)} {verb} "
        f"{amount} what it can carry{others}. {effect}. Lower the request rate, or raise the "
        "link's rate or the caches' capacity."
    ]
