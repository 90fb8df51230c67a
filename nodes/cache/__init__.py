"""The cache daemon: files and connections around the cache core.

A miss:

1. A peer gets 404, unless the strategy relays or the copy has only just expired. A request for an object
   already being fetched joins that fetch, if the strategy joins fetches.
2. The cache asks its switch for the source, a peer or the origin, and takes an idle connection to it or opens
   one. It asks for the whole object, unless the request is a seek.
3. Bytes go to a spool file, and every reader follows that file as it grows. A reader that leaves does not
   stop the fetch, unless it is the last of a paced stream.
4. If the source refuses, answers anything but the object, breaks off, or is silent for half of
   `player.timeout`, the cache asks the origin's own address for the rest, by `Range`. The other half of the
   timeout is what lets the viewer survive a silent peer. If the origin fails too, the switch is asked again,
   for as long as each round brings bytes. A source that is known to be the origin gets the whole timeout, and
   is not asked again for being slow.
5. Before the last bytes go out, the strategy decides whether to keep the object, the eviction policy makes
   room, and the spool is renamed into the store. An object larger than the cache evicts nothing.

Kept connections:

A connection carries one fetch at a time, and is then kept for `caches.keepalive`. The last one used is the
next, and fetches at the same time open more. If the source has closed it meanwhile, the request is sent again
on another, which is no fallback. Those of the first plan's copies are closed before the run starts, and a
paced stream has connections of its own.

Source ports are taken in turn from a seeded shuffle of 10000 to 59999, so that connection tracking does not
see a port again soon.

A seek:

A range that starts more than 256 KiB beyond the bytes that have arrived, or that earlier ranges are waiting
for, does not wait for them. Nor does one that ends early in an object that the cache would not keep. The
cache asks the same source for that range, and passes it to that one reader without storing it. To admission,
this is a stream of its own. When the reader has finished, the cache fetches the whole object if it would keep
it, unless streams are paced. A relay does the same, except for a stream on several paths.

The store:

A stored object is a file named `<n>`, sent with `sendfile`. Spools end in `.partial` and do not count toward
capacity, so the disk needs room for the fetches under way too. Eviction unlinks a file, which leaves its
readers undisturbed. A write that fails, as on a full disk, fails that fetch and stores nothing, and the run
is not valid.

If a worker is killed, the launcher starts another, and the run is not valid. The new one deletes the spools
and takes over the whole files, oldest first. Its statistics and demand counts start from zero.
"""
