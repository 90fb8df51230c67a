"""Plug-ins, each in a process of its own because registration lasts."""

import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.scenarios import cachebed, cachebed_process, link, write_scenario

EXAMPLES = Path(__file__).parents[2] / "examples/plugins"
HEAD = "from solvers.plugin import *\n"
EMPTY = """from __future__ import annotations
import numpy as np
from solvers.plugin import Plan, PlannedStrategy, Routes, register_strategy
print("chatter, café")

@register_strategy("empty")
class Empty(PlannedStrategy):
    spare_bytes: int = 0

    def solve(self, problem):
        details = {"spare": 10**6 // self.spare_bytes}
        return Plan(np.zeros(problem.demand.shape, bool), Routes.of(), 1.0, details)
"""


def online(name, body="pass"):
    return f"{HEAD}@register_strategy({name!r})\nclass Mine(OnlineStrategy):\n    {body}\n"


@pytest.fixture
def command(tmp_path):
    scenario = write_scenario(tmp_path, [link("origin", "a")])
    return lambda name, *options, **more: cachebed(name, scenario, "--json", *options, cwd=tmp_path, **more)


@pytest.mark.parametrize(("name", "encoding"), [("controller.py", "utf-8-sig"), ("my numpy.txt", "utf-16")])
def test_a_file_of_any_name_adds_a_strategy_with_its_keys(tmp_path, command, name, encoding):
    (tmp_path / name).write_text(EMPTY, encoding=encoding, newline="\r\n")
    done = command("plan", "--plugin", name, "--plugin", name, "--strategy=empty", "--set=strategy.spare=1kB")
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)[0]["details"] == {"spare": 1000}


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (None, "cannot read the plug-in mine.py"),
        ("", "mine.py registers nothing"),
        ("x = 1\ndef f(:\n", "mine.py, line 2: SyntaxError"),
        ("\n\nimport not_installed\n", "mine.py, line 3: ModuleNotFoundError"),
        ("raise SystemExit", "mine.py, line 1: SystemExit"),
        (online("LCE"), "mine.py, line 2: ValueError: the name 'LCE' is taken"),
        (online("../up"), "line 2: ValueError: '../up' is not safe"),
        (HEAD + "@register_strategy\nclass A(OnlineStrategy): pass", "needs a name"),
        (HEAD + "@register_eviction('a')\nclass A: pass", "must be a subclass of EvictionPolicy"),
        (HEAD + "@register_strategy('a')\nclass A(PlannedStrategy): pass", "A must define solve"),
        (online("mine", "def prepare(self, *_): 1 / 0"), "mine.py, line 4: ZeroDivisionError"),
        (online("mine", "def prepare(self, *_): pass"), "must call super().prepare"),
        (online("mine", "def source(self, site, *_): return site"), "at 'a' to the site itself"),
        (online("mine", "def __post_init__(self): self.f = lambda: 0"), "cannot be copied"),
    ],
)
def test_a_mistake_is_bad_input(tmp_path, command, source, message):
    if source is not None:
        (tmp_path / "mine.py").write_text(source)
    done = command("run", "--plugin", "mine.py", "--strategy", "mine")
    assert done.returncode == 2
    assert message in done.stderr
    assert "Traceback" not in done.stderr


