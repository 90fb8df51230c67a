"""Scenarios that combine features at random, and what must hold in all of them."""

import random

import numpy as np
import polars as pl
import pytest
import tomli_w

import testbed
from solvers.net.frames import PAYLOAD_SHARE, burst_bytes
from solvers.registry import EVICTION_POLICIES, STRATEGIES
from testbed.results.stored import read_results

QUICK = (10, 20, 30)
RATES = ("1Mbit", "4Mbit", "20Mbit", "100Mbit")


def random_network(rng):
    names, links = ["origin"], []
    for name in "abcde"[: rng.randint(2, 5)]:
        for other in rng.sample(names, 2 if len(names) > 2 and rng.random() < 0.25 else 1):
            link = {
                "from": other,
                "to": name,
                "rate": rng.choice(RATES),
                "delay": f"{rng.choice([0, 2, 10, 40])}ms",
            }
            link |= {"reverse_rate": rng.choice(RATES)} if rng.random() < 0.3 else {}
            links.append(link | ({"loss": 0.01} if rng.random() < 0.1 else {}))
        names.append(name)
    return names[1:], links


def random_scenario(rng, folder):
    def some(*options, chance=0.25):
        return rng.choice(options) if rng.random() < chance else {}

    sites, links = random_network(rng)
    link, site, at = rng.choice(links), rng.choice(sites), f"{rng.uniform(0.5, 5):.2f}s"
    ends = {"from": link["from"], "to": link["to"]}
    size = rng.choice(["60kB", ["5kB", "40kB", "300kB"]])
    shape = rng.choice(["files", "files", "sessions", "chunks", "segments"])
    catalogue = {"objects": rng.choice([5, 40]), "size": size, "bitrate": "500kbit"}
    workload = rng.choice(
        [
            {
                "rate": rng.choice([2, 10]),
                "requests": 40,
                **some({"taste": 0.5}, {"shift": {"every": "2s", "share": 0.5}}),
            },
            {"kind": "overlap", "rate": 5, "requests": 40},
            {"kind": "rounds", "rounds": 8, "period": "1s"},
            {"kind": "sans", "users": 6, "items": 3, "period": "4s"},
            {"file": "trace.csv", **some({"limit": 30}, chance=0.5)},
        ]
    ) | some({"warmup": 0}, {"warmup": 5}, {"cooldown": 0}, chance=0.4)
    if "file" in workload:
        rows = (f"{row / 6},{(obj := rng.randrange(12))},{(obj + 1) * 9000}" for row in range(50))
        (folder / "trace.csv").write_text("\n".join(["time,object,size", *rows]))
        catalogue = {"bitrate": "500kbit"}
    if shape == "segments":
        catalogue = {key: value for key, value in catalogue.items() if key == "objects"}
        catalogue |= {"duration": "6s", "segment": "1s", "ladder": ["200kbit", "600kbit"]}
    viewers = some(
        {"access": {"rate": "3Mbit", "delay": "5ms"}},
        {"access": {"rate": "2Mbit", "shared": True}},
        chance=0.5,
    )
    viewers |= some({"patience": "300ms"}) | some({"watch": 0.4}) | some({"use_upstream_cache": True})
    return {
        "seed": rng.randrange(1000),
        "network": {"links": links, **some({"slow_start_after_idle": True})},
        "caches": {
            "capacity": rng.choice(["10%", "50%"]),
            **({"chunk": "25kB"} if shape == "chunks" else {}),
            **some({"ttl": "2s"}) | some({"keepalive": 0}) | some({"peer_up": "2Mbit"}),
        },
        "sites": some({site: {"capacity": 0}}, {site: {"weight": 0}}, chance=0.4),
        "catalogue": catalogue,
        "workload": workload,
        **({} if shape == "files" else {"viewers": viewers}),
        "simulator": {"model": rng.choice(["packets", "flows"])},
        "strategy": {
            "name": rng.choice([name for name in STRATEGIES.names() if name != "tree-optimal"]),
            "eviction": rng.choice(EVICTION_POLICIES.names()),
            "gap": 0.2,
            **some({"admission": "reject"}, {"admission": "wait"}) | some({"filter": "second-hit"}),
            **some({"epoch": "3s"}, {"epoch": "3s", "demand": "observed"}) | some({"spare_room": "cache"}),
            **(some({"prefetch": 2}, {"prefix": "0.5s"}) if shape in ("chunks", "segments") else {}),
        },
        **some(
            {"events": [{"at": at, "kind": "set-rate", **ends, "rate": rng.choice(RATES)}]},
            {
                "events": [
                    {"at": at, "kind": "cut-link", **ends},
                    {"at": "6s", "kind": "restore-link", **ends},
                ]
            },
            {"events": [{"at": at, "kind": "restart-cache", "site": site}]},
            chance=0.3,
        ),
        **some(
            {"traffic": [ends | {"rate": "500kbit"}]},
            {"traffic": [ends | {"flows": 1, "end": "3s"}]},
            chance=0.15,
        ),
    }


