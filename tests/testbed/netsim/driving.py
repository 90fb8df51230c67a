"""Transfers with nobody behind them."""

from testbed.netsim.interface import NONE, Listener


def drain(network, until_s):
    while network.transfers.step(until_s):
        pass


def download(network, request, source, site, size_bytes, parent=NONE, bitrate_bps=4e6):
    transfer = network.transfers.send(
        Listener(), network.path(source, site), size_bytes, parent=parent, counts=True
    )
    network.transfers.watch(transfer, request, network.now_s, range(size_bytes), bitrate_bps, size_bytes)
    return transfer
