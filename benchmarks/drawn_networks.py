"""The rule by which joint_latency.py draws its random scenarios."""

import math
import random
from typing import Any

OBJECTS, DEMAND_BPS = 200, 10e6


def drawn(number: int) -> dict[str, Any]:
    """One to three hubs in a line, each linked to the origin and to two to four homes."""
    rng = random.Random(number)

    def between(low: float, high: float) -> float:
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    def link(tail: str, head: str, rate_bps: float, asymmetry: float, delay_ms: float) -> dict[str, str]:
        rates = {"rate": f"{rate_bps:.0f}bit", "reverse_rate": f"{rate_bps / asymmetry:.0f}bit"}
        return {"from": tail, "to": head, **rates, "delay": f"{delay_ms:.1f}ms"}

    homes = [rng.randint(2, 4) for _ in range(rng.randint(1, 3))]
    links, sites = [], {}
    for index, count in enumerate(homes):
        hub, transit_bps = f"hub{index}", DEMAND_BPS * count / sum(homes) * between(0.5, 1)
        links.append(link("origin", hub, transit_bps, between(1, 3), between(10, 30)))
        if index:
            links.append(link(f"hub{index - 1}", hub, between(3e6, 12e6), between(1, 2), between(2, 6)))
        sites[hub] = {"weight": 0, "capacity": rng.choice(["0%", "10%"])}
        for home in range(count):
            links.append(link(hub, f"{hub}-{home}", between(8e6, 30e6), between(2, 10), between(1, 8)))
            sites[f"{hub}-{home}"] = {"weight": round(between(1, 2), 1), "capacity": f"{between(4, 12):.1f}%"}
    size_bytes = round(between(40e3, 100e3))
    return {
        "network": {"links": links},
        "sites": sites,
        "catalogue": {"objects": OBJECTS, "size": f"{size_bytes}B", "bitrate": "1Mbit"},
        "workload": {
            **{"alpha": round(rng.uniform(0.6, 1.0), 2), "taste": round(rng.uniform(0, 0.3), 2)},
            **{"rate": round(DEMAND_BPS / 8 / size_bytes, 1), "requests": 1000},
        },
        "player": {"timeout": "240s"},
    }
