"""Flows as OpenFlow 1.3 messages. Connection tracking and registers are Open vSwitch's extensions.

os-ken takes longer to serialise a flow than a switch takes to install it. So it serialises only the
instructions, which many flows share, and the header and match are packed here, to the same bytes.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from socket import IPPROTO_TCP, inet_aton
from struct import Struct
from typing import Any

from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from controller.openflow.flows import (
    ANSWER,
    FORWARD,
    SLOTS,
    Action,
    Goto,
    Match,
    Output,
    PickSlot,
    Redirect,
    Track,
    TurnRound,
)

_ETHERTYPE_IPV4 = 0x0800
_CT_COMMIT = 1
_NAT_DESTINATION = 2
#: os-ken drops a switch that takes five seconds over one buffer, so each holds only so many messages.
_BATCH_MESSAGES = 128

#: A flow-mod up to its match's fields. The transaction id, cookies, timeouts and flags are 0.
_HEAD = Struct("!BBH4x16xBB4xHIII4xHH")
_MATCH_HEAD_BYTES = 4
_BYTE, _SHORT, _LONG, _ADDRESS = (Struct(f"!I{value}") for value in ("B", "H", "I", "4s"))
_MASKED_METADATA, _MASKED_ADDRESS = Struct("!IQQ"), Struct("!I4sI")
_IS_IPV4 = _SHORT.pack(ofp.OXM_OF_ETH_TYPE, _ETHERTYPE_IPV4)


def flow_batches(steps: Sequence[tuple[Match, Action | None]]) -> Iterator[bytes]:
    """The messages for one switch, in order, joined into buffers to send."""
    for first in range(0, len(steps), _BATCH_MESSAGES):
        yield b"".join([_flow_message(*step) for step in steps[first : first + _BATCH_MESSAGES]])


def barrier_message(datapath: Any) -> Any:
    return parser.OFPBarrierRequest(datapath)


def counters_message(datapath: Any) -> Any:
    return parser.OFPPortStatsRequest(datapath, 0, ofp.OFPP_ANY)


def _flow_message(match: Match, action: Action | None) -> bytes:
    """The message that installs a flow, or removes it if there is no action."""
    fields = _fields(match)
    match_bytes = _MATCH_HEAD_BYTES + len(fields)
    rest = fields + bytes(-match_bytes % 8) + (b"" if action is None else _serialised(action))
    head = _HEAD.pack(
        ofp.OFP_VERSION,
        ofp.OFPT_FLOW_MOD,
        _HEAD.size + len(rest),
        match.table,
        ofp.OFPFC_DELETE_STRICT if action is None else ofp.OFPFC_ADD,
        match.priority,
        ofp.OFP_NO_BUFFER,
        ofp.OFPP_ANY,
        ofp.OFPG_ANY,
        ofp.OFPMT_OXM,
        match_bytes,
    )
    return head + rest


def _fields(match: Match) -> bytes:
    """In the order of their numbers, which puts each after those that it depends on."""
    fields = b"" if match.in_port is None else _LONG.pack(ofp.OXM_OF_IN_PORT, match.in_port)
    if match.slots is not None:
        fields += _MASKED_METADATA.pack(ofp.OXM_OF_METADATA_W, *match.slots)
    fields += _IS_IPV4
    if match.protocol or match.source_port is not None or match.destination_port is not None:
        fields += _BYTE.pack(ofp.OXM_OF_IP_PROTO, match.protocol or IPPROTO_TCP)
    if match.source is not None:
        fields += _ADDRESS.pack(ofp.OXM_OF_IPV4_SRC, inet_aton(match.source))
    if match.destination is not None:
        address, _, prefix = match.destination.partition("/")
        mask = (1 << 32) - (1 << 32 - int(prefix or 32))
        fields += _MASKED_ADDRESS.pack(ofp.OXM_OF_IPV4_DST_W, inet_aton(address), mask)
    if match.source_port is not None:
        fields += _SHORT.pack(ofp.OXM_OF_TCP_SRC, match.source_port)
    if match.destination_port is not None:
        fields += _SHORT.pack(ofp.OXM_OF_TCP_DST, match.destination_port)
    return fields


@lru_cache(maxsize=4096)
def _serialised(action: Action) -> bytes:
    buffer = bytearray()
    _instruction(action).serialize(buffer, 0)
    return bytes(buffer)


def _instruction(action: Action) -> Any:
    if isinstance(action, Goto):
        return parser.OFPInstructionGotoTable(action.table)
    return parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, _actions(action))


def _actions(action: Action) -> list[Any]:
    match action:
        case Goto(table):
            return [_resubmit(table)]
        case Output(port, mac):
            return [*([parser.OFPActionSetField(eth_dst=mac)] if mac else []), parser.OFPActionOutput(port)]
        case Track(zone, table):
            return [_conntrack(0, zone, table, parser.NXActionNAT(flags=0))]
        case PickSlot(protocol, then):
            port_field = "tcp_src" if protocol == IPPROTO_TCP else "udp_src"
            return [parser.NXActionRegMove(port_field, "metadata", SLOTS.bit_length() - 1), *_actions(then)]
        case TurnRound(address, mac):
            return [
                parser.NXActionRegMove("reg0", "ipv4_src", 32),
                parser.OFPActionSetField(ipv4_dst=address),
                parser.OFPActionSetField(eth_dst=mac),
                parser.OFPActionOutput(ofp.OFPP_IN_PORT),
                parser.NXActionExit(),
            ]
        case Redirect(zone, address):
            nat = parser.NXActionNAT(flags=_NAT_DESTINATION, range_ipv4_min=address)
            source = parser.OFPActionSetField(reg0=int.from_bytes(inet_aton(address), "big"))
            return [source, _resubmit(ANSWER), _conntrack(_CT_COMMIT, zone, FORWARD, nat)]


def _resubmit(table: int) -> Any:
    return parser.NXActionResubmitTable(table_id=table)


def _conntrack(flags: int, zone: int, table: int, nat: Any) -> Any:
    return parser.NXActionCT(
        flags=flags, zone_src=None, zone_ofs_nbits=zone, recirc_table=table, alg=0, actions=[nat]
    )
