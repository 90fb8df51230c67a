import networkx as nx
import pytest

from testbed.errors import InputError
from testbed.scenario import resolved_toml
from testbed.scenario.presets import PRESETS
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


@pytest.mark.parametrize("name", PRESETS)
def test_a_bare_preset_works_and_is_stored_as_a_preset(tmp_path, name):
    first = preset(tmp_path, preset=name)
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
