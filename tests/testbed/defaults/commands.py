"""Scenarios as a user writes them, with nothing but their own keys, and what the commands make of them."""

import json
import tempfile
from pathlib import Path

import polars as pl

from tests.scenarios import cachebed

STAR = """
network = { preset = "star", delay = "2ms", origin_link = { rate = "20Mbit", delay = "30ms" } }
caches = { capacity = "10%" }
catalogue = { objects = 500, size = "200kB" }
workload = { rate = 3 }
"""
FILMS = """
network = { preset = "star", sites = 2, origin_link = { rate = "20Mbit", delay = "10ms" } }
caches = { capacity = "1%" }
catalogue = { objects = 100, duration = "100s", segment = "4s", ladder = ["0.3Mbit", "1Mbit", "3Mbit"] }
workload = { rate = 0.4, warmup = 60, requests = 15 }
simulator = { model = "flows" }
"""


class Result(dict):
    """A summary, with the tables beside it."""

    def table(self, name):
        return pl.read_csv(self["folder"] / f"{name}.csv")


def results(folder, text, *words, command="simulate"):
    """A word is a key and its value, an option, or a strategy. Returns a result for each strategy."""
    (folder / "scenario.toml").write_text(text)
    out = Path(tempfile.mkdtemp(dir=folder))
    options = [
        each if each[0] == "-" else f"--{'set' if '=' in each else 'strategy'}={each}" for each in words
    ]
    done = cachebed(command, folder / "scenario.toml", *options, "--out", out, "--json")
    assert done.returncode in (0, 3 * (command == "run")), done.stderr
    return [Result(each, folder=out / each["strategy"]) for each in json.loads(done.stdout)]
