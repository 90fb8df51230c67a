"""The packet-level network model. `network.PacketNetwork` is its face; the rest is compiled by Numba."""
