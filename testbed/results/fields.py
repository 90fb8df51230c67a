"""The fields of the result files. A name that Python reserves ends in `_` here."""

from typing import Any, TypeAlias, TypedDict

_Table: TypeAlias = dict[str, Any]
_Rows: TypeAlias = list[_Table]


class Summary(TypedDict, total=False):
    #: 1. Later releases may add fields and columns.
    format: int
    #: `run` or `simulate`.
    mode: str
    #: Its name.
    strategy: str
    #: The scenario's.
    seed: int
    #: What a planned strategy was told: `known` or `observed`.
    demand: str | None
    #: Whether every check held.
    valid: bool
    #: Each check's `name`, `ok` and `detail`.
    checks: _Rows
    #: What was assumed about the input, and what changes how to read the result, such as an overloaded link
    #: or a hit rate that was still rising.
    notes: list[str]
    #: How many were measured.
    requests: int
    #: The share of them that completed. Latencies are over these alone.
    completed: float
    #: The share that did not fail.
    availability: float
    #: Requests by how they were `served`.
    served: dict[str, int]
    #: The same in bytes that reached the viewer, chunk by chunk.
    bytes: dict[str, int]
    #: The share of requests that completed from a cache. A coalesced request is a hit only if its fetch was.
    hit_rate: float
    #: The same in bytes.
    byte_hit_rate: float
    #: The share served from their own site's disk.
    local_hit_rate: float
    #: If the log has a cache status: its own `hit_rate` and `byte_hit_rate`.
    logged: dict[str, float]
    #: What the origin sent for measured requests.
    origin_bytes: int
    #: The offload: one less `origin_bytes` over the bytes of the completed requests.
    origin_saved: float | None
    #: What was moved to fill caches for plans.
    placement_bytes: int
    #: The origin's payload, fills included: `p95_bps` and `peak_bps` over intervals of `interval_s`, which is
    #: five minutes, or a twentieth of a run under 100 minutes.
    transit: dict[str, float] | None
    #: From when a request or session was due until the player held `player.buffer`: `mean`, `p50`, `p95` and
    #: `p99`. Latencies are null under `--instant`.
    startup_s: _Table
    #: The same for the time to first byte.
    ttfb_s: _Table
    #: The same for the last byte.
    finish_s: _Table
    #: The same for the shortest start that would have played without a stall.
    smooth_start_s: _Table
    #: The same for the wait for admission, which is part of the others.
    wait_s: _Table
    #: The share that waited.
    waited: float | None
    #: The share that stalled (rebuffered) at least once.
    stalled: float
    #: The share of bytes that admission did not reject.
    supported: float
    #: If requests wait: the `streams` admitted, how many were `striped`, and `limits`, each with its `name`,
    #: `peak_reserved` and `stream_bytes`.
    admission: _Table | None
    #: Links between site and source.
    mean_hops: float | None
    #: Viewers playing at once: `max` and `mean`.
    streams: _Table | None
    #: Those `opened` to peers and the origin, and the `fetches` carried.
    connections: dict[str, int] | None
    #: What some cache holds at the end: `db`, as a share of the catalogue's bytes, and `freq_db`, of demand.
    resident: _Table | None
    #: The measured time's cost: `total`, `origin`, and `sites` for bytes beyond their caps in each epoch.
    #: Relays are not charged. `first_fill` is what earlier plans' copies would add.
    bill: _Table | None
    #: How many were measured. `startup_s`, `stalled` and `streams` are then over these.
    sessions: int
    #: How many of those began before a window.
    in_progress: int
    #: The sessions' quality of experience.
    qoe: "Quality"
    #: By class of viewer: `sessions`, `startup_s` and `qoe`.
    classes: _Table
    #: Mean startup as `access`, `waiting` for admission, the first byte from `upstream`, and `transfer`.
    startup_parts_s: _Table | None
    #: The slowest 5% of the starts, in up to four groups. Each has its `share`, `cause` and `where`, medians
    #: of `startup_s`, `cause_s`, `access_bps` and `access_delay_s`, and its slowest's `site` and `time_s`.
    slow_starts: _Rows
    #: What was fetched for a session that did not play it.
    unwatched_bytes: int
    #: How many chunks the requests took up.
    chunks: int
    #: With Chromium: how many sessions `started`, their `startup_s`, and its `own_s`.
    browser: _Table
    #: A `hit_rate` and `byte_hit_rate` to compare with, or null: `infinite_cache.shared` and `.per_site`;
    #: `offline`, for one cache with all the storage that knows the future (Belady, or PFOO-L); and `che`,
    #: Che's approximation of `local` with LRU. A plan can beat them all.
    reference: _Table
    #: The last plan's.
    objective: _Table | None
    #: The last plan's.
    predicted: _Table | None
    #: The strategy's own figures.
    details: _Table
    #: For each: `start_s`, `requests`, `completed`, `hit_rate`, `byte_hit_rate`, `startup_p50_s`, `planned`
    #: and `placement_bytes`.
    epochs: _Rows
    #: How many began while the emulator's controller was busy, and got no plan.
    skipped_epochs: int
    #: For each: `at_s`, `kind`, `sites`, the `requests` until the next and their `availability`, the sites
    #: that they `failed_at`, and `recover_s`, until it was carried out or the last of them failed.
    events: _Rows
    #: With sessions, up to 60 intervals: `start_s`, `end_s`, `byte_hit_rate`, `not_completed` and
    #: `startup_mean_s`.
    timeline: _Rows
    #: A trace's main measures in ten consecutive blocks.
    blocks: _Rows
    #: Each input file's `key`, `name`, `size` and `sha256`.
    inputs: _Rows
    #: Those of the programs used.
    versions: dict[str, str]
    #: The time from launch until the network was ready.
    setup_s: float
    #: Whether it was interrupted. Requests under way are then left out, so latencies lean low.
    partial: bool
    #: Present under `--no-requests`.
    no_requests: bool


