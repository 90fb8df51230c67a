"""A night's plan by `joint` for 100 sites and 20,000 titles, from a forecast and from what the caches hold.

python benchmarks/night_plan.py

The target is ten minutes. The time is that of the whole simulation, with its first plan, the night's
forecast and plan, and the scheduling of its copies. It exits 1 if the target is missed.
"""

import json
import sys
import time

from emulation import print_head, print_row, scratch

import testbed

SCENARIO = """
[network]
preset = "hierarchy"
middle = 10
fanout = 9
middle_capacity = "400GB"
origin_link = { rate = "40Gbit", delay = "20ms" }
sibling_link = { rate = "40Gbit", delay = "2ms" }
bottom_link = { rate = "10Gbit", reverse_rate = "1Gbit", delay = "3ms" }
[caches]
capacity = "50GB"
[catalogue]
objects = 20000
size = { kind = "lognormal", median = "1GB", sigma = 0.6 }
[workload]
rate = 5
taste = 0.1
warmup = 0
clock = "03:00"
duration = "28h"
daily = "evening"
releases = { every = "1h", share = 0.3, half_life = "7d", sigma = 1 }
[strategy]
objective = "transit"
fill_window = "02:00-06:00"
time_limit = "4min"
"""


def main() -> bool:
    with scratch() as folder:
        (path := folder / "scenario.toml").write_text(SCENARIO)
        began_s = time.monotonic()
        testbed.simulate(testbed.load(path), "joint", out=folder / "out", instant=True, requests=False)
        took_s = time.monotonic() - began_s
        plan = json.loads((folder / "out/joint/plan-1.json").read_bytes())
    print_head("Caches", "Copies", "Solving", "In all", "Gap to the bound", "Gap of the search")
    return print_row(
        took_s < 600 and plan["feasible"],
        str(len(plan["placement"])),
        f"{sum(map(len, plan['placement'].values())):,}",
        *(f"{each:.0f} s" for each in (plan["solve_s"], took_s)),
        *(f"{each:.1%}" for each in (plan["objective"]["gap"], plan["details"]["search_gap"])),
    )


if __name__ == "__main__":
    sys.exit(not main())
