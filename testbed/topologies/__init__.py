"""Networks from the files that people already have. `drawing` is apart, because it imports Matplotlib."""

from testbed.topologies._model import Edge, Topology
from testbed.topologies._ranking import ranked
from testbed.topologies._read import read_topohub, read_topology

__all__ = ["Edge", "Topology", "ranked", "read_topohub", "read_topology"]
