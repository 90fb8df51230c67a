from itertools import combinations

import networkx as nx
import pytest

from testbed.errors import InputError
from testbed.scenario import resolved_toml
from testbed.scenario.presets import PRESETS
from testbed.scenario.presets.homes import Home
from tests.testbed.scenarios import build, site_of_each_request

TEXT = """\
network.preset = "tree"
caches.capacity = "1MB"
catalogue = { objects = 10, size = "1kB" }
workload.requests = 1000
"""


def preset(folder, *overrides, **keys):
    return build(folder, *(f"network.{key}={value}" for key, value in keys.items()), *overrides, text=TEXT)


def link_values(network):
    return [(link.rate_bps, link.delay_s, link.loss) for link in network.links]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"preset": "star", "sites": 5}, nx.star_graph(5)),
        ({"preset": "line", "sites": 1}, nx.path_graph(1)),
        ({"preset": "line", "sites": 5}, nx.path_graph(5)),
        ({"preset": "ring", "sites": 5}, nx.cycle_graph(5)),
        ({"preset": "mesh", "sites": 5}, nx.complete_graph(5)),
        ({"preset": "mesh", "sites": 12, "columns": 4}, nx.grid_2d_graph(3, 4)),
        ({"fanout": 4, "depth": 3}, nx.balanced_tree(4, 2)),
        ({"fanout": 1, "depth": 3}, nx.path_graph(3)),
        ({"depth": 1}, nx.path_graph(1)),
    ],
)
def test_shapes(tmp_path, keys, expected):
    network = preset(tmp_path, **keys).network
    graph = nx.Graph((link.tail, link.head) for link in network.links)
    assert len(network.links) == 2 * graph.number_of_edges()
    assert list(graph[network.origin]) == [1]
    graph.remove_node(network.origin)
    assert nx.is_isomorphic(graph, expected)
    assert network.sites[-1].name == f"s{len(network.caches)}"


def test_a_tree_has_viewers_at_its_leaves_only(tmp_path):
    experiment = preset(tmp_path, fanout=4, depth=3)
    assert len(experiment.network.caches) == 21
    assert set(site_of_each_request(experiment)) == {f"s{number}" for number in range(6, 22)}


def test_a_site_overrides_only_the_keys_that_it_sets(tmp_path):
    experiment = preset(tmp_path, "sites.hub.capacity=5MB", "sites.s2.weight=0", preset="star", sites=2)
    assert [site.capacity_bytes for site in experiment.network.sites] == [0, 5e6, 1e6, 1e6]
    assert set(site_of_each_request(experiment)) == {"s1"}
    assert "s1" in site_of_each_request(preset(tmp_path, "sites.s1.weight=1"))


def test_the_origins_link_is_like_the_others_unless_told_otherwise(tmp_path):
    keys = {"depth": 2, "fanout": 1, "rate": "8Mbit", "reverse_rate": "1Mbit", "delay": "2ms", "loss": 0.1}
    like = [(8e6, 0.002, 0.1), (1e6, 0.002, 0.1)]
    assert link_values(preset(tmp_path, **keys).network) == like * 2
    own = preset(tmp_path, "network.origin_link.rate=3Mbit", "network.origin_link.loss=0", **keys)
    assert link_values(own.network) == [(3e6, 0.002, 0), (3e6, 0.002, 0), *like]


def named_links(network):
    return {(network.sites[link.tail].name, network.sites[link.head].name): link for link in network.links}


def test_a_hierarchy_has_the_origin_on_top_and_viewers_at_the_bottom(tmp_path):
    experiment = preset(tmp_path, "sites.m2.capacity=3MB", preset="hierarchy", middle_capacity="4MB")
    graph = nx.Graph(list(named_links(experiment.network)))
    assert set(graph["origin"]) == {"m1", "m2", "m3", "m4"}
    assert set(graph["m2"]) == {"origin", "m1", "m3", "b5", "b6", "b7", "b8"}
    assert graph.number_of_edges() == 4 + 4 + 16
    assert set(site_of_each_request(experiment)) == {f"b{number}" for number in range(1, 17)}
    assert [site.capacity_bytes / 1e6 for site in experiment.network.sites] == [0, 4, 3, 4, 4, *[1] * 16]
    assert {site.group for site in experiment.network.sites} == {None}


@pytest.mark.parametrize(
    ("siblings", "middle", "expected"),
    [
        ("ring", 1, nx.empty_graph(1)),
        ("ring", 2, nx.path_graph(2)),
        ("ring", 5, nx.cycle_graph(5)),
        ("mesh", 5, nx.complete_graph(5)),
        ("none", 5, nx.empty_graph(5)),
    ],
)
def test_sibling_links(tmp_path, siblings, middle, expected):
    network = preset(tmp_path, preset="hierarchy", siblings=siblings, middle=middle).network
    graph = nx.Graph(list(named_links(network)))
    assert len(network.links) == 2 * graph.number_of_edges()
    assert nx.is_isomorphic(graph.subgraph(graph["origin"]), expected)


