"""Networks from files, in scenarios."""

import json

import pytest

from testbed.errors import InputError
from testbed.scenario import resolved_toml
from tests.scenarios import cachebed, write_scenario
from tests.testbed.scenarios import build, site_of_each_request

#: "hub" has the most links, and "mid" lies on the most paths.
KITE = """\
from,to,rate,delay
a,hub,10Mbit,1ms
b,hub,20Mbit,2ms
c,hub,30Mbit,3ms
a,b,,
mid,hub,20Mbit,2ms
mid,d,20Mbit,2ms
mid,e,20Mbit,2ms
d,f,20Mbit,2ms
e,g,20Mbit,2ms
"""
SCENARIO = """\
network.file = "kite.csv"
caches.capacity = "1MB"
catalogue = { objects = 10, size = "1kB" }
workload.requests = 300
"""


def kite(folder, *keys, text=KITE):
    (folder / "kite.csv").write_text(text, encoding="utf-8")
    return build(
        folder, *(key if key.startswith("sites") else f"network.{key}" for key in keys), text=SCENARIO
    )


def origin(experiment):
    return experiment.network.sites[experiment.network.origin].name


def caches(experiment):
    return {experiment.network.sites[site].name for site in experiment.network.caches}


def between(experiment, tail, head):
    network = experiment.network
    names = [site.name for site in network.sites]
    link = network.links[network.link_index[names.index(tail), names.index(head)]]
    return link.rate_bps, link.delay_s


def test_a_file_alone_keeps_its_counts_and_states_its_defaults(tmp_path):
    experiment = kite(tmp_path)
    assert (len(experiment.network.sites), len(experiment.network.links)) == (9, 18)
    assert origin(experiment) == "hub"
    assert caches(experiment) == set(site_of_each_request(experiment)) == {*"abcdefg", "mid"}
    assert between(experiment, "a", "b") == (20e6, 0.002)
    rate, delay, chosen = experiment.notes
    assert rate.startswith("kite.csv: No rate for 1 of 9 links: took 20 Mbit/s, the median")
    assert "took 2 ms" in delay
    assert '"hub", the first by degree' in chosen


@pytest.mark.parametrize(
    ("keys", "source", "caching"),
    [
        (["cache_sites=2"], "hub", {"mid", "a"}),
        (["cache_sites=2", "choose_by=betweenness"], "mid", {"hub", "d"}),
        (["cache_sites=1", "choose_by=closeness", "origin=g"], "g", {"mid"}),
        (['cache_sites=["f"]', "sites.c.capacity=2MB"], "hub", {"f", "c"}),
        (["cache_sites=1", "origin_at=g"], "origin", {"hub"}),
    ],
)
def test_sites_are_named_or_chosen(tmp_path, keys, source, caching):
    experiment = kite(tmp_path, *keys)
    assert (origin(experiment), caches(experiment)) == (source, caching)
    assert len(set(site_of_each_request(experiment))) == len(experiment.network.sites) - 1


def test_an_attached_origin(tmp_path):
    assert between(kite(tmp_path, "origin_at=g"), "origin", "g") == (30e6, 0)
    experiment = kite(tmp_path, 'origin_link={rate="5Mbit", delay="9ms"}', "origin=cdn", "rate_scale=0.5")
    assert between(experiment, "cdn", "hub") == (5e6, 0.009)


def test_rates_and_delays_can_be_filled_scaled_or_replaced(tmp_path):
    keys = "default_rate=4Mbit", "default_delay=0", "rate_scale=0.5"
    experiment = kite(tmp_path, *keys, text=KITE + "hub,a,,\n")
    assert between(experiment, "a", "b") == (2e6, 0)
    assert between(experiment, "a", "hub") == (7e6, 0.001)
    links = kite(tmp_path, "rate=3Mbit", "delay=0", "loss=0.1").network.links
    assert {(link.rate_bps, link.delay_s, link.loss) for link in links} == {(3e6, 0, 0.1)}


def test_a_switch_is_a_plain_router(tmp_path):
    experiment = kite(tmp_path, text="[nodes]\na:\nb:\n[switches]\ns:\n[links]\na:s\nb:s\n")
    assert (origin(experiment), caches(experiment), set(site_of_each_request(experiment))) == (
        "a",
        {"b"},
        {"b"},
    )


@pytest.mark.parametrize(
    "keys",
    [
        [],
        ["choose_by=betweenness", "cache_sites=3", "rate_scale=0.3"],
        ["origin_link.rate=1Mbit", 'cache_sites=["a", "hub"]', "default_delay=0"],
        ["origin_at=a", "origin=cdn", "rate=1Mbit"],
    ],
)
def test_the_stored_scenario_repeats_the_run_from_another_folder(tmp_path, keys):
    first = kite(tmp_path, *keys)
    (tmp_path / "out").mkdir()
    again = build(tmp_path / "out", text=resolved_toml(first.scenario, "local"))
    assert (again.network.sites, again.network.links) == (first.network.sites, first.network.links)
    assert (origin(again), again.notes) == (origin(first), first.notes)
    assert site_of_each_request(again) == site_of_each_request(first)


def test_topohub_by_name(tmp_path):
    text = SCENARIO.replace('file = "kite.csv"', 'topohub = "sndlib/polska"')
    stored = resolved_toml(build(tmp_path, text=text).scenario, "local")
    network = build(tmp_path, text=stored).network
    assert (len(network.sites), len(network.links)) == (12, 2 * 18)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        (["file=none.gml"], "network.file.*none.gml: No such file"),
        (["origin=hubb"], 'network.origin.*Did you mean "hub"'),
        (["origin_at=z"], "network.origin_at.*not a site"),
        (["origin_at=a", "origin=b"], "network.origin.*own sites"),
        (['cache_sites=["hub"]'], "network.cache_sites.*is the origin"),
        (['cache_sites=["z"]'], "network.cache_sites.*not a site"),
        (["cache_sites=9"], "network.cache_sites.*at most 8"),
        (["cache_sites=degree"], "network.cache_sites.*a count"),
        (["preset=ring"], "network.preset.*one source"),
        (["topohub=x"], "network.topohub.*one source"),
        (["rate=1Mbit", "rate_scale=2"], "network.rate_scale.*already"),
        (["default_rat=1Mbit"], 'Did you mean "default_rate"'),
    ],
)
def test_mistakes_name_their_key(tmp_path, keys, said):
    with pytest.raises(InputError, match=said):
        kite(tmp_path, *keys)


def test_centrality_on_a_huge_network_is_refused(tmp_path):
    line = "".join(f"{n},{n + 1}\n" for n in range(3200))
    with pytest.raises(InputError, match=r'network\.choose_by.*Use "degree"'):
        kite(tmp_path, "choose_by=closeness", "origin='0'", text=line)


def test_geant_replays_movielens(tmp_path, real_data):
    network = {"file": str(real_data / "topologies/Geant2012.graphml")}
    trace = {"file": str(real_data / "traces/movielens-ratings.csv"), "default_size": "1MB", "limit": 3000}
    path = write_scenario(
        tmp_path, [], network=network, workload=trace, catalogue={}, caches={"capacity": "50MB"}
    )
    done = cachebed("simulate", path, "--strategy", "local", "--strategy", "nearest", "--json", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    local, nearest = json.loads(done.stdout)
    assert (local["requests"], local["completed"]) == (3000, 1)
    assert 0 < local["hit_rate"] < nearest["hit_rate"]
    assert any("No rate for 22 of 61 links" in note for note in local["notes"])