class Quality(TypedDict):
    #: The mean over the time watched.
    bitrate_bps: float | None
    #: The rebuffering ratio: time stalled over time watched.
    stall_share: float | None
    #: Changes of rendition a session.
    switches: float | None
    #: Seeks a session.
    seeks: float | None
    #: The mean wait after one.
    seek_s: float | None
    #: The mean over live sessions.
    live_latency_s: float | None
    #: The share who left before the start. They are not in `startup_s`.
    left_share: float
    #: The share that failed.
    failed_share: float
    #: For each segment: its Mbit/s, less each change in them, less the top rendition's for each second
    #: stalled.
    score: float | None


class Simulated(Summary, total=False):
    #: Whether bandwidth was ignored.
    instant: bool
    #: The model of the network that was used.
    model: str
    #: Whether the scenario is within the range shown to match the emulator.
    accurate: bool


class Emulated(Summary, total=False):
    #: Linux's release.
    kernel: str
    #: Open vSwitch's: kernel or userspace.
    datapath: str
    #: What made delay and loss.
    delay: str
    #: The one that was used.
    congestion_control: str
    #: The most that a connection could buffer.
    tcp_buffer_bytes: int
    #: How much slower than the scenario's time it ran.
    slowdown: float
    #: Each window's main figures, with the simulator's for the same viewers as `simulated`.
    windows: _Rows
    #: 95% intervals over the windows.
    intervals: _Table
    #: The share of processor time that a hypervisor took.
    stolen: float
    #: The ten commonest reasons for failed requests.
    failures: dict[str, int]
    #: Each daemon's statistics, and its `log`.
    sites: _Rows
    #: The bytes sent and frames dropped on each link, radio and peer limit.
    shapers: _Rows


