"""Plug-ins, each in a process of its own because registration lasts."""

import json
import os
import subprocess
import sys

import pytest

from tests.scenarios import cachebed, link, write_scenario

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


@pytest.fixture
def installed(tmp_path):
    """An environment in which a package offers the strategy `empty`."""
    info = tmp_path / "site/extra-1.2.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: extra\nVersion: 1.2\n")
    (info / "entry_points.txt").write_text("[cachebed.plugins]\nextra = extra_strategies\n")
    (info.parent / "extra_strategies.py").write_text(EMPTY, encoding="utf-8")
    return os.environ | {"PYTHONPATH": str(info.parent)}


def test_an_installed_plugin_needs_no_option_and_is_blamed_by_line(command, installed):
    done = command("plan", "--strategy", "empty", env=installed)
    assert done.returncode == 2
    assert "extra_strategies.py, line 11: ZeroDivisionError" in done.stderr


def test_a_result_folder_records_its_plugins(tmp_path, installed):
    for name in ("one", "two"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "mine.py").write_text(online(name))
    script = (
        "from pathlib import Path; from testbed.plugins import *;"
        "load_plugins([Path('one/mine.py'), Path('two/mine.py')]);"
        "record_plugins(Path()); record_plugins(Path())"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=installed, check=True)
    package, *files = json.loads((tmp_path / "plugins.json").read_text())
    assert package == {"module": "extra_strategies", "package": "extra", "version": "1.2"}
    assert [(tmp_path / each["file"]).read_text() for each in files] == [online("one"), online("two")]
    assert len(list((tmp_path / "plugins").iterdir())) == 2
