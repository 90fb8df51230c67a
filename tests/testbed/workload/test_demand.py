"""Tastes, shifts and crowds, and the true demand that describes them."""

import pickle
import re
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from testbed.errors import InputError
from tests.testbed.scenarios import build, replay, site_of_each_request

TASTE = "workload.taste=0.5"
SHIFT = 'workload.shift={every="10s",share=0.3}'
FLASH = (
    'workload.flash=[{start="5s",end="22s",rate=200},{object="3",start="20s",end="1h",rate=90,sites=["a"]}]'
)
BUSY = ("workload.rate=2000", "workload.requests=100000", "catalogue.objects=30", "sites.a.weight=3")


def columns(experiment):
    requests = experiment.requests
    return list(zip(requests.time_s.tolist(), requests.site.tolist(), requests.obj.tolist(), strict=True))


@pytest.mark.parametrize("keys", [[TASTE], [SHIFT], [FLASH], [TASTE, SHIFT, FLASH]])
@pytest.mark.parametrize(("start_s", "end_s"), [(0, None), (10, 20), (17, 43), (45, 500)])
def test_requests_follow_the_known_demand_in_any_window(tmp_path, keys, start_s, end_s):
    experiment = build(tmp_path, *BUSY, *keys)
    requests = experiment.requests
    assert (np.diff(requests.time_s) >= 0).all()
    last_s = min(end_s or np.inf, requests.time_s[-1])
    expected = experiment.known_demand(start_s, end_s) * (last_s - start_s)
    inside = (requests.time_s >= start_s) & (requests.time_s < last_s)
    counts = np.zeros_like(expected)
    np.add.at(counts, (requests.site[inside], requests.obj[inside]), 1)
    assert not counts[:2].any()
    assert not expected[:2].any()
    assert stats.chi2(60).sf(((counts[2:] - expected[2:]) ** 2 / expected[2:]).sum()) > 0.001


@pytest.mark.parametrize("taste", [0.1, 0.5, 1])
def test_a_taste_moves_its_share_of_the_ranks_and_keeps_the_skew(tmp_path, taste):
    plain = build(tmp_path, "catalogue.objects=1009").known_demand()[2]
    first, second = build(tmp_path, "catalogue.objects=1009", f"workload.taste={taste}").known_demand()[2:]
    assert np.array_equal(np.sort(first), np.sort(plain))
    assert (first != plain).mean() == pytest.approx(taste, abs=0.02)
    assert (first != second).mean() > taste - 0.02


def test_a_taste_belongs_to_a_site_whatever_the_order_of_the_links(tmp_path):
    swapped = build(tmp_path, TASTE, "network.links.1.to=Zürich", "network.links.2.to=a")
    assert np.array_equal(swapped.requests.obj, build(tmp_path, TASTE).requests.obj)


def test_each_shift_moves_its_share_of_the_ranks(tmp_path):
    experiment = build(tmp_path, SHIFT, "catalogue.objects=1010")
    periods = [experiment.known_demand(start_s, start_s + 10)[2] for start_s in (0, 10, 20, 30)]
    assert np.array_equal(periods[0], build(tmp_path, "catalogue.objects=1010").known_demand()[2])
    for before, after in pairwise(periods):
        assert np.array_equal(np.sort(before), np.sort(after))
        assert (before != after).mean() == pytest.approx(0.3, abs=0.02)
    assert experiment.known_demand(5, 30)[2] == pytest.approx(np.average(periods[:3], 0, [1, 2, 2]))
    assert np.array_equal(experiment.known_demand(10, 10)[2], periods[1])


def test_a_crowd_leaves_the_other_requests_as_they_were(tmp_path):
    plain = build(tmp_path)
    crowded = build(tmp_path, 'workload.flash={start="5s",end="20s",rate=10,sites=["hub"]}')
    before, after = columns(plain), columns(crowded)
    assert [row for row in after if row[1] != 1] == before
    assert after[crowded.requests.warmup - 1] == before[plain.requests.warmup - 1]
    extra = set(after) - set(before)
    assert 100 < len(extra) < 200
    assert all(5 <= time_s < 20 and obj == 199 for time_s, _, obj in extra)


