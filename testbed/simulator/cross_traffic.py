"""Traffic with no cache behind it."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from solvers.agenda import Agenda
from solvers.net.tcp import CrossTraffic
from testbed.netsim.interface import Listener

if TYPE_CHECKING:
    from testbed.netsim.network import SimulatedNetwork

#: More than any run carries, and few enough bytes for a float to count them.
_ENDLESS_BYTES = 1 << 48


class Source:
    """One entry of `[[traffic]]`. It takes the path that there is, and stops while there is none."""

    def __init__(self, traffic: CrossTraffic, network: "SimulatedNetwork", agenda: Agenda) -> None:
        self._traffic, self._network, self._is_on = traffic, network, False
        self._stops: list[Callable[[], None]] = []
        self._links: object = None
        agenda.at(traffic.start_s, partial(self._switch, True))
        agenda.at(traffic.end_s, partial(self._switch, False))

    def follow_network(self) -> None:
        """Steady traffic starts again when a link on its way has a new rate, and flows when it has a new
        path.
        """
        traffic, network, graph = self._traffic, self._network, self._network.network
        ends, links = (traffic.source, traffic.site), None
        if self._is_on and graph.reaches(*ends):
            links = [index if traffic.flows else graph.links[index] for index in graph.path_links(*ends)]
        if links == self._links:
            return
        self._links = links
        while self._stops:
            self._stops.pop()()
        if links and not traffic.flows:
            self._stops.append(network.add_steady(*ends, traffic.rate_bps))
        for _ in range(traffic.flows if links else 0):
            transfer = network.transfers.send(
                Listener(), network.path(*ends, is_for_fetches=False), _ENDLESS_BYTES
            )
            self._stops.append(partial(network.abandon, transfer))

    def _switch(self, is_on: bool, now_s: float) -> None:
        self._is_on = is_on
        self.follow_network()
