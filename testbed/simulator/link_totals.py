"""What each link carried over a whole simulation."""

import numpy as np

from solvers.frames import FRAME_BYTES, PAYLOAD_BYTES
from solvers.model import Floats
from testbed.experiment import Experiment
from testbed.results.record import LinkUse


def whole_run_use(experiment: Experiment, payload_bytes: Floats, last_transfer_s: float) -> LinkUse:
    """One interval, in full frames without acknowledgements, against each link's mean rate."""
    end_s = max(last_transfer_s, float(experiment.requests.time_s[-1]))
    rates_bps = np.array([link.rate_bps for link in experiment.network.links], dtype=float)
    mean_bps = rates_bps.copy()
    for event in experiment.events:
        for link, rate_bps in event.rates_bps.items() if event.at_s < end_s else ():
            mean_bps[link] += (rate_bps - rates_bps[link]) * (1 - event.at_s / end_s)
            rates_bps[link] = rate_bps
    sent_bytes = np.round(payload_bytes * FRAME_BYTES / PAYLOAD_BYTES)
    return LinkUse(np.array([end_s]), sent_bytes[None], mean_bps[None])
