"""The flow-level network model. `network.FlowNetwork` is its face; the rest is compiled by Numba."""
