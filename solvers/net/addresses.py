"""The address plan that hosts and switches share.

OpenFlow cannot see a URL, so each object has a virtual address, which a switch rewrites to a site's.
"""

from ipaddress import IPv4Address, IPv4Network

HTTP_PORT = 80
SITE_NETWORK = IPv4Network("10.0.0.0/16")
OBJECT_NETWORK = IPv4Network("10.128.0.0/9")
#: Behind each site's access links, and the cache's address there. Neither is seen beyond the site.
VIEWER_NETWORK = IPv4Network("10.64.0.0/16")
ACCESS_ADDRESS = "10.65.0.1"
#: Access links at one site. tc numbers its queues from 0x8001 up.
MAX_SLOTS = 30_000
MAX_SITES = SITE_NETWORK.num_addresses - 2
MAX_OBJECTS = OBJECT_NETWORK.num_addresses - 2


def site_address(site: int) -> str:
    return str(SITE_NETWORK[site + 1])


def site_at(address: str) -> int:
    return int(IPv4Address(address)) - int(SITE_NETWORK[1])


def site_mac(site: int) -> str:
    return "02:00:00:00:" + (site + 1).to_bytes(2, "big").hex(":")


def viewer_address(slot: int) -> str:
    return str(VIEWER_NETWORK[slot + 1])


def object_address(obj: int) -> str:
    return str(OBJECT_NETWORK[obj + 1])