def simulated(folder, name):
    """A planner may refuse a network that is not of its kind."""
    try:
        testbed.simulate(testbed.load(folder / "scenario.toml"), out=folder / name)
    except testbed.InputError as error:
        if "cannot be used here" in str(error) and "tree" in str(error):
            return None
        raise
    [result] = read_results(folder / name)
    return result


def check_bytes(result, keys):
    summary, requests, sessions, use = result.summary, result.requests(), result.sessions(), result.link_use()
    assert (
        sum(summary["served"].values()) == len(requests) == sum(row["requests"] for row in summary["epochs"])
    )
    assert sum(summary["bytes"].values()) == requests["size"].sum()
    if not result.has_chunks:
        by_kind = dict(requests.group_by("served").agg(pl.sum("size")).rows())
        assert {kind: count for kind, count in summary["bytes"].items() if count} == {
            kind: count for kind, count in by_kind.items() if count
        }
    done = requests.filter(~pl.col("served").is_in(["failed", "rejected", "cancelled"]))
    hit_bytes = (
        requests["hit_bytes"].sum()
        if result.has_chunks
        else done.filter(pl.col("source") != "origin")["size"].sum()
    )
    assert summary["byte_hit_rate"] * sum(summary["bytes"].values()) == pytest.approx(hit_bytes)
    for name in ("completed", "hit_rate") if len(summary["epochs"]) == 1 else ():
        assert (summary["epochs"][0][name] or 0) == summary[name]
    if sessions is not None:
        assert requests["session"].unique().sort().to_list() == list(range(len(sessions)))
    sent_bytes = use.filter(pl.col("from") == "origin")["sent_bytes"].sum()
    assert summary["origin_bytes"] <= sent_bytes * PAYLOAD_SHARE * 1.001 + 2000
    if "events" not in keys and sessions is None:
        assert (
            summary["origin_bytes"]
            <= summary["bytes"]["origin"] + summary["bytes"]["failed"] + summary["bytes"]["rejected"]
        )


def check_physics(result, keys):
    assert result.link_use()["use"].max() <= 1.0001
    network = result.network().network
    index = {site.name: position for position, site in enumerate(network.sites)}
    fastest_bps = 100e6 if "events" in keys else max(link.rate_bps for link in network.links)
    fetched = result.requests().filter(
        pl.col("served").is_in(["peer", "origin"]), pl.col("finish_s").is_not_null()
    )
    # What was fetched ahead may be there already.
    for row in () if "prefetch" in keys["strategy"] or result.has_chunks else fetched.iter_rows(named=True):
        round_trip_s = 2 * least_delay_s(network, index[row["source"]], index[row["site"]])
        assert row["ttfb_s"] >= round_trip_s - 1e-5
        assert (
            row["finish_s"]
            >= round_trip_s + (row["size"] - burst_bytes(fastest_bps)) * 8 / fastest_bps - 1e-5
        )
        assert row["startup_s"] is None or row["ttfb_s"] <= row["startup_s"] + 1e-5
    if (sessions := result.sessions()) is not None and "delay" in keys["viewers"].get("access", ()):
        assert np.all(sessions["startup_s"].drop_nulls().to_numpy() >= 4 * 0.005)


def least_delay_s(network, source, site):
    delays_s = np.full(len(network.sites), np.inf)
    delays_s[source] = 0
    for link in list(network.links) * len(network.sites):
        delays_s[link.head] = min(delays_s[link.head], delays_s[link.tail] + link.delay_s)
    return delays_s[site]


@pytest.mark.parametrize(
    "first", [pytest.param(at, marks=[pytest.mark.slow] * (at not in QUICK)) for at in range(0, 1050, 10)]
)
def test_bytes_add_up_physics_holds_and_a_seed_repeats(tmp_path, first):
    seeds = range(first, first + 10)
    ran = 0
    for seed in seeds:
        (folder := tmp_path / str(seed)).mkdir()
        keys = random_scenario(random.Random(seed), folder)
        (folder / "scenario.toml").write_text(tomli_w.dumps(keys))
        print(folder)
        if result := simulated(folder, "first"):
            ran += 1
            check_bytes(result, keys)
            check_physics(result, keys)
            again = simulated(folder, "again")
            for table in result.folder.glob("*.csv"):
                assert table.read_bytes() == (again.folder / table.name).read_bytes()
    assert ran >= len(seeds) / 2