class PlanFile(TypedDict, total=False):
    format: int
    strategy: str
    demand: str
    inputs: _Rows
    notes: list[str]
    #: When its epoch begins.
    start_s: float
    #: How long that lasts.
    epoch_s: float
    #: How long it took to make.
    solve_s: float
    #: `epoch` or `outage`.
    cause: str
    #: The demand that it is for, as a multiple of the epoch's mean.
    peak: float
    #: `{site: [object, ...]}`.
    placement: dict[str, list[str]]
    #: `{site, object, source, share}` for demand that another cache serves.
    routes: _Rows
    #: Bytes of storage by site.
    capacities: dict[str, int]
    #: `name`, `unit`, `sense`, `value`, a `bound` that no feasible plan can beat, and their relative `gap`.
    objective: _Table
    #: `byte_hit_rate`, `mean_hops`, `supported`, `max_link_load`, `cost` and the mean `startup_s` that the
    #: network causes, by an evaluator that is independent of the solvers.
    predicted: _Table
    #: The predicted load of each link of `resolved-network.json`.
    link_loads: list[float]
    #: The share of requests expected for titles not seen yet. `predicted` counts them as misses.
    unseen_share: float
    #: The share of the storage that it leaves empty.
    empty_share: float
    #: Whether it keeps within storage, peer limits and caps, and does not beat its bound. Misses may still
    #: overload a link.
    feasible: bool
    #: Where it does not.
    violations: list[str]
    #: The strategy's own figures.
    details: _Table


class RequestRow(TypedDict):
    #: When it was due.
    time_s: float
    #: Where.
    site: str
    #: What was asked for.
    object: str
    #: Its bytes.
    size: int
    #: `local`; `delayed`, if it was coalesced with a fetch under way; `peer`; `origin`; `failed`; `rejected`
    #: by admission; or `cancelled` before its first byte, which counts in no share. With chunks, the worst's.
    served: str
    #: The site that held the bytes, and not one that relayed them.
    source: str
    #: The time to its first byte. Times that were never reached are empty.
    ttfb_s: float
    #: To the start of playback.
    startup_s: float
    #: To its last byte.
    finish_s: float
    #: How often it stalled.
    stalls: int
    #: For how long in all.
    stall_s: float
    #: The shortest start with no stall.
    smooth_start_s: float
    #: The wait for admission.
    wait_s: float
    #: With sessions, its row of `sessions.csv`, from 0.
    session: int
    #: With chunks, the bytes that came from a cache.
    hit_bytes: int


class SessionRow(TypedDict):
    #: When the viewer pressed play.
    time_s: float
    #: Where.
    site: str
    #: The title.
    object: str
    #: Until playback started. Empty if it never did.
    startup_s: float
    #: The media played.
    watched_s: float
    #: Its mean rate on the ladder.
    bitrate_bps: float
    #: How often it stalled.
    stalls: int
    #: For how long in all.
    stall_s: float
    #: Changes of rendition.
    switches: int
    #: Whether the viewer gave up before the start.
    left: bool
    #: How often the viewer jumped.
    seeks: int
    #: The waits after that, which are no stalls.
    seek_s: float
    #: The viewer's class.
    class_: str
    #: How far behind a channel's edge it ended.
    live_latency_s: float
    #: In a window, whether it began earlier.
    in_progress: bool
    #: With Chromium, the part of startup that went on parsing, decoding and drawing.
    browser_s: float


class LinkRow(TypedDict):
    #: When the interval begins. They are half a second from `run`, and up to 400 from `simulate`.
    start_s: float
    #: When it ends.
    end_s: float
    #: The site that sends.
    from_: str
    #: The site that receives.
    to: str
    #: Everyone's whole frames. The flow model leaves out acknowledgements.
    sent_bytes: int
    #: Their share of the link's rate.
    use: float


class TransitRow(TypedDict):
    #: When the interval begins.
    start_s: float
    #: When it ends.
    end_s: float
    #: The origin's payload in it.
    sent_bytes: int
