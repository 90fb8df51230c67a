"""Which network model a scenario gets, and where a simulation is outside the range that was shown to match
the emulator.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, cast

import numpy as np

from solvers.bandwidth.queue import is_paced
from solvers.model import Bools, Floats
from solvers.net.frames import ACK_BYTES, FRAME_BYTES, PAYLOAD_BYTES
from solvers.net.network import Network
from testbed.experiment import Experiment
from testbed.scenario.sites import servers_of

if TYPE_CHECKING:
    from testbed.netsim.flows.model import FlowNetwork
    from testbed.netsim.network import SimulatedNetwork

#: Frames times links that the packet model takes on unasked, in about ten seconds, and where flows would be
#: wrong for certain.
MAX_CROSSINGS, MAX_NEEDED_CROSSINGS = 30_000_000, 1_000_000_000
#: With an acknowledgement for every frame, a reverse path that is this many times slower is full first.
_SAMPLE = 1_000_000
_ASYMMETRIC = FRAME_BYTES / ACK_BYTES
#: Beyond this share, the connections that open at a full queue decide the 95th percentile.
_AT_FULL_QUEUES = 0.05
_EMULATE = "cachebed run (with an [emulator] section, if it is large)"


def model_for(experiment: Experiment, instant: bool) -> str:
    """It is the same for every strategy, so that they are compared on one model."""
    if instant:
        return "instant"
    if is_paced(experiment.scenario.strategy.admission, experiment.catalogue):
        return "paced"
    if (model := experiment.scenario.simulator.model) != "auto":
        return model
    needed = any(links.any() for links in _lossy_and_asymmetric(experiment)) or _access_fault(experiment)
    return (
        "packets"
        if _crossings(experiment) <= (MAX_NEEDED_CROSSINGS if needed else MAX_CROSSINGS)
        else "flows"
    )


def warnings(experiment: Experiment, model: str, network: "SimulatedNetwork | None") -> Iterator[str]:
    """At the end of a simulation, why its times may not be the emulator's."""
    if network:
        reasons = [] if model == "packets" else [*_on_links(experiment, network.link_bytes())]
        reasons += [] if model == "packets" else _access_fault(experiment)
        if model == "flows":
            yield from _of_flows(experiment, reasons, cast("FlowNetwork", network).share_at_full_queues)
        elif model == "paced" and (
            reasons := reasons + ["there is cross traffic"] * bool(experiment.traffic)
        ):
            reason = f"streams that wait for admission are taken to flow evenly, but {'; '.join(reasons)}"
            yield _warning(reason, _EMULATE)
        for reason in _long_paths(experiment) if model == "packets" else ():
            yield _warning(
                f"{reason}, where the moment that slow start ends decides the slowest starts", _EMULATE
            )
        if experiment.network.tcp.congestion_control == "bbr":
            yield _warning("the simulator has no model of BBR, and used CUBIC", _EMULATE)
    scenario = experiment.scenario
    names = sorted({name for name, _ in servers_of(scenario, experiment.network).values()})
    if real := " and ".join(names + ["Chromium"] * (scenario.player.kind == "chromium")):
        yield (
            f"Warning: cachebed's own cache and player are simulated in place of {real}. Use cachebed run "
            "for those."
        )


def _of_flows(experiment: Experiment, reasons: list[str], share_at_full_queues: float) -> Iterator[str]:
    if share_at_full_queues > _AT_FULL_QUEUES:
        reasons.append(
            f"{share_at_full_queues:.0%} of the fetches met a short, full queue, which drops frames"
        )
    if reasons := [*reasons, *_long_paths(experiment)]:
        yield _warning(
            f"the flow model was used, and {'; '.join(reasons)}",
            f"--set simulator.model=packets (for up to {_crossings(experiment):.1e} frames times links, at "
            f"about three million a second), or {_EMULATE}",
        )


def _access_fault(experiment: Experiment) -> list[str]:
    links = experiment.audience.links if experiment.audience else ()
    if any(link.loss for link in links):
        return ["an access link loses frames"]
    is_asymmetric = any(link.rate_bps > link.reverse_rate_bps * _ASYMMETRIC for link in links)
    return ["an access link's reverse path fills with acknowledgements"] * is_asymmetric


def _warning(reason: str, instead: str) -> str:
    return f"Warning: simulated latencies may not be accurate: {reason}. Use {instead}."


def _on_links(experiment: Experiment, link_bytes: Floats) -> Iterator[str]:
    faults = ("loses frames", "has too slow a reverse path for its acknowledgements")
    for links, fault in zip(_lossy_and_asymmetric(experiment), faults, strict=True):
        if (used_bytes := link_bytes * links).any():
            yield f"the link {experiment.network.limit_name(int(used_bytes.argmax()))} {fault}"


def _long_paths(experiment: Experiment) -> Iterator[str]:
    """HyStart may end slow start from 16 frames on. On a long path, growing from there takes seconds."""
    network, catalogue = experiment.network, experiment.catalogue.files
    delays_s = _from_origin(network, [link.delay_s for link in network.links])
    viewing = np.bincount(experiment.requests.site, minlength=len(network.sites)) > 0
    waited_bytes = np.minimum(
        catalogue.size_bytes[:_SAMPLE], catalogue.bitrate_bps[:_SAMPLE] * experiment.buffer_s / 8
    )
    round_trip_s = 2 * delays_s[viewing].max()
    if round_trip_s > 0.1 and waited_bytes.max() > 1e6:
        yield f"playback waits for over 1 MB across a round trip of {round_trip_s * 1000:.0f} ms"


def _lossy_and_asymmetric(experiment: Experiment) -> tuple[Bools, Bools]:
    """By directed link, at any time of the run."""
    network = experiment.network
    back = np.array([network.link_index[link.head, link.tail] for link in network.links])
    loss, rates_bps = np.array([(link.loss, link.rate_bps) for link in network.links]).T
    asymmetric = rates_bps > rates_bps[back] * _ASYMMETRIC
    for event in experiment.events:
        rates_bps[list(event.rates_bps)] = list(event.rates_bps.values())
        asymmetric |= rates_bps > rates_bps[back] * _ASYMMETRIC
    return loss + loss[back] > 0, asymmetric


def _crossings(experiment: Experiment) -> float:
    """If every request went to the origin, and cross traffic filled what it could until the last one."""
    network, arrivals = experiment.network, experiment.arrivals
    # The later arrivals are for four times as long as a request is expected to take.
    requests = arrivals.only(slice(experiment.first_timed, len(arrivals) - arrivals.later * 3 // 4))
    frames = experiment.titles.size_bytes[requests.obj] * requests.shares / PAYLOAD_BYTES + 4
    hops = _from_origin(network, [1.0] * len(network.links)) + bool(experiment.audience)
    crossings = float(np.bincount(requests.site, frames, len(hops)) @ hops)
    for each in experiment.traffic:
        rates_bps = [network.links[link].rate_bps for link in network.path_links(each.source, each.site)]
        length_s = max(0.0, min(each.end_s, float(requests.time_s[-1])) - each.start_s)
        crossings += (each.rate_bps or min(rates_bps)) * length_s / 8 / FRAME_BYTES * len(rates_bps)
    return crossings


def _from_origin(network: Network, by_link: list[float]) -> Floats:
    """By site, the sum over its path."""
    toward, totals = network.next_hops(network.origin), np.zeros(len(network.sites))
    for site in network.outwards():
        totals[site] = totals[toward[site]] + by_link[network.link_index[toward[site], site]]
    return totals
