"""Where results go: one folder a strategy, never written over unasked."""

import json
import tempfile
from collections.abc import Sequence
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

from testbed.errors import InputError
from testbed.plugins import record_plugins

SUMMARY, REQUESTS, SCENARIO, LOGS = "summary.json", "requests.csv", "scenario.toml", "logs"
LINK_USE, NETWORK = "link_use.csv", "resolved-network.json"
_RESULT_FILES = (SUMMARY, REQUESTS, LINK_USE, NETWORK, SCENARIO, "plan.json", "plan-[0-9]*.json")
_LOG_FILES = ("controller", "delay-line", "launcher", "load-generator", "ovs*", "sandbox", "site-[0-9]*")


def new_output_folder(scenario: Path) -> Path:
    """results/SCENARIO-TIME, with a number after it if another run took that name."""
    stem = f"{scenario.stem}-{datetime.now():%Y%m%d-%H%M%S}"
    for attempt in count(1):
        folder = Path("results", stem if attempt == 1 else f"{stem}-{attempt}")
        if _make(folder):
            break
    return folder


def reserve(out: Path, strategies: Sequence[str], overwrite: bool) -> None:
    """Fail now, rather than after a long run, if results could not be written."""
    for name in strategies:
        if _earlier_results(out / name) and not overwrite:
            raise InputError(f"{out / name} already holds results. Choose another --out, or add --overwrite.")
    for name in strategies:
        _make(out / name)
        try:
            tempfile.TemporaryFile(dir=out / name).close()
        except OSError as error:
            raise InputError(
                f"cannot write in {out / name}: {error.strerror}. Choose another --out."
            ) from None


def fresh_logs(folder: Path) -> Path:
    """The folder for a run's logs, without those of an earlier run."""
    for pattern in _LOG_FILES:
        for path in (folder / LOGS).glob(f"{pattern}.log"):
            path.unlink()
    return folder / LOGS


def replace_results(folder: Path, scenario_toml: str, plans: Sequence[dict[str, Any]]) -> None:
    """Remove earlier results, and only those, and write what every command leaves."""
    for path in _earlier_results(folder):
        path.unlink()
    (folder / SCENARIO).write_text(scenario_toml, encoding="utf-8")
    record_plugins(folder)
    for epoch, plan in enumerate(plans):
        write_json(folder / (f"plan-{epoch}.json" if epoch else "plan.json"), plan)


def write_json(path: Path, document: object) -> None:
    text = json.dumps(document, indent=2, ensure_ascii=False, allow_nan=False)
    path.write_text(text + "\n", encoding="utf-8")


def _earlier_results(folder: Path) -> list[Path]:
    return [path for pattern in _RESULT_FILES for path in folder.glob(pattern)]


def _make(folder: Path) -> bool:
    """Make a folder, and say whether it is new."""
    try:
        folder.mkdir(parents=True)
    except OSError as error:
        if folder.is_dir():
            return False
        raise InputError(f"cannot make {folder}: {error.strerror}. Choose another --out.") from None
    return True
