"""Each format, and what is made of awkward files."""

import gzip
import json
import sys

import networkx as nx
import pytest

from testbed.errors import InputError
from testbed.topologies import Edge, read_topohub, read_topology


@pytest.fixture
def read(tmp_path):
    def read(content, name="network"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_topology(tmp_path / name)

    return read


def edge(tail, head, rate=None, delay=None, back=None, loss=0.0):
    return Edge(tail, head, (rate,), (back or rate,), delay, loss)


def told(topology):
    return "\n".join(topology.notes)


@pytest.mark.parametrize(
    ("name", "kind", "sites", "links", "note"),
    [
        ("Abilene.graphml", "graphml", 11, 14, "14 listed links took the rate that the label names"),
        ("Geant2012.graphml", "graphml", 40, 61, "58 links took a delay from coordinates"),
        ("Geant2012.gml", "gml", 40, 61, "58 links took a delay from coordinates"),
        ("Garr201201.gml", "gml", 61, 75, '"GEANT (2)"'),
        ("Ntt.graphml", "graphml", 32, 63, "largest of 16 unconnected parts"),
        ("Ntt.graphml", "graphml", 32, 63, "Merged 153 parallel links"),
        ("1755.latencies.intra", "rocketfuel", 87, 161, "read as delays in ms"),
    ],
)
def test_real_files_under_a_name_that_says_nothing(read, real_data, name, kind, sites, links, note):
    topology = read((real_data / "topologies" / name).read_bytes())
    assert (topology.format, len(set(topology.sites)), len(topology.edges)) == (kind, sites, links)
    assert note in told(topology)


def test_delays_from_coordinates_agree_with_topohubs_lengths(real_data):
    ours, theirs = (
        {frozenset((each.tail, each.head)): each.delay_s for each in topology.edges}
        for topology in (
            read_topology(real_data / "topologies/Abilene.graphml"),
            read_topohub("topozoo/Abilene"),
        )
    )
    assert ours == pytest.approx(theirs, rel=0.005)


WRITERS = {
    "graphml": lambda graph: "\n".join(nx.generate_graphml(graph)),
    "gml": lambda graph: "\n".join(nx.generate_gml(graph)),
    "node-link": lambda graph: json.dumps(nx.node_link_data(graph, edges="links")),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_what_networkx_writes_is_merged_and_cut(read, kind):
    graph = nx.MultiGraph([("x", "y"), ("c", "c")])
    graph.add_edge("Zürich", 'a "b" & <c>', LinkSpeedRaw=1e9, delay="3ms")
    graph.add_edge("Zürich", 'a "b" & <c>', bandwidth="2 Gbps", delay_ms=2, loss=0.01)
    graph.add_edge("Zürich", "c", LinkLabel="OC-3")
    topology = read(WRITERS[kind](graph))
    assert topology.format == kind
    assert topology.edges == (
        edge("c", "Zürich", 155.52e6),
        Edge("Zürich", 'a "b" & <c>', (1e9, 2e9), (1e9, 2e9), 0.002, 0.01),
    )
    for note in ('1 self-loop, at "c"', 'Dropped 2 sites and 1 link: "x", "y"', "Merged 1 parallel link"):
        assert note in told(topology)


@pytest.mark.parametrize("kind", WRITERS)
def test_two_directions_are_one_link(read, kind):
    graph = nx.DiGraph([("a", "b", {"mbps": 8}), ("b", "a", {"mbps": 2}), ("b", "c", {"mbps": 5})])
    topology = read(WRITERS[kind](graph))
    assert topology.edges == (edge("a", "b", 8e6, back=2e6), edge("b", "c", 5e6))
    assert topology.notes == ("Made 1 one-way link two-way.",)


def test_graphml_defaults_units_and_a_declared_encoding(read):
    text = """<?xml version="1.0" encoding="ISO-8859-2"?><graphml>
    <key id="c" for="edge" attr.name="capacity"><default>3</default></key>
    <key id="u" for="graph" attr.name="capacity_unit"/>
    <graph><data key="u">Gbps</data><node id="Łódź"/><node id="b"/><edge source="Łódź" target="b"/>
    </graph></graphml>"""
    for encoding in ("iso-8859-2", "utf-8", "utf-16"):
        assert read(text.encode(encoding)).edges == (edge("Łódź", "b", 3e9),)


@pytest.mark.parametrize(
    ("label", "rate"),
    [
        ("Peering, 4Gbps", 4e9),
        ("STM-16", 2488.32e6),
        ("< 10 Gbps", None),
        ("2x10 Gbps", None),
        ("1-10 Gbps", None),
    ],
)
def test_a_label_gives_a_rate_only_if_it_names_one(read, label, rate):
    text = f'graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 LinkLabel "{label}" ] ]'
    assert read(text).edges == (edge("0", "1", rate),)


def test_a_numbered_label_takes_no_other_sites_name(read):
    nodes = " ".join(f'node [ id {n} label "{label}" ]' for n, label in enumerate(["a", "a", "a (2)"]))
    topology = read(f"graph [ {nodes} edge [ source 0 target 1 ] edge [ source 1 target 2 ] ]")
    assert topology.sites == ("a", "a (3)", "a (2)")


def test_a_map_is_not_cut_at_the_date_line(read):
    graph = nx.path_graph(["Tokyo", "Honolulu", "Seattle"])
    nx.set_node_attributes(graph, {"Tokyo": 139.7, "Honolulu": -157.9, "Seattle": -122.3}, "lon")
    nx.set_node_attributes(graph, 30, "lat")
    positions = read(WRITERS["gml"](graph)).positions
    assert sorted(positions, key=positions.get) == list(graph)


def test_mini_ndn(read):
    topology = read(
        "# three\n[nodes]\nUCLA: _ radius=0.5\nb:\n[switches]\ns1: _\n"
        "[links]\nucla:s1 delay=10ms bw=100 jitter=1\ns1:b loss=2  # radio\n"
    )
    assert topology.edges == (edge("UCLA", "s1", 100e6, 0.01), edge("s1", "b", None, 0, loss=0.02))
    assert (topology.routers, topology.notes) == ({"s1"}, ('Not used: "jitter".',))


def test_rocketfuel_weights_are_not_delays(read):
    text = "Rome,+Italy1 Paris,+France2 7.5\nParis,+France2 Rome,+Italy1 7.5\n"
    assert read(text, "1.latencies.intra").edges == (edge("Rome,+Italy1", "Paris,+France2", None, 0.0075),)
    assert read(text, "1.weights.intra").edges == (edge("Rome,+Italy1", "Paris,+France2"),)


def test_rocketfuel_maps(read):
    topology = read(
        "1 @Rome,+Italy + bb\t(2) &1 -> <2> <9> {-7}  =a.net r0\n2 @? (1) -> <1> =b.net! r1\n-7 =c.net r1\n"
    )
    assert topology.edges == (edge("Rome,+Italy1", "2"),)
    assert "1 link to routers" in told(topology)
    assert "1 router outside" in told(topology)


@pytest.mark.parametrize(
    "content",
    [
        "from,to,rate,delay\nZürich,New York,1.5Gbit,2.5ms\n",
        "Links from A to B\r\n\r\nSrc;Dst;Speed (Gbit/s);Delay [ms]\r\n;;;\r\nZu\u0308rich;New York;1,5;2,5",
        'delay_us\tdst\tsrc\tkbps\n2 500\t"New York"\tZürich\t1,500,000\n'.encode("utf-16"),
        "PoP,Peer,capacity,rtt,\nZürich, New York ,1500,5,\n".encode("cp1252"),
        "# node1,node2,speed_MB,speed_bps,km\nZürich,New York,x,1.5e9,500\n",
        ",A,B,delay_ms,mbps\n,Zürich,New York,2.5,1500\n",
        '# no header\nZürich "New York"  2.5ms 1500Mbps\n',
    ],
)
def test_edge_lists_as_people_save_them(read, content):
    assert read(content).edges == (edge("Zürich", "New York", 1.5e9, 0.0025),)


@pytest.mark.parametrize(
    "text", ["node1,node2\nnode2,node3\n", "a b\nb router1\nrouter1 router2\n", "u,v,1ms\n"]
)
def test_sites_named_like_headings_are_not_a_header(read, text):
    assert len(read(text).edges) == text.count("\n")


def test_names_that_look_alike_are_pointed_out(read):
    assert 'different sites: "LYON", "Lyon", "Lyon."' in told(read("a,Lyon\na,LYON\na,Lyon.\n"))


def test_rows_are_directions_only_if_every_link_is_listed_both_ways(read):
    text = "from,to,bw\na,b,8\nb,a,2\n"
    assert read(text).edges == (edge("a", "b", 8e6, back=2e6),)
    assert '"bw" has no unit, and is read as Mbit/s' in told(read(text))
    assert read(text + "b,c,1\n").edges[0].rates_bps == (8e6, 2e6)


ENTITIES = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))
REFUSED = {
    "line 1: the DOCTYPE declares": f'<!DOCTYPE graphml [<!ENTITY e0 "x">{ENTITIES}]><graphml>&e9;</graphml>',
    "line 3: not valid XML": "\n<graphml>\n<graph>",
    "not GraphML": "<!DOCTYPE html><html></html>",
    "line 1: nested over": "<graphml>" * 1000,
    "line 2: the edge has no target": '<graphml><graph>\n<edge source="a"/></graph></graphml>',
    "line 2: nested over": "graph [\n" + "a [ " * 1000,
    "line 2: this bracket never closes": "graph [\nnode [ id 0",
    "line 2: a second node": "graph [ node [ id 0 ]\nnode [ id 0 ] ]",
    'line 2: a link ends at "1"': "graph [ node [ id 0 ]\nedge [ source 0 target 1 ] ]",
    "line 2 is not a link": "[links]\na b\n",
    "is JSON, but not": '{"nodes": [1]}',
    "no link between two sites": "",
    "line 1: nothing says what": "1,2,300\n",
    "line 2: .* thousands or decimals": "from;to;rate\na;b;1,500\n",
    "line 2: .*rate_bps": "from,to,rate\na,b,1000000000\n",
    "line 2: .* bytes a second": "from,to,rate (MB/s)\na,b,1\n",
    "line 2: .* is negative": "from,to,delay\na,b,-1\n",
    "line 2: a loss of": "from,to,loss\na,b,5\n",
    "line 2: a quote is not closed": 'from,to\na,"b\nb,c\n',
    "line 2 has 3 cells": "from,to\na,b,c\n",
    "line 1: .* all mean rate": "from,to,rate,bw\na,b,1,2\n",
    "cannot be a site's name": "a,b\x1b[2J\n",
    "line 1 has over 10,000 characters": "a" * 1_000_000,
    "at most 20 MB": b"a,b\n" * 5_000_001,
    "Unpack it": gzip.compress(b"a,b\n"),
}


@pytest.mark.parametrize("said", REFUSED)
def test_refusals_name_the_file_and_the_cause(read, said):
    with pytest.raises(InputError, match=f"network: .*{said}"):
        read(REFUSED[said])


@pytest.mark.parametrize(
    ("limit", "said"), [("MAX_LINKS", "more than 2 links"), ("MAX_NODES", "more than 2 sites")]
)
def test_limits_of_size(read, monkeypatch, limit, said):
    monkeypatch.setattr(f"testbed.topologies._model.{limit}", 2)
    with pytest.raises(InputError, match=said):
        read("a,b\nb,c\nc,d\n")


def test_topohub_says_what_is_missing(monkeypatch):
    with pytest.raises(InputError, match="topozoo/Abilene"):
        read_topohub("abilene")
    monkeypatch.setitem(sys.modules, "topohub", None)
    with pytest.raises(InputError, match="pip install topohub"):
        read_topohub("topozoo/Abilene")
