"""The one reader of result folders. It needs nothing from outside them."""

import json
import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl

from testbed.errors import InputError
from testbed.results import folders
from testbed.results.fields import LinkRow, RequestRow, SessionRow, TransitRow
from testbed.results.network_file import MappedNetwork, described_network
from testbed.results.record import FORMAT, SERVED
from testbed.results.stored_tables import DAMAGED, read_table
from testbed.scenario import Scenario
from testbed.scenario.sites import build_network
from testbed.text import decode_text

_KINDS = {float: pl.Float64, int: pl.Int64, str: pl.String, bool: pl.Boolean}
_NEVER_EMPTY = ("time_s", "site", "size", "served", "start_s", "end_s", "from", "to", "sent_bytes")
#: What every release has written, and readers may count on.
_SUMMARY_FIELDS = {
    **{"strategy": str, "mode": str, "requests": int, "valid": bool, "checks": list},
    **dict.fromkeys(("served", "bytes", "startup_s"), dict),
}
_NETWORK_KEYS = ("scale", "network", "caches", "sites")
_PLAN_FIELDS = {
    **{"strategy": str, "feasible": bool, "violations": list},
    **dict.fromkeys(("objective", "predicted", "placement"), dict),
}


@dataclass(frozen=True, eq=False)
class StoredResult:
    """One strategy's folder. `summary` is None if the strategy was only planned."""

    folder: Path
    summary: dict[str, Any] | None = field(repr=False)

    @property
    def strategy(self) -> str:
        return str((self.summary or self.first_plan or {})["strategy"])

    @property
    def mode(self) -> str:
        """`plan`, `simulate` or `run`."""
        return str(self.summary["mode"]) if self.summary else "plan"

    @cached_property
    def plan_files(self) -> list[Path]:
        """In the order of their epochs."""
        named = ((re.fullmatch(r"plan(?:-(\d+))?\.json", path.name), path) for path in self.folder.iterdir())
        return [path for _, path in sorted((int(found[1] or 0), path) for found, path in named if found)]

    @cached_property
    def first_plan(self) -> dict[str, Any] | None:
        return self.plan(0) if self.plan_files else None

    @cached_property
    def plans(self) -> list[dict[str, Any]]:
        """Every plan that was made. An online strategy has none."""
        return [self.plan(index) for index in range(len(self.plan_files))]

    def plan(self, index: int) -> dict[str, Any]:
        """One of `plans`, without reading the others."""
        return read_document(self.plan_files[index], _PLAN_FIELDS)

    def scenario(self) -> dict[str, Any] | None:
        """The tables of scenario.toml, unchecked: the files that they name may be gone."""
        path = self.folder / folders.SCENARIO
        try:
            return tomllib.loads(_text(path)) if path.exists() else None
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path}: not valid TOML: {error}. {DAMAGED}") from None

    def requests(self, columns: Sequence[str] | None = None) -> pl.DataFrame:
        """requests.csv, or some of its columns, with names as their users wrote them."""
        if self.summary is None:
            raise InputError(f"{self.folder} holds only a plan, so no requests. Simulate or run it.")
        if self.summary.get("no_requests"):
            raise InputError(f"{self.folder} was made with --no-requests. Simulate it again without that.")
        path = self.folder / folders.REQUESTS
        types = _columns(RequestRow, session=self.has_sessions, hit_bytes=self.has_chunks)
        table = read_table(path, types | {"served": pl.Enum(SERVED)}, _NEVER_EMPTY, columns)
        if len(table) != (counted := self.summary["requests"]):
            raise InputError(f"{path}: has {len(table):,} requests, but the summary {counted:,}. {DAMAGED}")
        return table

    @property
    def has_sessions(self) -> bool:
        return "sessions" in (self.summary or {})

    @property
    def has_chunks(self) -> bool:
        return "chunks" in (self.summary or {})

    def sessions(self) -> pl.DataFrame | None:
        """sessions.csv, if the scenario has viewers or segments."""
        if not self.summary or not self.has_sessions:
            return None
        columns = _columns(
            SessionRow,
            **dict.fromkeys(("seeks", "seek_s"), "seeks" in self.summary.get("qoe", ())),
            **dict.fromkeys(("class_", "live_latency_s"), "classes" in self.summary),
            in_progress="in_progress" in self.summary,
            browser_s="browser" in self.summary,
        )
        table = read_table(path := self.folder / folders.SESSIONS, columns, _NEVER_EMPTY)
        if len(table) != (counted := self.summary["sessions"]):
            raise InputError(f"{path}: has {len(table):,} sessions, but the summary {counted:,}. {DAMAGED}")
        return table

    def link_use(self) -> pl.DataFrame | None:
        """link_use.csv, if there is one."""
        path = self.folder / folders.LINK_USE
        return read_table(path, _columns(LinkRow), _NEVER_EMPTY) if path.exists() else None

    def transit(self) -> pl.DataFrame | None:
        """transit.csv, if there is one."""
        path = self.folder / folders.TRANSIT
        return read_table(path, _columns(TransitRow), _NEVER_EMPTY) if path.exists() else None

    def network(self) -> MappedNetwork | None:
        """None for a folder that does not store its network, and whose scenario took it from a file."""
        path = self.folder / folders.NETWORK
        if path.exists():
            try:
                return described_network(read_document(path, {}))
            except (KeyError, TypeError, ValueError) as error:
                raise InputError(f"{path}: does not describe a network ({error!r}). {DAMAGED}") from None
        tables = self.scenario() or {}
        if not {"links", "preset"} & set(tables.get("network", ())):
            return None
        try:
            scenario = Scenario.model_validate({key: tables[key] for key in _NETWORK_KEYS if key in tables})
            return MappedNetwork(build_network(scenario), scenario.network.positions())
        except (ValueError, KeyError):
            raise InputError(
                f"{self.folder / folders.SCENARIO}: its network is not valid. {DAMAGED}"
            ) from None


