"""`cachebed topology`, and its pictures."""

import json
from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import pytest
from typer.testing import CliRunner

from solvers.net.network import Link, Network, Site
from testbed.cli.commands import app
from testbed.errors import InputError
from testbed.topologies.drawing import draw_network, save_drawing
from tests.scenarios import link, write_scenario

NAMES = ["$a_1$", r"$\frac{", "<b>東京"]


def topology(*arguments):
    return CliRunner().invoke(app, ["topology", *map(str, arguments)], catch_exceptions=False).stdout


def chain(names):
    ends = [(n + step, n + 1 - step) for n in range(len(names) - 1) for step in (0, 1)]
    return Network([Site(name) for name in names], [Link(tail, head, 1e6) for tail, head in ends], 0)


def test_the_summary(tmp_path):
    (path := tmp_path / "links.csv").write_text("a,b,1Mbit\na,b,2Mbit\nb,c,5Mbit\nc,c\n")
    summary = json.loads(topology(path, "--json"))
    assert (summary["format"], summary["sites"], summary["links"], summary["origin"]) == ("csv", 3, 2, "b")
    assert [edge["rate_bps"] for edge in summary["edges"]] == [3e6, 5e6]
    assert "self-loop" in summary["notes"][0]
    assert "min 3 Mbit/s" in topology(path)
    with pytest.raises(InputError, match="No such file"):
        topology(tmp_path / "none.gml")
    with pytest.raises(InputError, match="not both"):
        topology(path, "--topohub", "topozoo/Abilene")


def test_a_scenario_is_drawn_with_names_as_text_and_nothing_is_overwritten(tmp_path):
    scenario = write_scenario(tmp_path, [link("origin", name) for name in NAMES])
    picture = tmp_path / "network.svg"
    picture.write_text("mine")
    with pytest.raises(InputError, match="--overwrite"):
        topology(scenario, "--draw", picture)
    assert picture.read_text() == "mine"
    topology(scenario, "--draw", picture, "--overwrite")
    assert {*NAMES, "cache"} <= set(ElementTree.parse(picture).getroot().itertext())


def test_each_direction_has_its_own_colour(tmp_path):
    figure = draw_network(chain(NAMES), link_values=[1, 9, 9, 1], value_label=NAMES[1], title=NAMES[1])
    save_drawing(figure, tmp_path / "a.png")
    low, high, high_too, low_too = map(tuple, figure.axes[0].collections[0].get_edgecolor())
    assert low == low_too != high == high_too
    with pytest.raises(InputError, match=r"\.png or"):
        save_drawing(figure, tmp_path / "a.doc")


def test_sites_keep_their_places_but_never_hide_each_other():
    positions = {"a": (0, 0), "b": (50, 0), "c": (50, 0), "d": (100, 40)}
    figure = draw_network(chain("abcde"), positions)
    points = {label.get_text(): np.array(label.xy) for label in figure.axes[0].texts}
    assert points["d"] - points["a"] == pytest.approx([1, 0.4], abs=0.01)
    assert min(np.linalg.norm(p - q) for p, q in combinations(points.values(), 2)) > 0.04


def test_too_many_sites_are_not_drawn():
    with pytest.raises(InputError, match="too many to draw"):
        draw_network(chain([str(n) for n in range(5001)]))
