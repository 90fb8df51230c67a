"""What runs on emulated hosts: the cache daemon, the origin, the player and the load generator.

The emulator starts these programs with a pickled configuration from `nodes/config.py`.

- `python -P -m nodes.launcher CONFIG.pickle`: Imports once, then forks a gunicorn worker a site, each with
  its own log file, and stands in for their master. SIGTERM or SIGINT stops them, with status 0; they also die
  if it is killed. On SIGUSR1 it kills or starts the site named in the file `launcher.order`. A worker that is
  killed unasked is replaced, and listed in `launcher.deaths`. If one gives up by itself, or is killed more
  than ten times, it stops the rest and exits 1, naming the site.
- `python -P -m nodes.traffic CONFIG.pickle`: Prints `ready`, and sends cross traffic from reading a line
  until its input closes.
- `python -P -m nodes.load CONFIG.pickle`: Prints `ready`, starts its clock on reading a line, appends one
  JSON outcome as each request ends, and exits 0 when all have.
"""