def read_results(path: Path) -> list[StoredResult]:
    """The results in DIR, in the order of their names, or the one in DIR/NAME."""
    if not path.is_dir():
        problem = "is not a folder" if path.exists() else "does not exist"
        raise InputError(f"{path} {problem}. Give the folder that --out named.")
    try:
        found = [path] if holds_results(path) else sorted(filter(holds_results, path.iterdir()))
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}.") from None
    if not found:
        raise InputError(
            f"{path} holds no results: neither it nor a folder in it has a {folders.SUMMARY} or plan.json. "
            "Give the folder that --out named."
        )
    return [_read_result(folder) for folder in found]


def read_document(path: Path, fields: Mapping[str, type]) -> dict[str, Any]:
    """A JSON file of a format that this release knows, with at least these fields."""
    try:
        document = json.loads(_text(path))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}. {DAMAGED}") from None
    if not isinstance(document, dict) or not isinstance(document.get("format"), int):
        raise InputError(f"{path}: has no `format`, so cachebed did not write it. Give a folder of results.")
    if document["format"] > FORMAT:
        raise InputError(
            f"{path}: is in format {document['format']}, and this release reads up to {FORMAT}. "
            "Upgrade cachebed."
        )
    for name, kind in fields.items():
        if not isinstance(document.get(name), kind):
            raise InputError(f"{path}: `{name}` is missing or of the wrong type. {DAMAGED}")
    return document


def holds_results(folder: Path) -> bool:
    """Whether it is one strategy's folder. One that may not be read is not."""
    return any(os.path.isfile(folder / name) for name in (folders.SUMMARY, "plan.json"))  # noqa: PTH113


def _columns(row: type, **is_present: bool) -> dict[str, Any]:
    kept = {name: kind for name, kind in row.__annotations__.items() if is_present.get(name, True)}
    return {name.removesuffix("_"): _KINDS[kind] for name, kind in kept.items()}


def _read_result(folder: Path) -> StoredResult:
    if (folder / folders.SUMMARY).is_file():
        return StoredResult(folder, read_document(folder / folders.SUMMARY, _SUMMARY_FIELDS))
    result = StoredResult(folder, None)
    _ = result.first_plan  # A damaged plan is refused now, as a damaged summary is.
    return result


def _text(path: Path) -> str:
    try:
        return decode_text(path.read_bytes(), path)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. {DAMAGED}") from None