@pytest.mark.parametrize(("size", "groups"), [(2, "11223344"), (3, "111-222-"), (4, "11112222")])
def test_a_groups_sites_are_joined_beneath_one_middle_site(tmp_path, size, groups):
    network = preset(tmp_path, preset="hierarchy", middle=2, group_size=size).network
    bottom = network.sites[3:]
    assert "".join((site.group or "-")[-1] for site in bottom) == groups
    for first, second in combinations(bottom, 2):
        together = first.group is not None and first.group == second.group
        assert ((first.name, second.name) in named_links(network)) == together


def test_each_level_has_links_of_its_own_which_are_stored(tmp_path):
    levels = {"origin_link.rate": "4Mbit", "sibling_link.delay": "1ms", "bottom_link.reverse_rate": "1Mbit"}
    keys = {"preset": "hierarchy", "rate": "2Mbit", "group_size": 2, "middle_capacity": "1.5MB"}
    first = preset(tmp_path, "network.group_link.rate=9Mbit", **keys, **levels)
    links = named_links(first.network)
    pairs = [("origin", "m3"), ("m4", "m1"), ("m1", "b2"), ("b2", "m1"), ("b4", "b3")]
    assert [links[pair].rate_bps for pair in pairs] == [4e6, 2e6, 2e6, 1e6, 9e6]
    assert [links[pair].delay_s for pair in pairs] == [0, 0.001, 0, 0, 0]
    second = build(tmp_path, text=resolved_toml(first.scenario, "local")).network
    assert (second.sites, second.links) == (first.network.sites, first.network.links)


def test_a_site_cannot_join_a_presets_group_without_links(tmp_path):
    with pytest.raises(InputError, match=r"sites\.b5\.group.*no link joins"):
        preset(tmp_path, "sites.b5.group=g1", preset="hierarchy", group_size=2)


@pytest.mark.parametrize("name", PRESETS)
def test_a_bare_preset_works_and_is_stored_as_a_preset(tmp_path, name):
    first = preset(tmp_path, preset=name)
    if not issubclass(PRESETS[name], Home):
        assert set(link_values(first.network)) == {(100e6, 0, 0)}
    text = resolved_toml(first.scenario, "local")
    assert f'preset = "{name}"' in text
    second = build(tmp_path, text=text)
    assert (second.network.sites, second.network.links) == (first.network.sites, first.network.links)
    assert site_of_each_request(second) == site_of_each_request(first)
    assert resolved_toml(second.scenario, "local") == text


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"preset": "tre"}, 'network.preset.*Did you mean "tree"'),
        ({"preset": "[]"}, "network.preset.*not a preset"),
        ({"sites": 4}, 'network.sites.*only to preset = "star" or'),
        ({"preset": "ring", "fanout": 2}, 'network.fanout.*only to preset = "tree"'),
        ({"preset": "ring", "sites": 2}, "network.sites.*from 3"),
        ({"preset": "mesh", "sites": 1000}, "network.sites.*499,500 links.*columns"),
        ({"fanout": 60000, "depth": 60000}, "network.depth.*more than 65,534 sites"),
        ({"links": "[]"}, "network.links.*its own links"),
        ({"fanuot": 2}, 'Did you mean "fanout"'),
        ({"rate": 5}, r"network.rate \(.*no unit"),
        ({"origin_link": 5}, "network.origin_link.*a table"),
        ({"origin_link": "{dealy=0}"}, 'network.origin_link.dealy.*Did you mean "delay"'),
        ({"middle": 2}, 'network.middle.*only to preset = "hierarchy"'),
        ({"preset": "hierarchy", "siblings": "full"}, "network.siblings.*'ring', 'mesh' or 'none'"),
        ({"preset": "hierarchy", "siblings": "mesh", "middle": 301}, "network.siblings.*at most 300"),
        ({"preset": "hierarchy", "middle": 60000, "fanout": 60000}, "network.fanout.*more than 65,534"),
        ({"preset": "hierarchy", "group_size": 5}, "network.group_size.*at most 4"),
        ({"preset": "hierarchy", "fanout": 999, "group_size": 999}, "network.group_size.*100,000 links"),
        ({"preset": "hierarchy", "sibling_link.rate": 5}, "network.sibling_link.rate.*no unit"),
        ({"origin": "s2"}, "network.origin.*another name"),
    ],
)
def test_a_mistake_is_refused_by_its_key(tmp_path, keys, expected):
    with pytest.raises(InputError, match=expected):
        preset(tmp_path, **keys)


@pytest.mark.parametrize(
    ("override", "expected"),
    [("network.rate=1Mbit", "Write it on each link"), ("network.presett=tree", 'Did you mean "preset"')],
)
def test_a_presets_key_among_listed_links(tmp_path, override, expected):
    with pytest.raises(InputError, match=expected):
        build(tmp_path, override)