def test_scale_changes_only_the_clock(tmp_path):
    full, small = (build(tmp_path, TASTE, SHIFT, FLASH, f"scale={scale}") for scale in (1, 0.1))
    assert np.array_equal(small.requests.obj, full.requests.obj)
    assert site_of_each_request(small) == site_of_each_request(full)
    assert small.requests.time_s == pytest.approx(full.requests.time_s / 10)
    assert small.known_demand(0.7, 3.3) == pytest.approx(full.known_demand(7, 33) * 10)


def test_the_true_demand_pickles_small_and_needs_only_solvers(tmp_path):
    experiment = build(tmp_path, TASTE, FLASH, 'workload.shift.every="100ms"')
    data = pickle.dumps(experiment.true_demand)
    assert b"testbed" not in data
    assert len(data) < 50_000
    assert np.array_equal(pickle.loads(data).between(7, 33), experiment.known_demand(7, 33))


def test_a_traces_demand_is_its_counts_in_the_window(tmp_path):
    experiment = replay(tmp_path, ["0,A,1", "2,A,1", "2,A,1", "3,A,1", "8,A,1"])
    between = pickle.loads(pickle.dumps(experiment.true_demand)).between
    windows = [(0, None), (0, 2), (2, 4), (4, 6), (6, 100), (9, 10)]
    assert [between(*window).sum() for window in windows] == [5 / 8, 1 / 2, 3 / 2, 0, 1 / 2, 0]
    with pytest.raises(ValueError, match="not a window"):
        experiment.known_demand(3, 2)


def test_a_seed_gives_the_same_changing_requests_in_every_release(tmp_path):
    requests = build(tmp_path, TASTE, SHIFT, FLASH).requests
    assert (len(requests), int(requests.obj.sum()), int(requests.site.sum())) == (6689, 695800, 15157)


@pytest.mark.parametrize(
    "override",
    ["workload.taste=0.001", 'workload.shift.every="1h"', 'workload.flash={start="1h",end="2h",rate=1}'],
)
def test_a_key_that_changes_nothing_is_pointed_out(tmp_path, override):
    experiment = build(tmp_path, override)
    assert columns(experiment) == columns(build(tmp_path))
    assert "has no effect" in experiment.notes[0]


@pytest.mark.parametrize(
    ("override", "expected"),
    [
        ("taste=2", "workload.taste.*from 0 to 1"),
        ("shift={}", 'workload.shift.every.*missing.*"60s"'),
        ("shift.every=1us", "workload.shift.every.*more than 100,000 shifts"),
        ("flash.0.end=1s", "workload.flash.0.end.*not after start"),
        ("flash.0.duration=1s", "workload.flash.0.duration.*end ="),
        ("flash.0.object=201", "workload.flash.0.object.*1 to 200"),
        ("flash.0.object=x", "workload.flash.0.object.*whole number"),
        ("flash.0.rate=1e9", "workload.flash.*past 100,000,000 requests"),
        ('flash={start=0,end="1s"}', "workload.flash.0.rate.*rate = 5"),
        ('flash.1.sites=["Zurich"]', 'workload.flash.1.sites.*Did you mean "Zürich"'),
        ('flash.1.sites=["origin"]', "workload.flash.1.sites.*no viewers"),
        ("flash.1.sites=[]", "workload.flash.1.sites.*empty"),
    ],
)
def test_a_mistake_is_refused_by_its_key(tmp_path, override, expected):
    with pytest.raises(InputError, match=expected):
        build(tmp_path, FLASH, f"workload.{override}")


def test_the_manuals_example_loads(tmp_path):
    manual = (Path(__file__).parents[3] / "docs" / "audience.md").read_text(encoding="utf-8")
    example = re.findall(r"```toml\n(.*?)```", manual, re.DOTALL)[1]
    rest = (
        'rate = 4\nrequests = 5000\n[network]\npreset = "tree"\n[catalogue]\nobjects = 1000\nsize = "1MB"\n'
    )
    demand = build(tmp_path, text=example + rest).true_demand
    assert all([demand.tastes, demand.shifts, demand.crowds])