POLICY = f"""{HEAD}@register_eviction("mine")
class Mine(EvictionPolicy):
    on_hit = on_insert = on_remove = lambda *_: None
    def pop_victim(self, now_s): return next(iter(self.sizes))
"""
PLANNED = f"""{HEAD}import numpy as np
@register_strategy("mine")
class Mine(PlannedStrategy):
    def solve(self, problem):
        nothing = np.zeros(problem.demand.shape, bool)
        return """


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (online("mine", "def keeps(self, *_): return 0.3"), "Mine.keeps() returned 0.3"),
        (online("mine", "def keeps(self, *_): pass"), "Mine.keeps() returned None"),
        (online("mine", "def keeps(self, *_): return Keep(-1)"), "line 4: ValueError: ttl_s must"),
        (POLICY + "    def admit(self, *_): return 'no'", "Mine.admit() returned 'no'"),
        (POLICY + "    def request(self, *_): pass", "Mine.request() returned None"),
        (POLICY + "    def pop_victim(self, *_): return [1]", "Mine.pop_victim() returned [1]"),
        (PLANNED + "nothing", "Return a Plan"),
        (PLANNED + "Plan(nothing, [], 1.0)", "whose routes"),
        (PLANNED + "Plan(nothing, Routes.of(), 1.0, {'a': nothing})", "fit for JSON"),
        (PLANNED + "Plan(nothing, Routes.of(), 1.0, objective=Objective('a', '1'))", "a finite value"),
    ],
)
def test_a_wrong_return_type_is_an_error(tmp_path, command, source, message):
    (tmp_path / "mine.py").write_text(source)
    choice = "--set=strategy.eviction=mine" if "register_eviction" in source else "--strategy=mine"
    done = command("simulate", "--instant", "--plugin=mine.py", "--set=caches.capacity=50kB", choice)
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)
    assert message in done.stderr


def test_a_plugin_keeps_a_name_and_a_key_that_were_built_in_after_it(tmp_path, command):
    (tmp_path / "mine.py").write_text(online("cl4m", "filter: str = 'x'"))
    done = command("simulate", "--instant", "--plugin=mine.py", "--strategy=cl4m", "--set=strategy.filter=y")
    assert json.loads(done.stdout)[0]["hit_rate"] == 0


def test_a_policys_own_key_can_be_swept_and_a_plans_own_figures_reach_the_table(tmp_path):
    keys = {"caches": {"capacity": "100kB"}, "workload": {"requests": 500}}
    scenario = write_scenario(tmp_path, [link("origin", "a")], strategy={"eviction": "slru"}, **keys)
    plugins = [f"--plugin={EXAMPLES / name}.py" for name in ("segmented_lru", "coverage")]
    options = ["--vary=strategy.protected=0.0,0.8", "--strategy=local", "--strategy=coverage", "--instant"]
    assert (
        cachebed("sweep", scenario, *plugins, *options, "--serial", "--out", tmp_path / "out").returncode == 0
    )
    with (tmp_path / "out/table.csv").open() as file:
        means = {
            (row["strategy.protected"], row["strategy"], row["measure"]): row["mean"]
            for row in csv.DictReader(file)
        }
    assert float(means["0.8", "local", "hit_rate"]) > float(means["0.0", "local", "hit_rate"])
    assert float(means["0.8", "coverage", "details.objects"]) == 5
    popularity = [rank**-0.8 for rank in range(1, 11)]
    assert float(means["0.8", "coverage", "objective.value"]) == pytest.approx(
        sum(popularity[:5]) / sum(popularity)
    )


@pytest.fixture
def installed(tmp_path):
    """An environment in which a package offers the strategy `empty`."""
    info = tmp_path / "site/extra-1.2.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: extra\nVersion: 1.2\n")
    (info / "entry_points.txt").write_text("[cachebed.plugins]\nextra = extra_strategies\n")
    (info.parent / "extra_strategies.py").write_text(EMPTY, encoding="utf-8")
    return os.environ | {"PYTHONPATH": str(info.parent)}


def test_an_installed_plugin_needs_no_option_and_is_blamed_by_line(tmp_path, command, installed):
    done = cachebed_process(
        "plan", "scenario.toml", "--json", "--strategy", "empty", cwd=tmp_path, env=installed
    )
    assert done.returncode == 2
    assert "extra_strategies.py, line 11: ZeroDivisionError" in done.stderr


def test_a_result_folder_records_its_plugins(tmp_path, installed):
    for name in ("one", "two"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "mine.py").write_text(online(name))
    script = (
        "from pathlib import Path; from testbed.plugins import *;"
        "load_plugins([Path('one/mine.py'), Path('two/mine.py')]);"
        "record_plugins(Path())"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=installed, check=True)
    package, *files = json.loads((tmp_path / "plugins.json").read_text())
    assert package == {"module": "extra_strategies", "package": "extra", "version": "1.2"}
    assert [(tmp_path / each["file"]).read_text() for each in files] == [online("one"), online("two")]
    assert len(list((tmp_path / "plugins").iterdir())) == 2
