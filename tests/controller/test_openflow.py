"""The messages that we pack are, byte for byte, those that os-ken would send."""

from ipaddress import IPv4Address, IPv4Network

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.errors import ControllerError
from controller.openflow.flows import ANSWER, FORWARD, Goto, Match, Output, Redirect, Track, object_flow
from solvers.net.addresses import OBJECT_NETWORK, SITE_NETWORK, site_mac

pytest.importorskip("os_ken")
from os_ken.controller.handler import MAIN_DISPATCHER, register_instance
from os_ken.controller.ofp_event import ofp_msg_to_ev
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser
from os_ken.ofproto.ofproto_protocol import ProtocolDesc

from controller.openflow.messages import flow_batches
from controller.openflow.switches import Switches

ADDRESSES = st.ip_addresses(v=4).map(str)
SHORTS, TABLES = st.integers(0, 0xFFFF), st.integers(0, FORWARD)
MATCHES = st.builds(
    Match,
    table=TABLES,
    priority=SHORTS,
    destination=st.sampled_from([None, str(OBJECT_NETWORK), str(SITE_NETWORK)]) | ADDRESSES,
    in_port=st.none() | SHORTS,
    source_port=st.none() | SHORTS,
    slots=st.none() | st.sampled_from([(0, 128), (192, 192), (37, 255)]),
    protocol=st.sampled_from([None, 6]),
    source=st.none() | ADDRESSES,
    destination_port=st.none() | SHORTS,
)
ACTIONS = st.one_of(
    st.none(),
    st.builds(Goto, TABLES),
    st.builds(Output, SHORTS, st.none() | st.integers(0, 250).map(site_mac)),
    st.builds(Track, SHORTS, TABLES),
    st.builds(Redirect, SHORTS, ADDRESSES),
)


def instructions(action):
    match action:
        case None:
            return []
        case Goto(table):
            return [parser.OFPInstructionGotoTable(table)]
        case Output(port, mac):
            actions = [
                *([parser.OFPActionSetField(eth_dst=mac)] if mac else []),
                parser.OFPActionOutput(port),
            ]
        case Track(zone, table):
            actions = [parser.NXActionCT(0, None, zone, table, 0, [parser.NXActionNAT(0)])]
        case Redirect(zone, address):
            actions = [
                parser.OFPActionSetField(reg0=int(IPv4Address(address))),
                parser.NXActionResubmitTable(table_id=ANSWER),
                parser.NXActionCT(1, None, zone, FORWARD, 0, [parser.NXActionNAT(2, address)]),
            ]
    return [parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)]


def by_os_ken(match, action):
    network = match.destination and IPv4Network(match.destination)
    fields = {
        "eth_type": 0x0800,
        "in_port": match.in_port,
        "metadata": match.slots,
        "ipv4_src": match.source,
        "ipv4_dst": network and (str(network.network_address), str(network.netmask)),
        "ip_proto": match.protocol if match.source_port is None and match.destination_port is None else 6,
        "tcp_src": match.source_port,
        "tcp_dst": match.destination_port,
    }
    message = parser.OFPFlowMod(
        ProtocolDesc(ofp.OFP_VERSION),
        table_id=match.table,
        priority=match.priority,
        command=ofp.OFPFC_DELETE_STRICT if action is None else ofp.OFPFC_ADD,
        out_port=ofp.OFPP_ANY,
        out_group=ofp.OFPG_ANY,
        match=parser.OFPMatch(**{name: value for name, value in fields.items() if value is not None}),
        instructions=instructions(action),
    )
    message.serialize()
    return bytes(message.buf)


@given(MATCHES, ACTIONS)
def test_any_flow_has_the_bytes_that_os_ken_gives_it(match, action):
    assert list(flow_batches([(match, action)])) == [by_os_ken(match, action)]


def test_many_flows_go_in_order_in_small_buffers():
    steps = [object_flow(1, obj, obj % 7) for obj in range(300)]
    batches = list(flow_batches(steps))
    assert b"".join(batches) == b"".join(by_os_ken(*step) for step in steps)
    assert max(map(len, batches)) < 30_000


def test_an_error_from_a_switch_is_a_fault_and_ends_any_wait():
    switches, datapath = Switches(), ProtocolDesc(ofp.OFP_VERSION)
    datapath.id = 3
    error = parser.OFPErrorMsg(datapath, ofp.OFPET_FLOW_MOD_FAILED, ofp.OFPFMFC_TABLE_FULL)
    register_instance(switches)
    for handler in switches.get_handlers(event := ofp_msg_to_ev(error), MAIN_DISPATCHER):
        handler(event)
    assert switches.faults() == ["switch 3 sent OpenFlow error 5, code 1"]
    with pytest.raises(ControllerError, match="OpenFlow error"):
        switches.wait_for(1, 60)
