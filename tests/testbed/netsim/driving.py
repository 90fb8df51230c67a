"""Transfers with nobody behind them."""

from testbed.netsim.interface import DONE, NONE, Listener


class Ends(Listener):
    def __init__(self):
        self.count = 0

    def on(self, event, now_s, first_s):
        self.count += event == DONE


def drain(network, until_s):
    while network.transfers.step(until_s):
        pass


def download(network, request, source, site, size_bytes, parent=NONE, bitrate_bps=4e6):
    transfer = network.transfers.send(
        Ends(), network.path(source, site), size_bytes, parent=parent, counts=True
    )
    network.transfers.watch(transfer, request, network.now_s, range(size_bytes), bitrate_bps, size_bytes)
    return transfer
