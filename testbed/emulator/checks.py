"""Whether a finished emulation can be believed."""

from collections.abc import Sequence

import numpy as np

from nodes.outcome import Outcome
from testbed.emulator.spec import Report
from testbed.results.record import Check

MAX_P99_LATENESS_S = 0.020
MAX_BYTE_DISAGREEMENT = 0.01


def run_checks(report: Report, outcomes: Sequence[Outcome], origin: int) -> list[Check]:
    return [
        _shaping(report),
        _bodies(outcomes),
        _bytes(report, outcomes, origin),
        _lateness(outcomes),
        _processes(report),
    ]


def _shaping(report: Report) -> Check:
    faults = [f"{shaper.label}: {shaper.fault}" for shaper in report.shapers if shaper.fault]
    if faults:
        return Check("shaping", False, "changed during the run. " + "; ".join(faults))
    return Check("shaping", True, f"{len(report.shapers)} shapers read back as set, before and after")


def _bodies(outcomes: Sequence[Outcome]) -> Check:
    wrong = sum(not outcome.body_ok for outcome in outcomes)
    return Check("bodies", not wrong, f"{wrong} of {len(outcomes)} bodies held wrong bytes")


def _bytes(report: Report, outcomes: Sequence[Outcome], origin: int) -> Check:
    """Each stretch of the way is counted at both of its ends."""
    caches = [site for site in report.statistics if site != origin]
    stretches = {
        "caches to players": (
            report.total_bytes("sent_to_viewers"),
            sum(outcome.received_bytes for outcome in outcomes),
        ),
        "origin to caches": (
            report.total_bytes("sent_to_caches", sites=[origin]),
            report.total_bytes("fetched_from_origin"),
        ),
        "caches to caches": (
            report.total_bytes("sent_to_caches", sites=caches),
            report.total_bytes("fetched_from_caches"),
        ),
    }
    agree = all(abs(sent - got) <= MAX_BYTE_DISAGREEMENT * sent for sent, got in stretches.values())
    detail = "; ".join(f"{name}: {sent} sent, {got} received" for name, (sent, got) in stretches.items())
    return Check("bytes", agree, detail if agree else f"{detail}. Transfers broke off: see the logs")


def _lateness(outcomes: Sequence[Outcome]) -> Check:
    late_s = float(np.percentile([outcome.late_s for outcome in outcomes], 99))
    detail = f"99% of requests were sent within {late_s * 1000:.1f} ms of their time"
    if late_s <= MAX_P99_LATENESS_S:
        return Check("lateness", True, detail)
    limit = f"the limit is {MAX_P99_LATENESS_S * 1000:g} ms"
    return Check("lateness", False, f"{detail}; {limit}. Stop other work, or lower the request rate")


def _processes(report: Report) -> Check:
    detail = "; ".join(report.faults) or "no process stopped, and no switch reported an error"
    return Check("processes", not report.faults, detail)
