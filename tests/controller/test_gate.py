"""What caches are told when links have been cut."""

import pytest

from controller.gate import RejectingGate, WaitingGate
from controller.wiring import Wiring
from solvers.admission.queue import AdmissionQueue
from tests.scenarios import experiment_of, link
from tests.testbed.simulator.test_faults import event

ORIGIN, SITE = 0, 1


class Cache:
    """Asks for one object, and leaves."""

    def __init__(self):
        self.questions = iter([{"site": SITE, "object": 0, "port": 10000, "origin": False}])
        self.answers = []

    def hear(self):
        return next(self.questions, None)

    def say(self, **fields):
        self.answers.append(fields)


@pytest.mark.parametrize("waits", [False, True])
@pytest.mark.parametrize("cut", [False, True])
def test_a_site_that_is_cut_off_is_told_apart_from_one_whose_link_is_too_slow(tmp_path, waits, cut):
    events = [event(0, "cut-link" if cut else "restore-link", "origin", "a")]
    experiment = experiment_of(tmp_path, [link("origin", "a", "1Mbit")], events=events)
    network, catalogue = experiment.network, experiment.catalogue
    if waits:
        queue = AdmissionQueue(network, catalogue, lambda site, obj: [[ORIGIN]])
        gate = WaitingGate(Wiring(network, (ORIGIN, SITE)), queue, lambda changes: None)
        gate.guarding = True
    else:
        gate = RejectingGate(network, catalogue, lambda site, obj, port: ORIGIN)
    gate.change_network(experiment.events[0].network(network))
    gate.answer(cache := Cache())
    assert cache.answers == [{"admitted": False, "cut_off": cut}]
