"""Pushes packets through computed flow tables, the way Open vSwitch would."""

from dataclasses import dataclass, replace
from ipaddress import ip_address, ip_network
from socket import IPPROTO_TCP

from controller.openflow.flows import (
    ANSWER,
    FORWARD,
    SLOTS,
    TRACK,
    Goto,
    Output,
    PickSlot,
    Redirect,
    Track,
    apply_changes,
    base_flows,
)
from controller.openflow.wiring import HOST_PORT


@dataclass(frozen=True)
class Packet:
    source: str
    source_port: int
    destination: str
    destination_port: int
    protocol: int = IPPROTO_TCP

    def reply(self):
        return Packet(self.destination, self.destination_port, self.source, self.source_port)


class Switches:
    def __init__(self, wiring):
        self.wiring = wiring
        self.tables = {site: base_flows(wiring, site) for site in range(len(wiring.network.sites))}
        self.rewrites = {}
        self.far_ends = {
            (link.tail, wiring.port(link.tail, link.head)): (link.head, wiring.port(link.head, link.tail))
            for link in wiring.network.links
        }

    def apply(self, changes):
        apply_changes(self.tables, changes)

    def send(self, site, packet):
        """From a site's host. Returns the switches crossed, and the packet as delivered or None."""
        in_port, crossed = HOST_PORT, []
        while True:
            assert site not in crossed, "a forwarding loop"
            crossed.append(site)
            port, packet = self._switch(site, in_port, packet)
            if port in (None, HOST_PORT):
                return crossed, packet
            site, in_port = self.far_ends[site, port]

    def _switch(self, site, in_port, packet):
        table, slot = TRACK, 0
        while True:
            if isinstance(action := self._look_up(site, table, in_port, packet, slot), PickSlot):
                slot, action = packet.source_port % SLOTS, action.then
            match action:
                case None:
                    return None, None
                case Output(port):
                    return port, packet
                case Goto(next_table):
                    table = next_table
                case Track(zone, next_table):
                    table, packet = next_table, self.rewrites.get((zone, packet), packet)
                case Redirect(zone, address):
                    if turn := self._look_up(site, ANSWER, in_port, packet, slot):
                        return in_port, replace(packet, source=address, destination=turn.address)
                    rewritten = replace(packet, destination=address)
                    self.rewrites[zone, packet] = rewritten
                    self.rewrites[zone, rewritten.reply()] = packet.reply()
                    table, packet = FORWARD, rewritten

    def _look_up(self, site, table, in_port, packet, slot):
        found = [
            match
            for match in self.tables[site]
            if match.table == table
            and match.in_port in (None, in_port)
            and match.source_port in (None, packet.source_port)
            and (not match.slots or slot & match.slots[1] == match.slots[0])
            and packet.protocol == (match.protocol or (IPPROTO_TCP if match.source_port else packet.protocol))
            and match.source in (None, packet.source)
            and match.destination_port in (None, packet.destination_port)
            and (not match.destination or ip_address(packet.destination) in ip_network(match.destination))
        ]
        if not found:
            return None
        priority = max(match.priority for match in found)
        [best] = [match for match in found if match.priority == priority]
        return self.tables[site][best]
