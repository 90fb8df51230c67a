import json

import pytest

from tests.scenarios import cachebed, link, write_scenario

STAR = [link("origin", "hub", "100Mbit"), link("hub", "a", "100Mbit"), link("hub", "b", "100Mbit")]
KEYS = {
    "caches": {"capacity": "1MB"},
    "sites": {"hub": {"capacity": 0, "weight": 0}},
    "catalogue": {"objects": 100, "size": "100kB"},
    "workload": {"rate": 20, "requests": 1000, "warmup": 500},
}
RANGE = ("--vary", "caches.capacity=100kB..20MB")


def size(scenario, *options):
    return json.loads(
        cachebed("size", scenario, "--json", "--out", scenario.parent / "out", *options, check=True).stdout
    )


def simulated(scenario, strategy, capacity_bytes):
    options = [
        "--strategy",
        strategy,
        "--set",
        f"caches.capacity={capacity_bytes}B",
        "--overwrite",
        "--no-report",
    ]
    return json.loads(
        cachebed("simulate", scenario, "--json", "--out", scenario.parent / "one", *options).stdout
    )[0]


def test_each_answer_is_the_least_that_will_do_and_is_resumed_and_drawn(tmp_path, monkeypatch):
    monkeypatch.delenv("CACHEBED_NO_REPORT", raising=False)
    scenario = write_scenario(tmp_path, STAR, **KEYS)
    options = [*RANGE, "--require", "transit.p95_bps<=6Mbit", "--require", "startup_s.p95<=1s"]
    both = ["--strategy", "local", "--strategy", "hash"]
    local, hashed = answers = size(scenario, *options, *both)
    assert hashed["value"] < 0.7 * local["value"]
    for each in answers:
        at, below = (simulated(scenario, each["strategy"], round(each["value"] * x)) for x in (1, 0.94))
        assert (
            each["figures"]["transit.p95_bps"]
            == at["transit"]["p95_bps"]
            <= 6e6
            < below["transit"]["p95_bps"]
        )
        assert each["disks"] == {"a": each["value"], "b": each["value"]}
    page = (tmp_path / "out/report.html").read_text()
    assert "with hash; local needs" in page
    assert "could not be drawn" not in page
    made = {path: path.stat().st_mtime_ns for path in tmp_path.glob("out/points/*/summary.json")}
    assert size(scenario, *options, *both, "--no-report") == answers
    assert made == {path: path.stat().st_mtime_ns for path in tmp_path.glob("out/points/*/summary.json")}


def test_seeds_and_failures_each_ask_for_more(tmp_path):
    scenario = write_scenario(tmp_path, STAR, **KEYS)
    options = [*RANGE, "--require", "byte_hit_rate>=30%", "--strategy", "local", "--instant", "--no-report"]
    [[one], [seeded], [surviving]] = (
        size(scenario, *options, *more) for more in ([], ["--seeds", "3"], ["--survive", "cache"])
    )
    assert seeded["figures"]["byte_hit_rate"] > seeded["bad_ends"]["byte_hit_rate"] >= 0.3
    assert surviving["value"] > 2 * one["value"]
    assert (one["worst_failure"], surviving["worst_failure"][:5]) == (None, "cache")


def test_viewers_who_are_cut_off_do_not_pass_for_a_saving(tmp_path):
    scenario = write_scenario(tmp_path, STAR, **KEYS)
    options = ["--vary", "caches.capacity=1MB..4MB", "--require", "transit.p95_bps<=50Mbit", "--no-report"]
    [answer] = size(scenario, *options, "--survive", "link")
    assert (answer["value"], answer["unmet"]) == (None, ["availability"])
    assert answer["worst_failure"] == "link origin to hub"
    assert "no path to the origin" in answer["remarks"][0]


