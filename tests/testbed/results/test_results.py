import csv
from dataclasses import replace

import numpy as np
import pytest

from testbed.experiment import choose_strategy
from testbed.results.folders import fresh_logs
from testbed.results.link_use import write_link_use
from testbed.results.partial import ended_part
from testbed.results.record import DELAYED, FAILED, LOCAL, ORIGIN, LinkUse, Outcomes, Record
from testbed.results.request_table import write_requests
from testbed.results.summary import summarise
from tests.scenarios import experiment_of, link

NAMES = ["007", "=1+1", "../x", "'q", "@b"]


@pytest.fixture
def experiment(tmp_path):
    trace = [(n, "-a", name, 100 * (n + 1)) for n, name in enumerate(NAMES)]
    return experiment_of(tmp_path, [link("origin", "-a"), link("-a", "b")], trace)


def outcomes(served, source):
    times_s = np.where(np.array(served) == FAILED, np.nan, np.arange(1.0, 6))
    zeros = np.zeros(5, dtype=np.int32)
    return Outcomes(
        np.arange(5.0),
        np.ones(5, int),
        np.arange(5),
        np.int8(served),
        np.int32(source),
        *[times_s] * 4,
        zeros,
        zeros * 0.0,
    )


MIXED = outcomes([LOCAL, DELAYED, DELAYED, ORIGIN, FAILED], [1, 2, 0, 0, -1])


def summary_of(experiment, measured):
    return summarise(
        experiment, choose_strategy(experiment, None), Record("run", measured, 0, 0, 0.0, [], [])
    )


def test_a_delayed_request_is_a_hit_only_if_its_fetch_was(experiment):
    summary = summary_of(experiment, MIXED)
    assert (summary["hit_rate"], summary["byte_hit_rate"]) == (2 / 5, 300 / 1500)
    assert summary["bytes"] == {
        "local": 100,
        "delayed": 500,
        "peer": 0,
        "origin": 400,
        "failed": 500,
        "rejected": 0,
    }
    assert (summary["completed"], summary["startup_s"]["mean"]) == (0.8, 2.5)


def test_a_run_in_which_nothing_completed_has_no_latency_and_no_hit(experiment):
    summary = summary_of(experiment, outcomes([FAILED] * 5, [2] * 5))
    assert (summary["hit_rate"], summary["startup_s"]["p50"]) == (0, None)


def test_names_stay_text_in_a_spreadsheet(experiment, tmp_path):
    write_requests(tmp_path / "requests.csv", experiment, MIXED)
    with (tmp_path / "requests.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert ",".join(rows[0]).startswith(
        "time_s,site,object,size,served,source,ttfb_s,startup_s,finish_s,stalls,stall_s"
    )
    assert [row["object"] for row in rows] == ["007", "'=1+1", "../x", "''q", "'@b"]
    assert [row["source"] for row in rows] == ["'-a", "b", "origin", "origin", ""]
    assert rows[-1]["startup_s"] == ""


def test_only_our_own_logs_make_way_for_a_new_run(tmp_path):
    (tmp_path / "logs").mkdir()
    for name in ("site-3.log", "controller.log", "mine.log"):
        (tmp_path / "logs" / name).touch()
    assert [path.name for path in fresh_logs(tmp_path).iterdir()] == ["mine.log"]


def test_link_use_is_a_share_of_the_rate_at_the_time(experiment, tmp_path):
    sent_bytes = np.array([[500.0, 0, 0, 0], [500, 0, 0, 0]])
    rates_bps = np.array([[16000.0, 8, 8, 8], [4000, 0, 8, 8]])
    write_link_use(
        tmp_path / "use.csv",
        experiment.network,
        LinkUse(np.array([0, 0.5]), np.array([0.5, 1.5]), sent_bytes, rates_bps),
    )
    lines = (tmp_path / "use.csv").read_text().splitlines()
    assert lines[:2] == ["start_s,end_s,from,to,sent_bytes,use", "0.0000,0.5000,origin,'-a,500,0.5000"]
    assert lines[5:7] == ["0.5000,1.5000,origin,'-a,500,1.0000", "0.5000,1.5000,'-a,origin,0,"]


def test_the_part_that_ended_keeps_its_own_warm_up_and_objects(experiment):
    whole = replace(experiment, arrivals=replace(experiment.requests, warmup=2))
    part = ended_part(whole, np.array([1, 2, 4])).requests
    assert (part.warmup, part.time_s.tolist()) == (1, [1, 2, 4])
    assert [experiment.catalogue.names[obj] for obj in part.obj] == ["=1+1", "../x", "@b"]
