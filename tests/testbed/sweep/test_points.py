"""Grids, their refusals, and what a point's name depends on."""

import pytest

from testbed.errors import InputError
from testbed.plugins import load_plugins
from testbed.scenario.load import read_draft
from testbed.sweep import inputs
from testbed.sweep import sweep as conduct
from testbed.sweep.grid import read_grid
from testbed.sweep.points import make_points
from testbed.sweep.store import Store
from tests.scenarios import link, write_scenario


@pytest.fixture
def scenario(tmp_path):
    return write_scenario(tmp_path, [link("origin", "a")])


def points_of(scenario, *varied, overrides=(), seeds=None, mode="simulate", instant=False):
    return make_points(read_draft(scenario, overrides), read_grid(varied, [], seeds), mode, instant)


def test_commas_inside_quotes_and_brackets_do_not_split():
    grid = read_grid(["""sites."a=b".x=1, 2MB,"c,d",'e,f',[1,2],{ g = "]", h = 2 }"""], [], None)
    values = [value.change.value for value in grid.axes['sites."a=b".x']]
    assert values == [1, "2MB", "c,d", "e,f", [1, 2], {"g": "]", "h": 2}]


def test_seeds_count_from_the_scenarios_or_are_listed(scenario):
    counted = points_of(scenario, overrides=["seed=7"], seeds=2)
    assert [point.task.draft.scenario().seed for point in counted] == [7, 8]
    listed = points_of(scenario, "seed=5,9", "strategy=lce,lcd")
    assert [str(point) for point in listed] == ["lce, seed 5", "lce, seed 9", "lcd, seed 5", "lcd, seed 9"]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--vary workload.alpha=1,-1", r"changed by --vary.*At workload.alpha=-1"),
        ("--vary caches.capacty=1MB", "capacity"),
        ("--vary workload.alpha", "values between commas"),
        ("--vary workload.alpha=1,,2", "a value is missing"),
        ("--vary workload.alpha=1,1.0", "given twice"),
        ("--vary caches.capacity=1MB,1mb", "same experiment"),
        ("--vary scale=1 --vary scale=2", "varied twice"),
        ("--vary seed=1,x", "whole number"),
        ("--vary seed=1,2 --seeds 2", "one of the two"),
        ("--vary scale=1,2 --seeds 5001", "10,002 points"),
        ("--vary strategy.eviction=lru,lur", "not an eviction policy"),
        ("--strategy popular --strategy local --mode plan", "has no plan"),
        ("--mode run --set network={preset='line'} --vary network.sites=2,500", "can boot"),
        ("--mode run --instant", "for simulations"),
        ("--scheduler=", "not an address"),
        ("--serial --workers 2", "one of them"),
    ],
)
def test_a_mistake_at_any_point_is_refused_before_anything_is_written(sweep, scenario, options, said):
    with pytest.raises(InputError, match=said):
        sweep(scenario, *options.split(), "--out", scenario.parent / "out")
    assert list(scenario.parent.iterdir()) == [scenario]


def test_missing_dask_is_named_with_its_fix(sweep, scenario, monkeypatch):
    monkeypatch.setattr(conduct, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"`sweep` extra"):
        sweep(scenario, "--scheduler", "tcp://127.0.0.1:1")


def test_a_folder_in_use_or_with_a_users_own_table_is_refused(sweep, scenario, tmp_path):
    with Store(tmp_path / "out").claim(), pytest.raises(InputError, match="another sweep"):
        sweep(scenario, "--out", tmp_path / "out")
    (tmp_path / "table.csv").write_text("mine")
    with pytest.raises(InputError, match="not a sweep's"):
        sweep(scenario, "--out", tmp_path)
    assert (tmp_path / "table.csv").read_text() == "mine"


def test_a_name_changes_with_all_that_a_result_depends_on(tmp_path, forget_plugins, monkeypatch):
    texts = {
        "scenario.toml": 'network.file = "net.txt"\nworkload.file = "log.csv"\ncatalogue.folder = "films"\n',
        "net.txt": "origin a\n",
        "log.csv": "time,object,size\n0,x,1\n",
        "films/x": "x",
        "mine.py": "from solvers.plugin import *\n@register_strategy('m')\nclass M(OnlineStrategy): pass\n",
    }
    (tmp_path / "films").mkdir()
    for file, text in texts.items():
        (tmp_path / file).write_text(text)

    def point(**options):
        forget_plugins()
        load_plugins([tmp_path / "mine.py"])
        return points_of(tmp_path / "scenario.toml", **options)[0]

    first = point()
    (tmp_path / "scenario.toml").write_text(texts["scenario.toml"] + "# A comment\n")
    assert point().name == first.name
    assert not any(each.has_changed() for each in first.inputs)
    names = [first.name, point(instant=True).name, point(mode="run").name, point(overrides=["seed=2"]).name]
    for file, more in zip(texts, ["scale = 2", "a b", "1,x,1", "x", "M.relays = True"], strict=True):
        (tmp_path / file).write_text(texts[file] + more)
        names.append(point().name)
    assert len(set(names)) == len(names)
    assert all(each.has_changed() for each in first.inputs)

    monkeypatch.setattr(inputs, "MAX_SENT_BYTES", 10)
    with pytest.raises(InputError, match="at most 10 B"):
        inputs.pack(first.inputs)
