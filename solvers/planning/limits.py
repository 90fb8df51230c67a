"""The limits that solvers plan within."""

import math
from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np

from solvers.answers import NotApplicableError
from solvers.frames import PAYLOAD_SHARE
from solvers.model import Floats, Problem
from solvers.network import Network

PeerLimits: TypeAlias = Literal["auto", "given", "links"]


def serving_limits_bps(problem: Problem) -> Floats:
    """What each site may send to other caches: its `peer_up`, or its upload cap spread over the epoch."""
    sites = problem.network.sites
    caps_bps = np.array([site.tariff.upload_cap_bytes for site in sites], dtype=float) * 8 / problem.epoch_s
    limits_bps: Floats = np.minimum([site.peer_up_bps for site in sites], caps_bps)
    return limits_bps


def tightened(problem: Problem, peer_limits: PeerLimits, headroom: float = 0.0) -> Problem:
    """With "links", no peer limit is above the payload of the site's links, the origin's aside.

    With "auto" the links' rates are payload already.
    `headroom` is the share of each peer limit that is then left unused.
    """
    if peer_limits == "given" and not headroom:
        return problem
    network, sites = problem.network, []
    asked_bps = problem.demand @ (8.0 * problem.catalogue.size_bytes) * (1 - 1e-9)
    share = PAYLOAD_SHARE if peer_limits == "links" else 1.0
    for index, site in enumerate(network.sites):
        up_bps, down_bps = site.peer_up_bps, site.peer_down_bps
        others = [
            other for other in network.neighbours[index] if other != network.origin
        ] or network.neighbours[index]
        if peer_limits != "given":
            out_bps = sum(network.links[network.link_index[index, other]].rate_bps for other in others)
            in_bps = sum(network.links[network.link_index[other, index]].rate_bps for other in others)
            if peer_limits == "auto":
                # A limit that all the demand could not fill is none, and the paper's plan stands.
                out_bps, in_bps = (
                    each if each < most else math.inf
                    for each, most in ((out_bps, asked_bps.sum()), (in_bps, asked_bps[index]))
                )
            up_bps = min(up_bps, min(out_bps, network.radio_rates_bps[index]) * share)
            down_bps = min(down_bps, in_bps * share)
        sites.append(
            replace(site, peer_up_bps=up_bps * (1 - headroom), peer_down_bps=down_bps * (1 - headroom))
        )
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
