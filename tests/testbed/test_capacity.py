"""What is said before a run that is beyond the machine."""

import re
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest

from testbed.emulator.capacity import Capacity, overload_warnings, remember, remembered
from testbed.emulator.emulate import require_disk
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


def assert_every_suggestion_fits(scenario, *keys):
    [warning] = warnings(scenario)
    suggested = dict(re.findall(r'([\w.]+) = ("\w+"|[\d.]*\d)', warning))
    assert tuple(suggested) == keys
    for key, value in suggested.items():
        assert warnings(scenario, f"{key}={value}") == []


def test_too_much_traffic_gets_a_rate_that_fits(tmp_path):
    assert_every_suggestion_fits(zipf(tmp_path, "900kB", 100), "workload.rate")


def test_too_many_requests_get_a_scale_that_fits_too(tmp_path):
    assert_every_suggestion_fits(zipf(tmp_path, "1kB", 1000), "workload.rate", "scale")


@pytest.mark.parametrize(
    ("gap_s", "workload", "keys"),
    [(1, {"duration": "2s"}, ["workload.duration"]), (0.002, {}, ["workload.sample", "scale"])],
)
def test_a_trace_is_slowed_or_thinned(tmp_path, gap_s, workload, keys):
    trace = [(n * gap_s, "a", n, 1000) for n in range(2000)]
    assert_every_suggestion_fits(
        write_scenario(tmp_path, [link("origin", "a")], trace, workload=workload), *keys
    )


def test_traffic_that_the_links_hold_back_is_no_burden(tmp_path):
    assert warnings(zipf(tmp_path, "900kB", 100, "20Mbit")) == []


def test_the_delay_line_has_its_own_ceiling(tmp_path):
    assert warnings(zipf(tmp_path, "900kB", 20)) == []
    assert_every_suggestion_fits(zipf(tmp_path, "900kB", 20, delay="1ms"), "workload.rate")


def test_a_link_faster_than_the_machine_gets_a_rate_that_fits(tmp_path):
    [warning] = warnings(zipf(tmp_path, "5MB", 1))
    assert warnings(zipf(tmp_path, "5MB", 1, re.search(r"rates to (\w+)", warning)[1])) == []


@pytest.mark.parametrize("scenario", [*sorted(ROOT.glob("examples/*.toml")), ROOT / "testbed/starter.toml"])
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


def test_objects_that_would_fill_the_disk_get_a_scale_that_fits(tmp_path, monkeypatch):
    def require(*overrides):
        experiment = build_experiment(load_scenario(scenario, overrides))
        require_disk(experiment, experiment.catalogue.size_bytes)

    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=10**6))
    scenario = zipf(tmp_path, "900kB", 1)
    with pytest.raises(InputError, match=r"has 1 ?MB free") as refusal:
        require()
    require("scale=" + re.search(r"scale = ([\d.]+),", str(refusal.value))[1])
