"""The measures of a sweep: their names in summary.json or plan.json, their words, and which way is better."""

from typing import NamedTuple

from testbed.errors import InputError
from testbed.wording import shown, suggestion

LESS, NEITHER, MORE = -1, 0, 1


class Measure(NamedTuple):
    """A `unit` of "%" is for a share. Seconds, bytes and bits a second get a prefix to suit the figures."""

    words: str
    unit: str = ""
    better: int = NEITHER


#: Of a summary.
REPLAYED = {
    "startup_s.mean": Measure("Mean startup latency", "s", LESS),
    "startup_s.p50": Measure("Median startup latency", "s", LESS),
    "startup_s.p95": Measure("95th-percentile startup", "s", LESS),
    "startup_s.p99": Measure("99th-percentile startup", "s", LESS),
    "ttfb_s.mean": Measure("Mean time to first byte", "s", LESS),
    "finish_s.mean": Measure("Mean download time", "s", LESS),
    "wait_s.mean": Measure("Mean wait for admission", "s", LESS),
    "completed": Measure("Requests completed", "%", MORE),
    "availability": Measure("Availability", "%", MORE),
    "stalled": Measure("Viewers who stalled", "%", LESS),
    "supported": Measure("Bytes not rejected", "%", MORE),
    "hit_rate": Measure("Hit rate", "%", MORE),
    "byte_hit_rate": Measure("Byte hit rate", "%", MORE),
    "local_hit_rate": Measure("Local hit rate", "%", MORE),
    "mean_hops": Measure("Mean hops", "", LESS),
    "origin_bytes": Measure("Sent by the origin", "B", LESS),
    "placement_bytes": Measure("Sent to fill caches", "B", LESS),
    "transit.p95_bps": Measure("95th-percentile transit", "bit/s", LESS),
    "transit.peak_bps": Measure("Peak transit", "bit/s", LESS),
    "bill.total": Measure("Bill", "", LESS),
    "streams.mean": Measure("Viewers playing at once", "", MORE),
    "resident.db": Measure("Catalogue held", "%", MORE),
    "resident.freq_db": Measure("Demand for what is held", "%", MORE),
    "objective.value": Measure("Value of the objective"),
}
#: Of a plan, and of the summary of a strategy that plans.
PLANNED = {
    "objective.value": REPLAYED["objective.value"],
    "objective.bound": Measure("Bound on the objective"),
    "objective.gap": Measure("Gap to the bound", "%", LESS),
    "predicted.byte_hit_rate": Measure("Predicted byte hit rate", "%", MORE),
    "predicted.mean_hops": Measure("Predicted mean hops", "", LESS),
    "predicted.supported": Measure("Predicted share supported", "%", MORE),
    "predicted.max_link_load": Measure("Predicted load of the busiest link", "%", LESS),
    "predicted.cost": Measure("Predicted bill", "", LESS),
    "predicted.startup_s": Measure("Predicted mean startup", "s", LESS),
    "solve_s": Measure("Time to plan", "s", LESS),
}
_REFERENCES = {
    "offline": "Offline bound",
    "infinite_cache.shared": "One infinite cache",
    "infinite_cache.per_site": "Infinite caches",
    "che": "Che's approximation",
}
#: Those that only some summaries have.
OCCASIONAL = {
    **PLANNED,
    "qoe.left_share": Measure("Viewers who left before the start", "%", LESS),
    "qoe.failed_share": Measure("Sessions that failed", "%", LESS),
    "qoe.bitrate_bps": Measure("Mean bitrate", "bit/s", MORE),
    "qoe.stall_share": Measure("Time stalled", "%", LESS),
    "qoe.switches": Measure("Changes of bitrate a session", "", LESS),
    "qoe.seek_s": Measure("Wait after a seek", "s", LESS),
    "qoe.live_latency_s": Measure("Latency behind the live edge", "s", LESS),
    "qoe.score": Measure("Quality of experience", "", MORE),
    "origin_saved": Measure("Offload", "%", MORE),
    "unwatched_bytes": Measure("Fetched and never watched", "B", LESS),
    **{
        f"reference.{name}.{rate}": Measure(f"{words}: {REPLAYED[rate].words.lower()}", "%")
        for name, words in _REFERENCES.items()
        for rate in ("hit_rate", "byte_hit_rate")
    },
}
KNOWN = REPLAYED | OCCASIONAL
#: The plots that are drawn unless others are asked for.
PLOTTED = (
    *("startup_s.mean", "startup_s.p95", "completed", "qoe.left_share", "qoe.bitrate_bps", "qoe.stall_share"),
    *("hit_rate", "byte_hit_rate", "origin_bytes", "transit.p95_bps"),
)
PLOTTED_PLANS = (
    *("predicted.byte_hit_rate", "predicted.mean_hops", "predicted.startup_s", "predicted.supported"),
    "objective.gap",
)
#: The other fields of a summary or a plan that hold numbers, or tables of them.
_FIELDS = (
    *(
        "requests",
        "sessions",
        "served",
        "bytes",
        "smooth_start_s",
        "waited",
        "setup_s",
        "stolen",
    ),
    *(
        "startup_parts_s",
        "classes",
        "connections",
        "admission",
        "details",
        "chunks",
        "skipped_epochs",
        "unseen_share",
        "empty_share",
        "slowdown",
    ),
)


def measure_of(name: str) -> Measure:
    """One without words of its own is called by its name, and has the unit that the name ends in."""
    if name in KNOWN:
        return KNOWN[name]
    for known, measure in KNOWN.items() if name.startswith("classes.") else ():
        if name.endswith(f".{known}"):
            return measure._replace(words=f"{measure.words} ({name[len('classes.') : -len(known) - 1]})")
    parts = name.removeprefix("details.").split(".")
    units = {"s": "s", "bytes": "B", "bps": "bit/s"}
    words = [word for part in parts for word in part.split("_")]
    unit = next((units[end] for part in parts if (end := part.rpartition("_")[2]) in units), "")
    text = " ".join(word for word in words if word not in units) or name
    return Measure(text[:1].upper() + text[1:], unit)


def check_measure(name: str, option: str) -> None:
    if name.partition(".")[0] not in (*(known.partition(".")[0] for known in KNOWN), *_FIELDS):
        raise InputError(
            f"{option} {shown(name)} is no field of a summary or a plan. {suggestion(name, KNOWN)}"
        )
