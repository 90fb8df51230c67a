"""What waiting for a processor may have added to startups."""

import numpy as np
import pytest

from testbed.emulator.fidelity.scheduling import possible_delays_s


def test_waiting_falls_on_the_times_when_requests_were_under_way():
    spans_s = np.array([(0.1, 0.2), (0.15, 0.3), (1.5, 1.6), (2.5, 2.6)])
    delays_s = possible_delays_s(np.arange(4.0), np.array([0.1, 0.0, 0.9]), spans_s, spans_s)
    assert delays_s == pytest.approx([0.05, 0.075, 0, 0.1])
