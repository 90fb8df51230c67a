"""What is measured meets warm caches and busy links, from its first request to its last."""

import numpy as np
import pytest

from tests.scenarios import cachebed
from tests.testbed.defaults.commands import FILMS, STAR, results

TRACE = """
network = { preset = "star", sites = 2, origin_link = { rate = "12Mbit" } }
caches = { capacity = "1%" }
workload = { file = "trace.csv" }
simulator = { model = "flows" }
"""


def test_sessions_fare_the_same_however_many_are_measured_after_them(tmp_path):
    few, many = (results(tmp_path, FILMS, f"workload.requests={count}")[0] for count in (15, 80))
    assert few.table("sessions").equals(many.table("sessions").head(15))
    assert not any("emptying" in note for note in few["notes"])


@pytest.mark.parametrize("kind", ["zipf", "overlap", "rounds", "sans"])
def test_every_kind_of_workload_has_arrivals_before_and_after(tmp_path, kind):
    keys = {"rounds": 'rounds=5, period="1s"', "sans": 'periods=1, period="20s", users=20'}.get(
        kind, "rate=8"
    )
    workload = f'workload={{kind="{kind}", {keys}}}'
    cold, warm = (results(tmp_path, STAR, workload, *more)[0] for more in (["workload.warmup=0"], []))
    viewers = ["time_s", "site", "object"]
    assert warm.table("requests")[viewers].equals(cold.table("requests")[viewers])
    assert warm["served"]["local"] > cold["served"]["local"]


def test_a_trace_goes_on_with_its_next_rows_and_says_when_it_has_none(tmp_path):
    rows = [f"{row / 2},file-{row},{1_000_000 if row < 10 else 1_500_000}" for row in range(100)]
    (tmp_path / "trace.csv").write_text("\n".join(["time,object,size", *rows]))
    [first], [whole] = (results(tmp_path, TRACE, *keys) for keys in (["workload.limit=10"], []))
    assert (
        first.table("requests")["finish_s"].to_list()
        == whole.table("requests")["finish_s"].head(10).to_list()
    )
    assert '"capacity_bytes": 100000,' in (first["folder"] / "resolved-network.json").read_text()
    [short] = results(
        tmp_path,
        TRACE,
        "workload.start=45s",
        "network.origin_link.rate=60Mbit",
        "viewers.watch=1.0",
        "player.max_buffer=2s",
    )
    assert any("trace has no more rows" in note for note in short["notes"])


def test_streams_link_use_and_the_timeline_have_all_who_play_in_the_measured_time(tmp_path):
    [result] = results(tmp_path, FILMS, "network.origin_link.rate=200Mbit", "workload.requests=5")
    assert result["streams"]["mean"] == pytest.approx(0.4 * 100, rel=0.25)
    use, sessions = result.table("link_use"), result.table("sessions")
    assert use["start_s"].min() == pytest.approx(sessions["time_s"][0], abs=1e-3)
    from_origin = use.filter(use["from"] == "origin")["sent_bytes"].to_numpy()
    first, last = (each.mean() for each in np.array_split(from_origin, 2))
    assert last == pytest.approx(first, rel=0.4)
    assert from_origin.sum() > 3 * result["origin_bytes"]
    assert all(row["byte_hit_rate"] is not None for row in result["timeline"])


def test_an_online_cache_is_warm_when_it_meets_a_plan(tmp_path):
    keys = ["popular", "hash", "local", "workload.requests=1000"]
    found, warmed = (
        results(tmp_path, STAR, *keys, *more) for more in ([], ["workload.warmup=20000", "--instant"])
    )
    for own, steady in zip(found, warmed, strict=True):
        assert own["byte_hit_rate"] == pytest.approx(steady["byte_hit_rate"], abs=0.04)
    popular, shared, _ = results(tmp_path, STAR, *keys[:3])
    assert shared["byte_hit_rate"] > popular["byte_hit_rate"]
    assert popular.table("requests")["object"].equals(shared.table("requests")["object"])


@pytest.mark.parametrize("model", ["flows", "packets"])
def test_the_warmup_leaves_connections_open_and_events_at_their_times(tmp_path, model):
    events = 'events=[{at="20s", kind="kill-cache", site="s1"}]'
    [result] = results(tmp_path, STAR, events, f"simulator.model={model}", "network.origin_link.rate=200Mbit")
    requests = result.table("requests")
    failed = requests.filter(requests["served"] == "failed")["time_s"]
    assert 19 < failed.min() < 25
    assert requests.head(12)["ttfb_s"].median() < 0.1


def test_tables_say_who_knew_the_demand(tmp_path):
    (tmp_path / "scenario.toml").write_text(STAR)
    options = ["scenario.toml", "--strategy=popular", "--strategy=local", "--instant"]
    for command in ("simulate", "sweep"):
        shown = cachebed(command, *options, "--out", command, cwd=tmp_path, check=True).stdout
        assert "Knew the true demand in advance: popular." in shown


def test_the_bill_is_for_the_measured_time_and_the_first_fill_is_apart(tmp_path):
    planned, none = results(tmp_path, STAR, "joint", "none")
    assert planned["bill"]["total"] == pytest.approx(planned["bytes"]["origin"] / 1e9)
    assert planned["bill"]["first_fill"] == pytest.approx(planned["placement_bytes"] / 1e9)
    assert planned["bill"]["total"] < none["bill"]["total"] / 2
