"""Follows the tutorial, and the example with which each guide starts, as a reader would."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

from testbed.emulator.fidelity.checks import LOAD_DEPENDENT
from tests.scenarios import CACHEBED

ROOT = Path(__file__).parents[2]
NOT_VALID = 3

pytestmark = [pytest.mark.timed, pytest.mark.slow]


def follow(page, folder):
    """A block that begins with a file's name is saved, and any other is run. Returns what was printed."""
    env = os.environ | {"PATH": f"{CACHEBED.parent}{os.pathsep}{os.environ['PATH']}"}
    env.pop("CACHEBED_NO_REPORT", None)
    printed = ""
    shutil.copytree(ROOT / "examples", folder / "examples")
    for language, block in re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL):
        if named := re.match(r"# (\w+\.\w+)\n", block):
            (folder / named[1]).write_text(block)
            continue
        command = {"sh": ["sh", "-ec"], "python": [sys.executable, "-c"]}[language]
        for typed in block.replace("\\\n", "").splitlines() if language == "sh" else [block]:
            done = subprocess.run(
                [*command, typed], cwd=folder, env=env, capture_output=True, text=True, check=False
            )
            assert done.returncode in ((0, NOT_VALID) if "cachebed run" in typed else (0,)), done.stderr
            printed += done.stdout
    # Other tests run beside this one.
    for summary in folder.glob("measured/*/summary.json"):
        checks = json.loads(summary.read_text())["checks"]
        assert {check["name"] for check in checks if not check["ok"]} <= LOAD_DEPENDENT
    return printed


def test_the_tutorial_shows_what_it_says(tmp_path):
    page = (ROOT / "docs/tutorial.md").read_text("utf-8")
    printed, quoted = follow(page, tmp_path), re.findall(r"\d+\.\d%", page)
    assert quoted
    assert [figure for figure in quoted if figure not in printed] == []
    local, joint = (
        json.loads((tmp_path / "measured" / name / "summary.json").read_text()) for name in ("local", "joint")
    )
    assert joint["byte_hit_rate"] > local["byte_hit_rate"]
    assert (tmp_path / "compared/report.html").exists()
    assert (tmp_path / "compared/figures/agreement.pdf").exists()
    assert pl.read_csv(tmp_path / "sizes/table.csv")["valid"].to_list().count(3) > 4


def test_the_example_log_is_replayed_with_real_bytes(tmp_path):
    follow("```sh\ncachebed run examples/log/scenario.toml --strategy local --out measured\n```", tmp_path)
    assert pl.read_csv(tmp_path / "measured/local/sessions.csv")["startup_s"].count() == 11
    assert "in the log" in " ".join(
        re.sub("<.*?>", " ", (tmp_path / "measured/report.html").read_text()).split()
    )


@pytest.mark.parametrize(
    ("guide", "file", "holds"),
    [
        ("logs", "replayed/report.html", "in the log"),
        ("audience", "evening/report.html", "phone"),
        ("comparing", "compared/table.csv", "strategy.eviction=s3fifo"),
        ("sizing", "sized/report.html", "the least size of each cache is"),
        ("emulating", "measured/d-routing/summary.json", '"mode": "run"'),
        ("plugins", "coin/plots/captions.txt", "95%"),
    ],
)
def test_a_guide_s_example_works(tmp_path, guide, file, holds):
    follow((ROOT / f"docs/{guide}.md").read_text("utf-8").partition("\n## ")[0], tmp_path)
    assert holds in " ".join(re.sub("<.*?>", " ", (tmp_path / file).read_text()).split())
