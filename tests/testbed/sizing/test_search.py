import random

import pytest

from testbed.sizing.search import least


def searched(count, excess, failures=0, width=1):
    steps, asked = least(count, failures, lambda trial: asked[trial], width), {}
    try:
        while True:
            asked.update({trial: excess(*trial) for trial in next(steps)})
    except StopIteration as end:
        return end.value, asked


@pytest.mark.parametrize("width", [1, 2])
def test_it_finds_every_threshold_with_few_trials(width):
    for first in range(141):
        found, asked = searched(141, lambda place, _, first=first: first - place, width=width)
        assert found == first
        assert len(asked) <= 14
        assert {max(first - 2, 0), min(first + 1, 140)} <= {place for place, _ in asked}


def test_it_looks_inside_a_range_whose_top_fails():
    assert searched(100, lambda place, _: not 30 <= place <= 60)[0] == 30
    assert searched(100, lambda *_: 1)[0] is None


def test_a_lone_failure_does_not_hide_what_is_below_it():
    for gap in range(41, 99):
        assert searched(100, lambda place, _, gap=gap: place < 40 or place == gap)[0] == 40


def test_it_survives_every_failure_without_trying_each_at_each_value():
    rng = random.Random(1)
    for _ in range(50):
        needs = [20, *(rng.randrange(100) for _ in range(30))]
        found, asked = searched(100, lambda place, case, needs=needs: needs[case] - place, failures=30)
        assert found == max(needs)
        assert len(asked) < 100
