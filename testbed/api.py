"""The public Python API, for notebooks and scripts. docs/plugins.md lists what keeps working."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike, fspath
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import polars as pl

from testbed.errors import InputError
from testbed.experiment import build_experiment
from testbed.modes import Mode, checked_choices, notes_on, perform
from testbed.plugins import blaming_plugins, load_plugins
from testbed.results import folders
from testbed.results.dotted import flattened
from testbed.results.link_use import in_one_interval
from testbed.results.stored import StoredResult, read_results
from testbed.scenario import resolved_toml
from testbed.scenario.load import Draft, read_draft
from testbed.scenario.overrides import Change, split_override
from testbed.wording import shown

log = logging.getLogger(__name__)

_Path: TypeAlias = str | PathLike[str]

_PLACEMENT = {"start_s": pl.Float64, "site": pl.String, "object": pl.String}
_ROUTES = {**_PLACEMENT, "source": pl.String, "share": pl.Float64}


class Scenario:
    """A checked scenario, from `load`. It never changes."""

    def __init__(self, draft: Draft) -> None:
        with blaming_plugins():
            self._model = draft.scenario()
        # Its files must still be found after a change of working folder.
        self._draft = replace(draft, path=draft.path.absolute())

    def change(self, values: Mapping[str, object] | None = None, /, **top_level: object) -> "Scenario":
        """A new scenario, as in `change({"caches.capacity": "50MB"}, seed=2)`. Keys are those of --set."""
        asked = {**(values or {}), **top_level}
        changes = (Change(_parts(key), _as_toml(value), "change()") for key, value in asked.items())
        return Scenario(self._draft.changed(*changes))

    def to_toml(self) -> str:
        """The text of a scenario file, with changes and defaults written out."""
        return resolved_toml(self._model, self._model.strategy.name)

    def __repr__(self) -> str:
        changes = "".join(f", {'.'.join(each.parts)}={each.value!r}" for each in self._draft.changes)
        return f"<Scenario {self._draft.path.name}{changes}>"


class Results:
    """The results of one or more strategies. Every frame starts with a column `strategy`."""

    def __init__(self, folder: Path, stored: Sequence[StoredResult]) -> None:
        self.folder = folder
        self._stored = stored

    @property
    def valid(self) -> bool:
        """Whether every run passed its checks, and every plan is feasible."""
        return all(each["valid"] if "valid" in each else each["feasible"] for each in self._documents())

    def summary(self) -> pl.DataFrame:
        """A row a strategy: the fields of summary.json, or of plan.json, under dotted names. No lists."""
        rows = [{"strategy": each["strategy"], **_flat(each)} for each in self._documents()]
        return pl.DataFrame(rows, infer_schema_length=None, strict=False)

    def requests(self) -> pl.DataFrame:
        """A row a measured request."""
        return self._joined(each.requests() for each in self._stored)

    def sessions(self) -> pl.DataFrame:
        """A row a measured session."""
        tables = [each.sessions() for each in self._stored]
        if all(table is None for table in tables):
            raise InputError(f"{self.folder} holds no {folders.SESSIONS}, which takes viewers or segments.")
        return self._joined(tables)

    def link_use(self, over_time: bool = False) -> pl.DataFrame:
        """A row for each directed link and interval. A simulation is one interval, unless `over_time`."""
        tables = [each.link_use() for each in self._stored]
        for index, (table, stored) in enumerate(zip(tables, self._stored, strict=True)):
            if table is not None and not over_time and (stored.summary or {}).get("mode") == "simulate":
                tables[index] = in_one_interval(table)
        if all(table is None for table in tables):
            raise InputError(
                f"{self.folder} holds no {folders.LINK_USE}, which plans and instant simulations lack."
            )
        return self._joined(tables)

    def placement(self) -> pl.DataFrame:
        """A row for each copy in each plan."""
        return self._joined(
            pl.DataFrame(
                [
                    (plan["start_s"], site, name)
                    for plan in each.plans
                    for site, names in plan["placement"].items()
                    for name in names
                ],
                _PLACEMENT,
                orient="row",
            )
            for each in self._stored
        )

    def routes(self) -> pl.DataFrame:
        """A row for each share of demand that a plan sends to another cache."""
        return self._joined(
            pl.DataFrame(
                [{"start_s": plan["start_s"], **route} for plan in each.plans for route in plan["routes"]],
                _ROUTES,
            )
            for each in self._stored
        )

    def __repr__(self) -> str:
        names = ", ".join(each.strategy for each in self._stored)
        return f"<Results of {names} in {self.folder}{'' if self.valid else ', NOT VALID'}>"

    def _documents(self) -> list[dict[str, Any]]:
        return [each.summary or each.first_plan or {} for each in self._stored]

    def _joined(self, tables: Iterable[pl.DataFrame | None]) -> pl.DataFrame:
        named = (
            table.select(pl.lit(each.strategy).alias("strategy"), pl.all())
            for each, table in zip(self._stored, tables, strict=True)
            if table is not None
        )
        return pl.concat(named, how="diagonal_relaxed")


def load(path: _Path, *, plugins: _Path | Iterable[_Path] = ()) -> Scenario:
    """Read and check a scenario file, after loading these plug-in files and the installed plug-ins."""
    load_plugins(map(_path, [plugins] if isinstance(plugins, str | PathLike) else plugins))
    return Scenario(read_draft(_path(path)))


def plan(scenario: Scenario, *strategies: str, out: _Path | None = None, overwrite: bool = False) -> Results:
    """As `cachebed plan`. With no strategy named, it is the scenario's own."""
    return _compare("plan", scenario, strategies, out, overwrite)


