"""The limits that solvers plan within."""

import numpy as np

from solvers.model import Floats, Problem


def lending_limits_bps(problem: Problem) -> Floats:
    """What each site may send to other caches: its `peer_up`, or its upload cap spread over the epoch."""
    sites = problem.network.sites
    caps_bps = np.array([site.tariff.upload_cap_bytes for site in sites], dtype=float) * 8 / problem.epoch_s
    limits_bps: Floats = np.minimum([site.peer_up_bps for site in sites], caps_bps)
    return limits_bps
