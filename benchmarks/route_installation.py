"""Installing 50,000 routes takes at most 5 times as long as `ovs-ofctl add-flows` with the same rules.

    python benchmarks/route_installation.py [--routes N]

In a tree of 21 sites, each object lies at one cache and the other 19 are routed to it. Our time runs from
handing the controller the plan, whose copies are in place, until every switch has confirmed its rules.
The baseline adds the rules that were dumped from the switches, with one `ovs-ofctl` a switch. It waits
for the switch after each rule, so the time with `--bundle`, which does not, is shown too.
Run it on an idle machine. It exits 1 if the target is missed.
"""

import argparse
import math
import sys
import time
from pathlib import Path

import numpy as np
from emulation import booted, execute, print_head, print_row, scratch, tree_links

from controller.openflow.flows import REDIRECT
from solvers.model import Plan, Routes
from solvers.net.network import Network
from testbed.emulator.network.devices import switch_name
from testbed.emulator.sandbox.handle import Sandbox
from tests.scenarios import experiment_of

SITES, MOST_TIMES = 21, 5
OFCTL = ("ovs-ofctl", "-O", "OpenFlow13", "--no-names")


def plans(network: Network, objects: int, routes: int) -> tuple[Plan, Plan]:
    """The same placement, without its routes and with them."""
    caches = list(network.caches)
    holders = [caches[obj % len(caches)] for obj in range(objects)]
    placement = np.zeros((SITES, objects), dtype=bool)
    placement[holders, range(objects)] = True
    rows = [(site, obj, at, 1.0) for obj, at in enumerate(holders) for site in caches if site != at]
    return Plan(placement, Routes.of(), bound=1.0), Plan(placement, Routes.of(rows[:routes]), bound=1.0)


def installed(sandbox: Sandbox) -> dict[str, set[str]]:
    """Each switch's rules for single objects."""
    dumps = {
        switch: execute(sandbox, None, *OFCTL, "--no-stats", "dump-flows", switch, f"table={REDIRECT}")
        for switch in map(switch_name, range(SITES))
    }
    return {
        switch: {rule for rule in dump.splitlines() if "priority=2," in rule}
        for switch, dump in dumps.items()
    }


def ofctl_s(sandbox: Sandbox, rules: dict[str, set[str]], folder: Path, *options: str) -> float:
    """Leaves the switches as it found them."""
    if any(installed(sandbox).values()):
        sys.exit("the switches still hold rules")
    files = {switch: folder / switch for switch in rules if rules[switch]}
    for switch, file in files.items():
        file.write_text("\n".join(sorted(rules[switch])))
    began = time.perf_counter()
    for switch, file in files.items():
        execute(sandbox, None, *OFCTL, *options, "add-flows", switch, file)
    seconds = time.perf_counter() - began
    if installed(sandbox) != rules:
        sys.exit("ovs-ofctl installed other rules than the controller")
    for switch, file in files.items():
        file.write_text("\n".join(f"delete_strict {rule.split(' actions=')[0]}" for rule in rules[switch]))
        execute(sandbox, None, *OFCTL, "--bundle", "add-flows", switch, file)
    return seconds


def main(folder: Path, routes: int) -> bool:
    objects = math.ceil(routes / (SITES - 2))
    experiment = experiment_of(folder, tree_links(SITES), catalogue={"objects": objects, "size": "1kB"})
    unrouted, routed = plans(experiment.network, objects, routes)
    with booted(experiment) as sandbox:
        sandbox.call("carry_out", unrouted)
        began = time.perf_counter()
        sandbox.call("carry_out", routed)
        ours_s = time.perf_counter() - began
        rules = installed(sandbox)
        if (count := sum(map(len, rules.values()))) != routes:
            sys.exit(f"the switches hold {count} rules, not {routes}")
        sandbox.call("carry_out", unrouted)
        bundled_s = ofctl_s(sandbox, rules, folder, "--bundle")
        plain_s = ofctl_s(sandbox, rules, folder)
    print_head(
        "Routes", "cachebed", "`add-flows`", f"Ratio (at most {MOST_TIMES})", "With `--bundle`", "Ratio"
    )
    cells = [
        cell for each_s in (plain_s, bundled_s) for cell in (f"{each_s:.2f} s", f"{ours_s / each_s:.2f}")
    ]
    return print_row(ours_s <= MOST_TIMES * plain_s, f"{routes:,}", f"{ours_s:.2f} s", *cells)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--routes", type=int, default=50_000)
    with scratch() as work:
        sys.exit(not main(work, parser.parse_args().routes))
