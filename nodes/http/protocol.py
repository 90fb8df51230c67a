"""The paths and headers that players, caches and the origin agree on."""

SOURCE = "Cachebed-Source"
SOURCE_NAME = "Cachebed-Source-Name"
SERVED = "Cachebed-Served"
RESPONDER = "Cachebed-Responder"
VIEWER = "Cachebed-Viewer"
FETCHER = "Cachebed-Fetcher"
PURPOSE = "Cachebed-Purpose"
PACED = "Cachebed-Paced"
HOPS = "Cachebed-Hops"
WAIT = "Cachebed-Wait"
UPSTREAM = "Cachebed-Upstream"
SESSION = "Cachebed-Session"
VIEWING = "Cachebed-Viewing"
DETOUR = "Cachebed-Detour"
#: As the fetcher, from a viewer of another site.
FAILED_OVER = "viewer"

#: The file in which the launcher, on SIGUSR1, finds "kill SITE" or "start SITE".
LAUNCHER_ORDER = "launcher.order"
#: Where the launcher lists the daemons that died unasked, a line each.
LAUNCHER_DEATHS = "launcher.deaths"

#: What a player's page needs, to send ranges and CMCD and to read the answer's headers and times.
CORS = dict.fromkeys(
    [
        *(f"Access-Control-{name}" for name in ("Allow-Origin", "Allow-Headers", "Expose-Headers")),
        "Timing-Allow-Origin",
    ],
    "*",
)
PURPOSES = ("warmup", "measured", "placement")


def object_path(obj: int) -> str:
    return f"/objects/{obj + 1}"


def chunk_path(key: int) -> str:
    return f"/chunks/{key + 1}"


def entity_tag(seed: int, obj: int, size_bytes: int) -> str:
    """The same at every site, and unquoted."""
    return f"{seed}-{obj + 1}-{size_bytes}"
