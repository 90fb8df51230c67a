"""The access links of a testbed that stays up, which has one at each site that has any."""

import os
from collections.abc import Mapping
from pathlib import Path

from nodes.config import LoadConfig
from nodes.viewer.rates import RateFollower
from nodes.viewer.relay import start_relay
from solvers.net.addresses import ACCESS_ADDRESS, HTTP_PORT
from testbed.emulator.spec import Spec


def open_access_links(
    spec: Spec, hosts: Mapping[int, str], behind: dict[int, str], slots: dict[int, int]
) -> None:
    """Behind each, localhost leads to the site's cache, as it does at the site itself."""
    if not spec.audience:
        return
    for namespace in behind.values():
        start_relay(namespace, ("127.0.0.1", HTTP_PORT), (ACCESS_ADDRESS, HTTP_PORT))
    rates = RateFollower(
        LoadConfig(dict(hosts), spec.audience, spec.seed, spec.timeout_s, Path(os.devnull), slots=slots)
    )
    rates.zero_s = spec.clock.now_s()
    for session in slots:
        rates.follow(session)
