"""The results that a report compares: their labels, and whether they are comparable."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from testbed.errors import InputError
from testbed.figures import short_label
from testbed.results.dotted import flattened
from testbed.results.stored import StoredResult, read_results
from testbed.wording import listed, shown

MAX_RESULTS = 200

#: These sections may differ between the results of one experiment.
_NOT_THE_EXPERIMENT = ("strategy", "checks", "simulator", "emulator")
_KEYS_NAMED = 4


@dataclass(frozen=True, eq=False)
class Entry:
    """A result under a `label` that no other in the report has."""

    label: str
    result: StoredResult

    @property
    def summary(self) -> dict[str, Any]:
        """Empty if the strategy was only planned."""
        return self.result.summary or {}

    @property
    def fault(self) -> str:
        """Why its figures cannot be relied on, if they cannot."""
        return (
            "partial" if self.summary.get("partial") else "NOT VALID" * (not self.summary.get("valid", True))
        )

    @property
    def legend(self) -> str:
        """Its name in a figure, which may be shown without the page."""
        return ", ".join(filter(None, [short_label(self.label), self.fault]))

    @cached_property
    def settings(self) -> dict[str, Any]:
        """The scenario by dotted key. Empty if the folder has lost it."""
        return dict(flattened(self.result.scenario() or {}))

    @cached_property
    def digests(self) -> dict[str, str]:
        """The SHA-256 of each input, by the key that names it. Older results have none."""
        inputs = (self.result.summary or self.result.first_plan or {}).get("inputs", ())
        return {each["key"]: each["sha256"] for each in inputs if each["sha256"]}


def read_entries(folders: Sequence[Path]) -> list[Entry]:
    found = {result.folder.resolve(): result for folder in folders for result in read_results(folder)}
    if not 0 < len(found) <= MAX_RESULTS:
        raise InputError(
            f"a report compares 1 to {MAX_RESULTS} results, and these folders hold {len(found):,}."
        )
    results = list(found.values())
    return [Entry(label, result) for label, result in zip(_labels(results), results, strict=True)]


def relabelled(entries: Sequence[Entry], labels: Sequence[str]) -> list[Entry]:
    """Each of the `labels` is OLD=NEW, or just OLD. Those come first, in that order."""
    left, chosen = {entry.label: entry for entry in entries}, []
    for text in labels:
        old, _, new = (each.strip() for each in text.partition("="))
        if old not in left:
            problem = (
                "is named twice" if any(old == each.label for each in entries) else "is none of the results"
            )
            raise InputError(
                f"--label {shown(old)} {problem}. They are {listed([each.label for each in entries])}."
            )
        chosen.append(Entry(new or old, left.pop(old).result))
    if repeated := [
        label for label, count in Counter([*(e.label for e in chosen), *left]).items() if count > 1
    ]:
        raise InputError(f"--label gives {shown(repeated[0])} to two results. Give each its own.")
    return [*chosen, *left.values()]


def level_of(result: StoredResult) -> str:
    """How its figures were found."""
    if result.summary is None:
        return "predicted"
    return "measured" if result.mode == "run" else "instant" if result.summary.get("instant") else "simulated"


def differences(entries: Sequence[Entry]) -> list[str]:
    """A sentence for each entry whose network or requests are not those of the first."""
    known = [entry for entry in entries if entry.settings]
    whole = [
        entry
        for entry in entries
        if entry.summary and not entry.summary.get("partial") and not entry.settings.get("emulator.window")
    ]
    found = []
    for entry in entries:
        if entry.settings and (keys := _differing_keys(entry, known[0])):
            found.append(f"{entry.label} differs from {known[0].label} in {keys}.")
        elif entry in whole and _asked_for(entry) != _asked_for(whole[0]):
            found.append(f"{entry.label} was given other requests than {whole[0].label}.")
    return found


def same_but_for_scale(entries: Sequence[Entry]) -> bool:
    return not any(_differing_keys(entry, entries[0], "scale") for entry in entries)


def _labels(results: Sequence[StoredResult]) -> list[str]:
    """Each is the strategy's name, and whatever tells it from others of that name."""
    telling: list[Callable[[StoredResult], str]] = [
        level_of,
        lambda result: result.folder.resolve().parent.name,
        lambda result: result.folder.resolve().name,
        lambda result: str(result.folder.resolve()),
    ]
    labels = []
    for result in results:
        namesakes = [other for other in results if other.strategy == result.strategy]
        tell = next(tell for tell in telling if max(Counter(map(tell, namesakes)).values()) == 1)
        labels.append(f"{result.strategy} ({tell(result)})" if len(namesakes) > 1 else result.strategy)
    return labels


def _differing_keys(entry: Entry, first: Entry, *ignored: str) -> str:
    """A file goes by what it held, where both recorded that, and otherwise by its path."""
    files = entry.digests.keys() & first.digests.keys()
    own, other = (each.settings | {key: each.digests[key] for key in files} for each in (entry, first))

    def described(key: str) -> str:
        if key in files:
            return f"the contents of {key}"
        if isinstance(own.get(key, []), list) or isinstance(other.get(key, []), list):
            return key
        return f"{key} ({shown(own[key])} against {shown(other[key])})"

    keys = [
        key
        for key in {**other, **own}
        if own.get(key) != other.get(key) and key.partition(".")[0] not in (*_NOT_THE_EXPERIMENT, *ignored)
    ]
    more = f" and {len(keys) - _KEYS_NAMED:,} more" if len(keys) > _KEYS_NAMED else ""
    return ", ".join(map(described, keys[:_KEYS_NAMED])) + more


def _asked_for(entry: Entry) -> tuple[int, int]:
    """What sessions ask for depends on how they are served."""
    if entry.result.has_sessions:
        return entry.summary["sessions"], 0
    return entry.summary["requests"], sum(entry.summary["bytes"].values())
