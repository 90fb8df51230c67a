"""Which switch port leads where."""

from dataclasses import dataclass

from solvers.net.network import Network

HOST_PORT = 1
OPENFLOW_PORT = 6653


@dataclass(frozen=True)
class Wiring:
    """Every site has a switch. Those in `hosts` also have a host, on `HOST_PORT`."""

    network: Network
    hosts: tuple[int, ...]

    @property
    def cache_hosts(self) -> tuple[int, ...]:
        """The sites that run a cache daemon, which is every host but the origin's."""
        return tuple(site for site in self.hosts if site != self.network.origin)

    @property
    def first_spare_port(self) -> int:
        """No link has this port or a higher one, on any switch."""
        return HOST_PORT + 1 + len(self.network.links)

    def port(self, site: int, neighbour: int) -> int:
        return HOST_PORT + 1 + self.network.link_index[site, neighbour]


def datapath_id(site: int) -> int:
    return site + 1
