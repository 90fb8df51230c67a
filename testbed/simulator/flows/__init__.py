"""The flow-level network model. `FlowNetwork` is its face; the rest is compiled by Numba."""

from testbed.simulator.flows.network import FlowNetwork
from testbed.simulator.flows.state import NONE

__all__ = ["NONE", "FlowNetwork"]