def test_slow_access_links_are_named_as_the_limit(tmp_path):
    scenario = write_scenario(tmp_path, STAR, **KEYS, viewers={"access": {"rate": "1Mbit", "delay": "5ms"}})
    [answer] = size(scenario, *RANGE, "--require", "startup_s.p95<=100ms", "--no-report")
    assert answer["value"] is None
    assert answer["figures"]["startup_s.p95"] > 0.1
    assert "own links, of about 1 Mbit/s, where no cache can help" in answer["remarks"][0]


def test_a_full_link_is_named_and_each_requirement_has_its_own_best(tmp_path):
    scenario = write_scenario(tmp_path, [link("origin", "hub", "10Mbit"), *STAR[1:]], **KEYS)
    options = ["--require", "startup_s.p95<=50ms", "--require", "hit_rate<=10%", "--no-report"]
    [answer] = size(scenario, "--vary", "caches.capacity=100kB..2MB", *options)
    [slow, hits] = answer["remarks"]
    assert "at 2 MB. The link from origin to hub is full at the peak. It is still improving" in slow
    assert "at 100 kB, but misses another requirement there" in hits


def test_a_rate_and_a_budget_can_be_sized(tmp_path):
    scenario = write_scenario(tmp_path, STAR, **KEYS)
    options = ["--vary", "network.links.0.rate=1Mbit..100Mbit", "--require", "startup_s.p95<=200ms"]
    [answer] = size(scenario, *options, "--no-report")
    assert 10e6 < answer["value"] < 40e6
    uneven = {
        "caches": {"budget": "1MB", "sized_by": "greedy"},
        "sites": KEYS["sites"] | {"a": {"weight": 5}},
    }
    scenario = write_scenario(tmp_path, STAR, **KEYS | uneven)
    [answer] = size(scenario, "--vary", "caches.budget=2%..100%", "--require", "hit_rate>=0.4", "--no-report")
    assert answer["value"] >= sum(answer["disks"].values()) >= answer["disks"]["a"] > answer["value"] / 2


@pytest.mark.parametrize(
    ("vary", "require", "cause"),
    [
        ("caches.capacity=1MB..2MB", "transt.p95_bps<=1Mbit", "transit.p95_bps"),
        ("caches.capacity=1MB..2MB", "transit.p95<=1Mbit", "transit.p95_bps"),
        ("caches.capacity=1MB..2MB", "startup_s.p96<=1s", 'no number "startup_s.p96"'),
        ("caches.capacity=1MB..2MB", "transit.p95_bps<=100", "has no unit"),
        ("caches.capacity=1MB..2MB", "transit.p95_bps<=1s", "not a unit of rate"),
        ("caches.capacity=1MB..2MB", "hit_rate>=80", "80% or 0.8"),
        ("caches.capacity=1MB..2MB", "origin_saved>=80", "80% or 0.8"),
        ("caches.capacity=1MB..2MB", "classes.tv.qoe.stall_share<=2", "2% or 0.02"),
        ("caches.capacity=1MB..2MB", "notes<=1", "is no field"),
        ("caches.capacity=1MB..2MB", "hit_rate", "<= or >="),
        ("caches.capacity=2MB..1MB", "hit_rate>=0.1", "range is empty"),
        ("caches.capacity=1MB..1MB", "hit_rate>=0.1", "range is empty"),
        ("caches.capacity=1MB,2MB", "hit_rate>=0.1", "a key and a range"),
        ("caches.capacity=1..2MB", "hit_rate>=0.1", "both ends"),
        ("caches.capacity=1Mbit..2Mbit", "hit_rate>=0.1", "caches.capacity"),
        ("caches.capcity=1MB..2MB", "hit_rate>=0.1", "capacity"),
    ],
)
def test_a_mistake_is_named(tmp_path, vary, require, cause):
    scenario = write_scenario(tmp_path, STAR, **KEYS)
    done = cachebed("size", scenario, "--vary", vary, "--require", require, "--out", tmp_path / "out")
    assert done.returncode == 2
    assert cause in done.stderr
