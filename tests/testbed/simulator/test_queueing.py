"""The simulator against closed forms."""

import numpy as np
import pytest

from solvers.net.frames import PAYLOAD_SHARE
from tests.scenarios import experiment_of, link
from tests.testbed.simulator.test_simulate import run

LINK = [link("origin", "a", "8Mbit")]
NO_DAEMON_TIME = {"hit_time": 0, "fetch_time": 0}


def arrivals_per_s(experiment):
    return len(experiment.requests) / experiment.requests.time_s[-1]


@pytest.mark.parametrize("size", ["1MB", {"kind": "lognormal", "median": "800kB", "sigma": 0.7}])
def test_a_link_is_a_processor_sharing_queue_whatever_the_sizes(tmp_path, size):
    """The mean response time is S / (1 - load)."""
    experiment = experiment_of(
        tmp_path,
        LINK,
        catalogue={"objects": 5000, "size": size},
        workload={"alpha": 0, "rate": 0.5, "requests": 10_000},
        simulator=NO_DAEMON_TIME | {"model": "flows"},
    )
    service_s = experiment.catalogue.size_bytes[experiment.requests.obj].mean() / 1e6 / PAYLOAD_SHARE
    load = arrivals_per_s(experiment) * service_s
    assert run(experiment, "none")[0]["finish_s"]["mean"] == pytest.approx(service_s / (1 - load), rel=0.06)


def test_streams_that_wait_for_a_link_with_room_for_one_are_an_md1_queue(tmp_path):
    """Pollaczek and Khinchine: the mean wait is load * S / (2 * (1 - load))."""
    experiment = experiment_of(
        tmp_path,
        LINK,
        catalogue={"objects": 10, "size": "750kB", "bitrate": "6Mbit"},
        workload={"rate": 0.5, "requests": 10_000},
        strategy={"admission": "wait"},
        simulator=NO_DAEMON_TIME,
    )
    load = arrivals_per_s(experiment)
    assert run(experiment, "none")[0]["wait_s"]["mean"] == pytest.approx(load / (2 * (1 - load)), rel=0.06)


def test_a_time_to_live_gives_the_hit_rate_of_a_renewal_process(tmp_path):
    """Each miss is followed by rate * ttl hits."""
    experiment = experiment_of(
        tmp_path,
        LINK,
        caches={"capacity": "1GB", "ttl": "20s"},
        catalogue={"objects": 50, "size": "1kB"},
        workload={"alpha": 0.8, "rate": 2, "requests": 20_000},
    )
    shares = np.arange(1, 51) ** -0.8 / (np.arange(1, 51) ** -0.8).sum()
    hits = 2 * shares * 20
    assert run(experiment, instant=True)[0]["hit_rate"] == pytest.approx(
        shares @ (hits / (1 + hits)), rel=0.03
    )
