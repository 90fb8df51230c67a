"""`joint` and the latency model, through scenarios, the simulator and the command."""

import json

import pytest
from typer.testing import CliRunner

from testbed.cli.commands import app
from testbed.errors import InputError
from testbed.experiment import choose_strategy
from testbed.results.plans import describe_plan
from testbed.simulator.simulate import simulate
from tests.scenarios import experiment_of, link, write_scenario
from tests.testbed.simulator.test_simulate import run

LINKS = [
    link("origin", "a", "8Mbit", delay="10ms"),
    link("a", "b", "20Mbit", reverse_rate="4Mbit", delay="2ms"),
]
SMALL = {"caches": {"capacity": "200kB"}, "catalogue": {"objects": 20, "size": "100kB"}}


def test_plan_shows_progress_and_bottlenecks(tmp_path):
    scenario = write_scenario(
        tmp_path, LINKS, **SMALL, workload={"rate": 10}, strategy={"objective": "latency"}
    )
    done = CliRunner().invoke(
        app, ["plan", str(scenario), "--strategy", "joint", "--out", str(tmp_path / "out")]
    )
    plan = json.loads((tmp_path / "out/joint/plan.json").read_text())
    assert f"joint: value {plan['predicted']['startup_s']:.4g}, bound " in done.stderr
    assert plan["details"]["bottlenecks"][0]["limit"] == "origin -> a"
    assert "origin -> a" in done.stdout
    assert "s per Mbit/s" in done.stdout


@pytest.mark.parametrize(("rate", "buffer"), [(1, "1s"), (10, "1s"), (6, "0.1s")])
def test_predicted_latency_is_near_the_simulators(tmp_path, rate, buffer):
    sections = {
        "catalogue": {"objects": 2000, "size": "100kB"},
        "workload": {"rate": rate * 0.6, "requests": 3000},
        "player": {"buffer": buffer},
        "simulator": {"hit_time": 0, "fetch_time": 0},
    }
    experiment = experiment_of(tmp_path, LINKS, **sections, caches={"capacity": "1MB"})
    choice = choose_strategy(experiment, "popular")
    record = simulate(experiment, choice, False)
    predicted_s = describe_plan(experiment, choice, record.epochs[0])["predicted"]["startup_s"]
    assert predicted_s == pytest.approx(record.outcomes.startup_s.mean(), rel=0.15)


def test_epochs_move_copies_only_when_demand_does(tmp_path):
    for share, moves in ((0.0, False), (1.0, True)):
        workload = {"rate": 10, "requests": 550, "shift": {"every": "20s", "share": share}}
        experiment = experiment_of(tmp_path, LINKS, **SMALL, workload=workload, strategy={"epoch": "20s"})
        summary, _ = run(experiment, "joint", True)
        first, *later = (epoch["placement_bytes"] for epoch in summary["epochs"])
        assert (summary["valid"], first, any(later)) == (True, 400_000, moves)


def test_it_sizes_caches_for_another_strategy(tmp_path):
    sections = SMALL | {"sites": {"a": {"weight": 0}}, "strategy": {"objective": "hops"}}
    sections["caches"] = {"capacity": "200kB", "sized_by": "joint"}
    network = experiment_of(tmp_path, LINKS, **sections).network
    assert {network.sites[site].name: network.sites[site].capacity_bytes for site in network.caches} == {
        "b": 400_000
    }


@pytest.mark.parametrize(("key", "value"), [("objective", "latncy"), ("gap", 5), ("time_limit", "0s")])
def test_a_bad_key_is_the_users_error(tmp_path, key, value):
    with pytest.raises(InputError, match=key):
        choose_strategy(experiment_of(tmp_path, LINKS, strategy={key: value}), "joint")
