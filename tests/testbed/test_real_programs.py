"""What a server or a browser cannot do is refused before anything boots."""

import pytest

from testbed.emulator.real_programs import require_real_programs
from testbed.errors import InputError
from testbed.experiment import choose_strategy
from testbed.simulator.simulate import simulate
from tests.testbed.scenarios import build


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ("caches.server=ngnix", "is not a cache server.*nginx"),
        ("caches.server=nginx strategy.name=pa", "cannot follow a plan"),
        ("caches.server=nginx strategy.name=nearest", "report what it stores"),
        ("caches.server=varnish strategy.name=lcd", "copy by copy"),
        ("caches.server=nginx strategy.eviction=lfu", "its own LRU"),
        ("caches.server=varnish caches.chunk=100kB", "no slices"),
        ("caches.server=varnish caches.capacity=600kB", "at least"),
        ("player.kind=chromium", "catalogue.folder"),
    ],
)
def test_a_refusal_says_why(tmp_path, keys, said):
    experiment = build(tmp_path, *keys.split())
    with pytest.raises(InputError, match=said):
        require_real_programs(experiment, choose_strategy(experiment, None))


def test_the_simulator_says_that_it_stands_in(tmp_path):
    experiment = build(tmp_path, "sites.a.server=nginx")
    record = simulate(experiment, choose_strategy(experiment, None), instant=True)
    assert not record.extras["accurate"]
    assert "in place of nginx" in record.notes[0]
