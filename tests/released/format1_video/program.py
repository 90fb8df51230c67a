"""A user's program, using the names of the Python API that came with video."""

import json
from pathlib import Path

import testbed

here = Path(__file__).parent
scenario = testbed.load(here / "scenario.toml", plugins=[here / "plugin.py"])
changed = scenario.change({"workload.requests": 60, "player.abr": "careful", "strategy.filter": "small-only"})
results = testbed.simulate(changed, "local", "starts-only", "pa", instant=True, out="simulated")
bare = testbed.simulate(scenario, "none", requests=False, out="bare")
sessions = results.sessions()

answers = {
    "hit_rates": dict(results.summary().select("strategy", "hit_rate").rows()),
    "sessions": len(sessions),
    "watched_s": round(sessions["watched_s"].sum()),
    "switches": sessions["switches"].sum(),
    "requests": results.requests()["session"].len(),
    "placement": sorted(set(results.placement()["object"])),
    "stall_share": bare.summary()["qoe.stall_share"][0],
    "links": len(bare.link_use()) < len(bare.link_use(over_time=True)),
}
print(json.dumps(answers, indent=2))
