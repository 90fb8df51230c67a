"""Follows docs/walkthrough.md as a reader would."""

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
PAGE = (ROOT / "docs/walkthrough.md").read_text("utf-8")
NOT_VALID = 3


@pytest.mark.timed
@pytest.mark.slow
def test_every_block_works_and_shows_what_the_page_says(tmp_path):
    env = os.environ | {"PATH": f"{CACHEBED.parent}{os.pathsep}{os.environ['PATH']}"}
    printed = ""
    shutil.copytree(ROOT / "examples/log", tmp_path / "log")
    for language, block in re.findall(r"```(\w+)\n(.*?)```", PAGE, re.DOTALL):
        if language == "toml":
            (tmp_path / "campus.toml").write_text(block)
            continue
        command = {"sh": ["sh", "-ec"], "python": [sys.executable, "-c"]}[language]
        for typed in block.replace("\\\n", "").splitlines() if language == "sh" else [block]:
            done = subprocess.run(
                [*command, typed], cwd=tmp_path, env=env, capture_output=True, text=True, check=False
            )
            assert done.returncode in ((0, NOT_VALID) if "cachebed run" in typed else (0,)), done.stderr
            printed += done.stdout

    quoted = re.findall(r"\d+\.\d%", PAGE)
    assert quoted
    assert [figure for figure in quoted if figure not in printed] == []
    local, joint = (
        json.loads((tmp_path / "measured" / name / "summary.json").read_text()) for name in ("local", "joint")
    )
    checks = local["checks"] + joint["checks"]
    checks += json.loads((tmp_path / "replayed/local/summary.json").read_text())["checks"]
    # Other tests run beside this one.
    assert {check["name"] for check in checks if not check["ok"]} <= LOAD_DEPENDENT
    assert joint["byte_hit_rate"] > local["byte_hit_rate"]
    assert pl.read_csv(tmp_path / "replayed/local/sessions.csv")["startup_s"].count() == 11
    assert "in the log" in " ".join(
        re.sub("<.*?>", " ", (tmp_path / "replayed/report.html").read_text()).split()
    )
    assert (tmp_path / "compared/report.html").exists()
    assert (tmp_path / "compared/figures/agreement.pdf").exists()
    assert pl.read_csv(tmp_path / "sizes/table.csv")["valid"].to_list().count(3) > 4
