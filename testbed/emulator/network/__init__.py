"""Switches, links and shapers.

The path of a request:

OpenFlow cannot see a URL, so each object has an address in 10.128.0.0/9. The object's rule decides every
miss, although connections are kept. It also redirects a TCP connection to that address, as nginx, Varnish or
`curl` make. Connection tracking rewrites the rest of that, so a new plan never breaks a transfer. A route
split between sources chooses by the low eight bits of the source port, which caches draw at random. Without a
rule, the origin answers.

A paced stream gets rules for its own connections, which take them to the chosen source along the reserved
paths, in both directions, and go when it ends.

Each site has one Open vSwitch switch, and a host if it stores or requests anything. Paths have the fewest
links, then the least delay, and are the same in both directions. Nothing is flooded, so rings are safe. The
controller is an os-ken OpenFlow 1.3 application in its own process. It reaches the daemons by Unix sockets,
off the shaped links.

A cache passes on the first byte, the byte that starts playback and the last byte as soon as they arrive. It
gathers the others for up to a tenth of `player.buffer`, between 2 and 20 ms, and for 2 ms when it relays to
another cache.

Links:

The userspace datapath's ports get buffers of 16 MB. Only root may exceed `net.core.rmem_max`, and with less
than 1 MB a host's bursts may overflow them in a large network, which fails the `drops` check. It takes 32
frames from each port in turn, so the origin, which sends most, is cabled to its switch four times.

Each direction of a link, each shared radio, and each `peer_up` and `peer_down`, is a tc token bucket. A frame
passes its radio's bucket and then its link's. A bucket's burst is two frames, or a millisecond's worth if
that is more. Its queue is `network.queue`, and at least 20 frames. A rate counts whole Ethernet frames, so
TCP carries 1448/1514 of it. Every shaper is read back before and after a run. Connections use
`network.congestion_control`, and none inherits from an earlier one. CUBIC is not paced, so a kept window
leaves in one burst. Their buffers may grow to 128 MiB whatever the machine's own limits, as
`tcp_buffer_bytes` records.
"""
