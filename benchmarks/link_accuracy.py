"""Links carry the rates and add the delays that were set.

    python benchmarks/link_accuracy.py [--seconds N]

Eight sites behind one hub each fetch, at the same moment, an object that should take 20 seconds. Goodput
is its size over the whole time of the request, and must be within 3% of 1448/1514 of the link's rate.

A round trip is the median of 21 TCP handshakes with the origin on an idle network. Against a site whose
link has no delay, it must grow by twice the link's delay, within 1.5 ms or 5%.
Run it on an idle machine. It exits 1 if a target is missed.
"""

import argparse
import sys
from pathlib import Path
from statistics import median

from emulation import booted, execute, print_head, print_row, run_once, scratch

from solvers.net.addresses import site_address
from solvers.net.frames import PAYLOAD_SHARE
from testbed.emulator.sandbox.handle import Sandbox
from tests.scenarios import experiment_of, link

RATES_MBIT = (1, 2, 4, 8, 12, 20, 30, 40)
DELAYS_MS = (1, 5, 10, 25, 50, 100)
MOST_RATE_ERROR, MOST_DELAY_ERROR, MOST_DELAY_ERROR_MS = 0.03, 0.05, 1.5
HANDSHAKES = 21
TRUNK = link("origin", "hub", "1Gbit")
ROUTER = {"hub": {"capacity": 0, "weight": 0}}


def rates(folder: Path, seconds: float) -> bool:
    ideals_bps = {rate: rate * 1e6 * PAYLOAD_SHARE for rate in RATES_MBIT}
    links = [TRUNK, *(link("hub", f"r{rate}", f"{rate}Mbit") for rate in RATES_MBIT)]
    trace = [(0, f"r{rate}", rate, round(ideal * seconds / 8)) for rate, ideal in ideals_bps.items()]
    outcomes = run_once(experiment_of(folder, links, trace, sites=ROUTER), "none").outcomes
    print_head("Link", "Ideal goodput", "Measured", f"Error (within {MOST_RATE_ERROR:.0%})")
    met = True
    for (rate, ideal_bps), finish_s in zip(ideals_bps.items(), outcomes.finish_s, strict=True):
        share = seconds / finish_s
        cells = (f"{each / 1e6:.3f} Mbit/s" for each in (ideal_bps, share * ideal_bps))
        met &= print_row(abs(share - 1) <= MOST_RATE_ERROR, f"{rate} Mbit/s", *cells, f"{share - 1:+.2%}")
    return met


def round_trip_ms(sandbox: Sandbox, site: int, origin: int) -> float:
    curl = ["curl", "--silent", "--fail", "--noproxy", "*", "--head", "--header", "Connection: close"]
    urls = [f"http://{site_address(origin)}/statistics"] * HANDSHAKES
    said = execute(sandbox, site, *curl, "--write-out", "handshake %{time_connect}\n", *urls)
    return 1000 * median(float(line.split()[1]) for line in said.splitlines() if line.startswith("handshake"))


def delays(folder: Path) -> bool:
    links = [TRUNK, *(link("hub", f"d{delay}", delay=f"{delay}ms") for delay in (0, *DELAYS_MS))]
    experiment = experiment_of(folder, links, sites=ROUTER)
    network = experiment.network
    sites = {site.name: index for index, site in enumerate(network.sites)}
    with booted(experiment) as sandbox:
        trips_ms = {ms: round_trip_ms(sandbox, sites[f"d{ms}"], network.origin) for ms in (0, *DELAYS_MS)}
    target = f"Error (within {MOST_DELAY_ERROR_MS} ms or {MOST_DELAY_ERROR:.0%})"
    print_head("Delay each way", "Round trip", "With no delay", target)
    met = True
    for delay_ms in DELAYS_MS:
        error_ms = trips_ms[delay_ms] - trips_ms[0] - 2 * delay_ms
        within = abs(error_ms) <= max(MOST_DELAY_ERROR_MS, MOST_DELAY_ERROR * 2 * delay_ms)
        cells = (f"{trips_ms[each]:.2f} ms" for each in (delay_ms, 0))
        met &= print_row(within, f"{delay_ms} ms", *cells, f"{error_ms:+.2f} ms")
    return met


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=20)
    with scratch() as work:
        carried = rates(work, parser.parse_args().seconds)
        print()
        sys.exit(not (delays(work) and carried))
