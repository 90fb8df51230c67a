"""Whether the machine kept up.

Watching a run:

The figures behind the checks come from the kernel's counters, and put nothing on the links.

- Link use, processor time: Read twice a second, for the processors that `cachebed` may use. A container's
  processor quota is not seen.
- Waiting for a processor: Each of our threads' time in the run queue, while other programs were at work,
  spread over the requests under way.
- Delay in a switch: Ten frames a second bounce off a bridge of their own in the same datapath, and the kernel
  stamps them out and in.
- Delay in the delay line: The bytes that have left a shaper and wait for the line, over its throughput
  (Little's law). Links of a shared radio are left out.
- Drops: Frames that entered a switch, less those that left it and those that a shaper dropped or holds.
- Bytes on the links: What hosts received, less 66 bytes a frame. Up to 1,000 bytes a fetch, a frame for each
  retransmission, SACK blocks, cross traffic, and what a cache gave up on may be more than was fetched.

The switch's own processor use is no sign of overload, since it batches more as traffic grows.

What a machine can carry:

`cachebed doctor` races small requests, then large ones, over links faster than the machine, with and without
delay. It reports 60% of each ceiling as usable, and saves the ceilings in `cachebed/capacity.json` under
`XDG_CACHE_HOME` or `~/.cache`. Run it on an idle machine. The userspace datapath polls every port, so its
ceiling is taken to fall as 1 / (13 + sites).

Before it boots, `run` warns if the mean request rate, the mean traffic, or one transfer of 1 MB or more would
exceed what is usable, and names a slowdown that fits. It takes every request to miss, and the links to limit
the traffic. Until `doctor` has measured, it assumes a two-core machine with the userspace datapath. The run
goes ahead, and the checks decide.
"""
