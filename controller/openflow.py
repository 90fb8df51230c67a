"""Flows as OpenFlow 1.3 messages. Connection tracking is an Open vSwitch extension."""

from ipaddress import IPv4Network
from socket import IPPROTO_TCP
from typing import Any

from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from controller.flows import FORWARD, Action, Goto, Match, Output, Redirect, Track

_ETHERTYPE_IPV4 = 0x0800
_CT_COMMIT = 1
_NAT_DESTINATION = 2


def flow_message(datapath: Any, match: Match, action: Action | None) -> Any:
    """The message that installs a flow, or removes it if there is no action."""
    return parser.OFPFlowMod(
        datapath,
        table_id=match.table,
        priority=match.priority,
        command=ofp.OFPFC_DELETE_STRICT if action is None else ofp.OFPFC_ADD,
        out_port=ofp.OFPP_ANY,
        out_group=ofp.OFPG_ANY,
        match=_fields(match),
        instructions=[] if action is None else [_instruction(action)],
    )


def barrier_message(datapath: Any) -> Any:
    return parser.OFPBarrierRequest(datapath)


def _fields(match: Match) -> Any:
    fields: dict[str, object] = {"eth_type": _ETHERTYPE_IPV4}
    if match.in_port is not None:
        fields["in_port"] = match.in_port
    if match.destination is not None:
        network = IPv4Network(match.destination)
        fields["ipv4_dst"] = (str(network.network_address), str(network.netmask))
    if match.source_port is not None:
        fields |= {"ip_proto": IPPROTO_TCP, "tcp_src": match.source_port}
    if match.source is not None:
        fields["ipv4_src"] = match.source
    if match.destination_port is not None:
        fields |= {"ip_proto": IPPROTO_TCP, "tcp_dst": match.destination_port}
    return parser.OFPMatch(**fields)


def _instruction(action: Action) -> Any:
    match action:
        case Goto(table):
            return parser.OFPInstructionGotoTable(table)
        case Output(port, mac):
            actions = [parser.OFPActionSetField(eth_dst=mac)] if mac else []
            actions.append(parser.OFPActionOutput(port))
        case Track(zone, table):
            actions = [_conntrack(0, zone, table, parser.NXActionNAT(flags=0))]
        case Redirect(zone, address):
            nat = parser.NXActionNAT(flags=_NAT_DESTINATION, range_ipv4_min=address)
            actions = [_conntrack(_CT_COMMIT, zone, FORWARD, nat)]
    return parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)


def _conntrack(flags: int, zone: int, table: int, nat: Any) -> Any:
    return parser.NXActionCT(
        flags=flags, zone_src=None, zone_ofs_nbits=zone, recirc_table=table, alg=0, actions=[nat]
    )
