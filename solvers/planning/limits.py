"""The limits that solvers plan within."""

from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np

from solvers.answers import NotApplicableError
from solvers.model import Floats, Problem
from solvers.net.frames import PAYLOAD_SHARE
from solvers.net.network import Network, Site

PeerLimits: TypeAlias = Literal["auto", "given", "links"]


def serving_limits_bps(problem: Problem) -> Floats:
    """What each site may send to other caches: its `peer_up`, or its upload cap spread over the epoch."""
    sites = problem.network.sites
    caps_bps = np.array([site.tariff.upload_cap_bytes for site in sites], dtype=float) * 8 / problem.period_s
    limits_bps: Floats = np.minimum([site.peer_up_bps for site in sites], caps_bps)
    return limits_bps


def tightened(problem: Problem, peer_limits: PeerLimits, headroom: float = 0.0) -> Problem:
    """With "links", no peer limit is above the payload of the site's links, the origin's aside.

    `headroom` is the share of each peer limit that is then left unused.
    """
    if peer_limits != "links" and not headroom:
        return problem
    network, sites = problem.network, []
    for index, site in enumerate(network.sites):
        up_bps, down_bps = site.peer_up_bps, site.peer_down_bps
        others = [
            other for other in network.neighbours[index] if other != network.origin
        ] or network.neighbours[index]
        if peer_limits == "links":
            out_bps = sum(network.links[network.link_index[index, other]].rate_bps for other in others)
            in_bps = sum(network.links[network.link_index[other, index]].rate_bps for other in others)
            up_bps = min(up_bps, min(out_bps, network.radio_rates_bps[index]) * PAYLOAD_SHARE)
            down_bps = min(down_bps, in_bps * PAYLOAD_SHARE)
        sites.append(
            replace(site, peer_up_bps=up_bps * (1 - headroom), peer_down_bps=down_bps * (1 - headroom))
        )
    return with_sites(problem, sites)


def with_sites(problem: Problem, sites: list[Site]) -> Problem:
    network = problem.network
    planned = Network(
        sites,
        network.links,
        network.origin,
        network.budget_bytes,
        network.cut,
        pooled=network.pooled,
        tcp=network.tcp,
    )
    return replace(problem, network=planned)


def check_headroom(headroom: float) -> None:
    if not 0 <= headroom < 1:
        raise NotApplicableError(
            f"headroom is the share of the peer limits left unused: it must be at least 0 and below 1, "
            f"not {headroom}"
        )
