"""Each paper's strategies deliver, on its example, what their plans predict."""

import json
import shutil
from collections import Counter, defaultdict
from pathlib import Path

import pytest

from tests.emulator.live import run

pytestmark = [pytest.mark.timed, pytest.mark.slow]

EXAMPLES = Path(__file__).parents[2] / "examples"
STRATEGIES = {
    "pa": "devi",
    "lp-round": "jaiswal",
    "greedy": "laoutaris",
    "igreedy": "laoutaris",
    "tree-optimal": "laoutaris",
    "d-routing": "dai",
    "s-routing": "dai",
}


def standard_error(share, count):
    return (share * (1 - share) / count) ** 0.5


@pytest.mark.parametrize(("strategy", "example"), STRATEGIES.items())
def test_the_measured_hit_rate_and_splits_are_the_plans(tmp_path, strategy, example):
    scenario = Path(shutil.copy(EXAMPLES / f"{example}.toml", tmp_path))
    [summary] = run(scenario, "--strategy", strategy)
    plan = json.loads((tmp_path / "out" / strategy / "plan.json").read_text())
    predicted = plan["predicted"]["byte_hit_rate"]
    assert summary["byte_hit_rate"] == pytest.approx(
        predicted, abs=3 * standard_error(predicted, summary["requests"])
    )
    for site in summary["sites"]:
        assert site["stored_bytes"] <= site["capacity_bytes"] == plan["capacities"].get(site["site"], 0)

    sources = defaultdict(Counter)
    for row in summary["rows"]:
        sources[row["site"], row["object"]][row["source"]] += row["served"] != "delayed"
    for route in plan["routes"]:
        seen = sources[route["site"], route["object"]]
        if seen.total() >= 20:
            slack = 3.5 * standard_error(route["share"], seen.total()) + 1 / 256
            assert seen[route["source"]] / seen.total() == pytest.approx(route["share"], abs=slack)
