"""What is said before a run that is beyond the machine."""

import re
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest

from testbed.emulator.emulate import require_disk
from testbed.emulator.fidelity.capacity import Capacity, overload_warnings, remember, remembered
from testbed.errors import InputError
from testbed.experiment import build_experiment
from testbed.scenario import load_scenario
from tests.scenarios import link, write_scenario

MACHINE = Capacity(requests_per_s=300, switch_bps=1000e6, line_bps=100e6, sites=3)
ROOT = Path(__file__).parents[2]


def warnings(scenario, *overrides, machine=MACHINE):
    return overload_warnings(build_experiment(load_scenario(scenario, overrides)), machine)


def zipf(folder, size, rate, link_rate="10Gbit", **more):
    sections = {"catalogue": {"objects": 10, "size": size}, "workload": {"rate": rate, "requests": 4000}}
    return write_scenario(folder, [link("origin", "a", link_rate, **more)], **sections)


def assert_the_least_slowdown_that_fits_is_named(scenario):
    [warning] = warnings(scenario)
    slowdown = int(re.search(r"emulator.slowdown = (\d+)", warning)[1])
    assert (
        warnings(scenario, f"emulator.slowdown={slowdown}")
        == warnings(scenario, "emulator.slowdown=auto")
        == []
    )
    assert warnings(scenario, f"emulator.slowdown={slowdown - 1}") == [warning]


@pytest.mark.parametrize(("size", "rate"), [("900kB", 100), ("1kB", 1000), ("5MB", 1)])
def test_too_much_traffic_too_many_requests_or_too_fast_a_link_get_a_slowdown(tmp_path, size, rate):
    assert_the_least_slowdown_that_fits_is_named(zipf(tmp_path, size, rate))


@pytest.mark.parametrize(("gap_s", "workload"), [(1, {"duration": "2s"}), (0.002, {})])
def test_a_trace_is_slowed(tmp_path, gap_s, workload):
    trace = [(n * gap_s, "a", n, 1000) for n in range(2000)]
    assert_the_least_slowdown_that_fits_is_named(
        write_scenario(tmp_path, [link("origin", "a")], trace, workload=workload)
    )


def test_traffic_that_the_links_hold_back_is_no_burden(tmp_path):
    assert warnings(zipf(tmp_path, "900kB", 100, "20Mbit")) == []


def test_the_delay_line_has_its_own_ceiling(tmp_path):
    assert warnings(zipf(tmp_path, "900kB", 20)) == []
    assert_the_least_slowdown_that_fits_is_named(zipf(tmp_path, "900kB", 20, delay="1ms"))


@pytest.mark.parametrize(
    "scenario", [*sorted(ROOT.glob("examples/*.toml")), ROOT / "testbed/starters/small.toml"]
)
def test_the_examples_fit_a_typical_machine(scenario):
    assert warnings(scenario, machine=None) == []


def test_a_measure_is_remembered_and_a_damaged_one_is_not(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert remembered() is None
    remember(MACHINE)
    assert remembered() == MACHINE
    file = tmp_path / "cachebed/capacity.json"
    for text in (file.read_text().replace("300", "0"), "[]", "{"):
        file.write_text(text)
        assert remembered() is None


def test_caches_that_would_fill_the_disk_are_told_of_windows(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=2 * 10**6))
    experiment = build_experiment(load_scenario(zipf(tmp_path, "900kB", 1)))
    with pytest.raises(InputError, match=r"emulator.window.*has 2 ?MB free"):
        require_disk(experiment, experiment.catalogue.size_bytes)
    require_disk(experiment, experiment.catalogue.size_bytes, most_bytes=900_000)
