from types import SimpleNamespace

import pytest

from testbed.emulator.fidelity.slowed_tcp import algorithm_for, slowed_tcp
from testbed.emulator.network.shaping import ShaperState
from tests.scenarios import experiment_of, link


def over(tmp_path, delay, loss):
    return experiment_of(
        tmp_path, [link("origin", "a", "100Mbit") | {"delay": delay, "loss": loss}], [(0, "a", "A", 1000)]
    )


@pytest.mark.parametrize(
    ("slowdown", "loss", "size_bytes", "algorithm"),
    [
        (1, 0.02, 10**7, "cubic"),
        (16, 0, 10**5, "cubic"),
        (16, 0, 10**7, "reno"),
        (2, 0.02, 10**7, "cubic"),
        (4, 0.02, 10**5, "reno"),
        (16, 0.02, 10**5, "reno"),
    ],
)
def test_reno_stands_in_only_where_cubic_s_clock_would_show(tmp_path, slowdown, loss, size_bytes, algorithm):
    assert algorithm_for(over(tmp_path, "20ms", loss), slowdown, size_bytes) == algorithm


@pytest.mark.parametrize(
    ("algorithm", "delay", "loss", "dropped", "ok"),
    [
        ("cubic", "20ms", 0, 0, True),
        ("cubic", "20ms", 0, 50, False),
        ("reno", "20ms", 0, 50, True),
        ("reno", "150ms", 0.0001, 0, False),
        ("bbr", "20ms", 0, 0, False),
    ],
)
def test_a_slowed_run_fails_if_its_windows_were_not_cubic_s(tmp_path, algorithm, delay, loss, dropped, ok):
    experiment = over(tmp_path, delay, loss)
    shaper = ShaperState(experiment.network.limit_name(0), None, 15_000_000, dropped)
    [check] = slowed_tcp(SimpleNamespace(slowdown=16, shapers=[shaper]), algorithm, experiment)
    assert check.ok == ok