def simulate(
    scenario: Scenario,
    *strategies: str,
    instant: bool = False,
    requests: bool = True,
    out: _Path | None = None,
    overwrite: bool = False,
) -> Results:
    """As `cachebed simulate`. With no strategy named, it is the scenario's own."""
    return _compare("simulate", scenario, strategies, out, overwrite, instant, requests)


def run(scenario: Scenario, *strategies: str, out: _Path | None = None, overwrite: bool = False) -> Results:
    """As `cachebed run`. With no strategy named, it is the scenario's own."""
    return _compare("run", scenario, strategies, out, overwrite)


def read(folder: _Path) -> Results:
    """The results that any command or release left in DIR, or in DIR/NAME."""
    path = _path(folder).absolute()
    return Results(path, read_results(path))


@blaming_plugins()
def _compare(
    mode: Mode,
    scenario: Scenario,
    strategies: Sequence[str],
    out: _Path | None,
    overwrite: bool,
    instant: bool = False,
    requests: bool = True,
) -> Results:
    if not isinstance(scenario, Scenario):
        raise TypeError(f"{mode}() takes a scenario, not {type(scenario).__name__}. Get one from load(path).")
    if not all(isinstance(name, str) for name in strategies):
        raise TypeError(f'give each strategy as an argument, as in {mode}(scenario, "popular", "pa").')
    experiment = build_experiment(scenario._model)
    choices = checked_choices(mode, experiment, strategies)
    for note in (told := notes_on(mode, experiment, choices)):
        log.warning("%s", note)
    folder = (folders.new_output_folder(scenario._model.path) if out is None else _path(out)).absolute()
    with folders.reserve(folder, [choice.name for choice in choices], overwrite):
        for choice in choices:
            perform(mode, experiment, choice, folder / choice.name, instant, requests)
        results = Results(folder, [each for choice in choices for each in read_results(folder / choice.name)])
    for note in (note for each in results._documents() for note in each["notes"] if note not in told):
        log.warning("%s", note)
    if not results.valid:
        log.warning("The results in %s are NOT VALID: see `checks` or `violations` there.", folder)
    return results


def _path(path: _Path) -> Path:
    return Path(path).expanduser()


def _parts(key: str) -> tuple[str, ...]:
    try:
        parts, rest = split_override(f"{key}=")
    except ValueError:
        rest = key or "nothing"
    if rest:
        raise InputError(f'{shown(key)} is not a dotted key. Write one such as "workload.alpha".')
    return parts


def _as_toml(value: object) -> object:
    """A copy, in the types that TOML is read into."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: _as_toml(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_toml(item) for item in value]
    return fspath(value) if isinstance(value, PathLike) else value


def _flat(document: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in flattened(document) if not isinstance(value, list)}
