"""How much of each rendition and range a session asks for, found by playing some with every request a hit."""

import math
from collections import defaultdict

import numpy as np

from solvers.agenda import Agenda
from solvers.model import RANGES, Catalogue
from solvers.net.network import Network
from solvers.planning.viewing import Viewing
from solvers.viewer.audience import Audience
from testbed.netsim.flows.model import FlowNetwork
from testbed.netsim.network import Settings
from testbed.netsim.viewer import Viewer, Viewers

_SESSIONS = 100


def expected_viewing(audience: Audience, catalogue: Catalogue, network: Network, kinds: list[int]) -> Viewing:
    """Sites of one of the `kinds` have like viewers, and its busiest stands for all of them."""
    assert catalogue.parts
    slots = catalogue.parts.of.slots
    viewing = Viewing(catalogue.parts.of, catalogue, np.zeros((len(kinds), slots)))
    before = int(np.searchsorted(audience.starts.time_s, 0))
    site_of = audience.starts.site[before : audience.starts.measured.stop]
    if audience.videos and (channels := audience.videos.channels):
        site_of = np.where(
            audience.starts.obj[before:][: len(site_of)] < channels.first, site_of, network.origin
        )
    busy = np.bincount(site_of, minlength=len(kinds))
    groups: dict[int, list[int]] = defaultdict(list)
    for site, kind in enumerate(kinds):
        groups[kind] += [site] * (site != network.origin)
    for sites in filter(None, groups.values()):
        busiest = max(sites, key=busy.__getitem__)
        sessions = before + np.flatnonzero(np.isin(site_of, sites))[:_SESSIONS]
        if any((link := audience.class_of(each).link) and link.shared for each in sessions.tolist()):
            sessions = before + np.flatnonzero(site_of == busiest)[:_SESSIONS]
        if len(sessions):
            keys = np.array(_keys_asked_for(audience, network, sessions.tolist()), dtype=np.int64)
            _, asked = viewing.tally(np.zeros_like(keys), keys, np.ones(len(keys)))
            starts = audience.starts.only(sessions)
            by_title = np.bincount(starts.obj, starts.shares, len(catalogue.titles)).astype(float)
            [having] = viewing.by_slot(by_title[None])
            # A range that none of these titles has is taken to be watched as much as the one before it.
            viewing.shares[sites] = np.divide(asked[0], having, out=np.zeros(slots), where=having > 0)
            for slot in np.flatnonzero((having == 0) & (np.arange(slots) % RANGES > 0)):
                viewing.shares[sites, slot] = viewing.shares[sites, slot - 1]
    return viewing


def _keys_asked_for(audience: Audience, graph: Network, sessions: list[int]) -> list[int]:
    def hit(viewer: Viewer, key: int, _part: range | None, now_s: float) -> None:
        viewer.request = len(keys)
        keys.append(key)
        viewer.serve(now_s)

    keys: list[int] = []
    agenda, network = Agenda(), FlowNetwork(graph, Settings())
    viewers = Viewers(audience, network, agenda, hit, math.inf)
    for index in sessions:
        viewers.start(index)
    while viewers.under_way:
        if not network.transfers.step(agenda.next_s):
            agenda.do_next()
    return keys
