"""What a reader of one strategy's results should know before relying on them."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from solvers.arrays.tally import sum_where
from solvers.model import Bools, Floats, Ints
from solvers.planning.epochs import Epoch
from testbed.experiment import Choice, Experiment
from testbed.results.measures.overload import expected_overload, measured_overload
from testbed.results.record import DELAYED, FAILED, Record
from testbed.scenario.keys.workload import TraceWorkload

NOT_THE_PAPERS = "is not exactly the paper's"
_MUCH_EMPTY, _OVERSTATED = 0.25, 0.01
#: A rise in the hit rate is reported if it is this large, and this many standard errors.
_RISE, _STANDARD_ERRORS = 0.02, 4
_FEWEST_REQUESTS = 100
#: `lp-round` lists its adaptations by name alone. These replace what ROUND gave.
_STAND_INS = {
    "repaired": "ROUND's result is made to fit the real limits",
    "undoubled": "the storage is not doubled first",
    "local_caching": "each cache holds its own favourites, which was no dearer than ROUND's placement",
}


def run_notes(experiment: Experiment, choice: Choice, record: Record) -> list[str]:
    # Transfers that time out leave a link no more to send than it can.
    use, failed = record.link_use, (record.outcomes.served == FAILED).any()
    overload = use and measured_overload(experiment, choice, use)
    return [
        *(overload or (() if use and not failed else expected_overload(experiment, choice))),
        *(() if "windows" in record.extras else _still_warming(experiment, choice, record)),
        *(() if overload else _emptying(experiment, record)),
        *_overstated(experiment, choice, record),
        *_coalesced(experiment, choice, record),
        *record.notes,
        *_skipped(choice, record),
        *plan_notes(experiment, choice, record.epochs),
    ]


def plan_notes(experiment: Experiment, choice: Choice, epochs: Sequence[Epoch]) -> Iterator[str]:
    if not epochs:
        return
    yield from _adapted(choice, epochs)
    if any(epoch.details.get("stopped") == "time_limit" for epoch in epochs):
        yield (
            f"{choice.name} ran out of time, so its plan depends on the machine's speed. A longer "
            "strategy.time_limit may give a better plan or bound, and the same one each time."
        )
    last = epochs[-1]
    if (
        experiment.scenario.spare_room != "cache"
        and last.empty_share >= _MUCH_EMPTY
        and last.evaluation.predicted.mean_hops > 0
    ):
        yield (
            f"The plan of {choice.name} leaves {last.empty_share:.0%} of the caches' room empty. To use it "
            "as an ordinary cache, add --set strategy.spare_room=cache."
        )


def _adapted(choice: Choice, epochs: Sequence[Epoch]) -> Iterator[str]:
    found: dict[str, str] = {}
    for listed in (epoch.details.get("adaptations") for epoch in epochs):
        if isinstance(listed, dict | list):
            found |= (
                listed
                if isinstance(listed, dict)
                else {str(name): _STAND_INS.get(str(name), "") for name in listed}
            )
    found.pop("no_demand", None)
    if found:
        cases = "; ".join(
            name.replace("_", " ") + (f" ({text})" if text else "") for name, text in found.items()
        )
        yield f"The plan of {choice.name} {NOT_THE_PAPERS}: {cases}."


def _still_warming(experiment: Experiment, choice: Choice, record: Record) -> Iterator[str]:
    """Compares the first quarter of the measured requests with the last half."""
    outcomes = record.outcomes
    hits: Bools | Floats = outcomes.hits(experiment.network.origin)[outcomes.completed]
    if outcomes.session is not None:
        # A session's requests hit or miss together, so it counts as one.
        counts = np.bincount(session := outcomes.session[outcomes.completed])
        hits = np.bincount(session, hits)[counts > 0] / counts[counts > 0]
    if len(hits) < _FEWEST_REQUESTS:
        return
    early, late = hits[: len(hits) // 4], hits[len(hits) // 2 :]
    variance = hits.var() if outcomes.session is not None else (mean := hits.mean()) * (1 - mean)
    error = math.sqrt(variance * (1 / len(early) + 1 / len(late)))
    if late.mean() - early.mean() > max(_RISE, _STANDARD_ERRORS * error):
        when = "at the end of the warm-up" if experiment.requests.warmup else "as there was no warm-up"
        yield (
            f"The hit rate of {choice.name} was still rising {when}: {early.mean():.1%} over the first "
            f"quarter of the measured requests, and {late.mean():.1%} over the last half. For the steady "
            "state, raise workload.warmup."
        )


def _emptying(experiment: Experiment, record: Record) -> Iterator[str]:
    """The last to arrive do not count, since they always end after that."""
    outcomes, last_s = record.outcomes, experiment.arrivals.time_s[-1]
    is_cut = record.ended is not None or (record.sessions and "windows" in record.extras)
    if not experiment.cooldown_s or is_cut or outcomes.finish_s.strides == (0,):
        return
    late = np.flatnonzero(outcomes.time_s + outcomes.finish_s > last_s)
    viewers = record.sessions or outcomes
    count = int(
        (
            viewers.time_s[late if outcomes.session is None else np.unique(outcomes.session[late])] < last_s
        ).sum()
    )
    if count > _OVERSTATED * len(viewers.time_s):
        cause, fix = "The later arrivals ran out", "Raise workload.cooldown"
        if isinstance(experiment.scenario.workload, TraceWorkload):
            cause = cause if experiment.arrivals.later else "The trace has no more rows"
            fix = f"{fix}, or stop" if experiment.arrivals.later else "To avoid that, stop"
            fix += " sooner with workload.end or limit"
        yield (
            f"{cause} while {count:,} of the {len(viewers.time_s):,} measured "
            f"{'sessions' if record.sessions else 'requests'} were under way, "
            f"so those ended on emptying links. {fix}."
        )


def origin_saved(record: Record, size_bytes: Ints) -> float:
    """The share of the bytes that viewers got which the origin did not have to send for them."""
    received_bytes = sum_where(size_bytes, record.outcomes.completed)
    return 1 - record.origin_bytes / received_bytes if received_bytes else 0.0


def _overstated(experiment: Experiment, choice: Choice, record: Record) -> Iterator[str]:
    if experiment.requests.ranges is None or experiment.catalogue.chunks:
        return
    size_bytes = record.outcomes.bytes_of(experiment.catalogue.files)
    hit_share = size_bytes[record.outcomes.hits(experiment.network.origin)].sum() / size_bytes.sum()
    if hit_share - (saved := origin_saved(record, size_bytes)) > _OVERSTATED:
        yield (
            f"Under {choice.name}, {hit_share:.1%} of the bytes were hits, but the origin was spared "
            f"{saved:.1%} "
            "(origin_saved): a cache fetches a whole object for its first range, and later ranges then hit."
        )


def _coalesced(experiment: Experiment, choice: Choice, record: Record) -> Iterator[str]:
    if not experiment.logged:
        return
    outcomes = record.outcomes
    size_bytes = outcomes.bytes_of(experiment.catalogue.files)
    waited = (outcomes.served == DELAYED) & (outcomes.source == experiment.network.origin)
    if (share := sum_where(size_bytes, waited) / max(1, size_bytes.sum())) > _OVERSTATED:
        yield (
            f"Under {choice.name}, {share:.1%} of the bytes were for requests that joined a fetch "
            "from the origin. Those are no hits here, but most servers log them as hits: compare the log's "
            "rate with the offload."
        )


def _skipped(choice: Choice, record: Record) -> Iterator[str]:
    if skipped_s := record.skipped_epochs_s:
        yield (
            f"Warning: {choice.name} skipped {len(skipped_s):,} of its epochs, the first at "
            f"{skipped_s[0]:g} s: the controller was still planning, or restarting. Lengthen strategy.epoch."
        )
