"""The names of switches and network devices."""

HOST_DEVICE = "eth0"


def switch_name(site: int) -> str:
    return f"s{site}"


def host_port_device(site: int) -> str:
    """The switch's end of the cable to a site's host."""
    return f"host{site}"


def link_device(link: int) -> str:
    """The port that a directed link leaves by."""
    return f"link{link}"


def bucket_device(port: str) -> str:
    """Where a port's frames are diverted to be shaped."""
    return f"q-{port}"
