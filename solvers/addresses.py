"""The address plan that hosts and switches share.

OpenFlow cannot see a URL, so each object has a virtual address, which a switch rewrites to a site's.
"""

from ipaddress import IPv4Address, IPv4Network

HTTP_PORT = 80
SITE_NETWORK = IPv4Network("10.0.0.0/16")
OBJECT_NETWORK = IPv4Network("10.128.0.0/9")
MAX_OBJECTS = OBJECT_NETWORK.num_addresses - 2


def site_address(site: int) -> str:
    return str(SITE_NETWORK[site + 1])


def site_at(address: str) -> int:
    return int(IPv4Address(address)) - int(SITE_NETWORK[1])


def site_mac(site: int) -> str:
    return "02:00:00:00:" + (site + 1).to_bytes(2, "big").hex(":")


def object_address(obj: int) -> str:
    return str(OBJECT_NETWORK[obj + 1])
