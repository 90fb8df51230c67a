"""`cachebed report`, and the report that other commands leave. Libraries are imported only to draw."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from testbed.errors import InputError


def report(
    folders: Annotated[
        list[Path], typer.Argument(metavar="DIR...", help="Folders of results, or of one strategy's results.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where the report goes. The default is the first DIR.")
    ] = None,
    label: Annotated[
        list[str] | None,
        typer.Option(metavar="OLD[=NEW]", help="Rename a result. Repeat it, in the order that you want."),
    ] = None,
) -> None:
    """Compare stored results in one page, and save its figures as PDF and PNG."""
    from testbed.cli import terminal
    from testbed.report import write_report

    with terminal.spinner("drawing the report"):
        page = write_report(folders, out or folders[0], label or ())
    terminal.tell(f"The report is {page}")


def wants_report(no_report: bool) -> bool:
    return not no_report and os.environ.get("CACHEBED_NO_REPORT", "").lower() in ("", "0", "false", "no")


@contextmanager
def reporting(out: Path, strategies: Sequence[str], no_report: bool) -> Iterator[None]:
    """Afterwards, report on what `out` holds, even if the command was interrupted or a strategy failed."""
    try:
        yield
    finally:
        if wants_report(no_report):
            _report_on(out, strategies)


def _report_on(out: Path, strategies: Sequence[str]) -> None:
    """These strategies come first. Nothing that goes wrong here changes how the command ends."""
    from testbed.cli import terminal

    try:
        from testbed.results.stored import holds_results

        own = [out / name for name in strategies if holds_results(out / name)]
        if own:
            report([*own, *sorted(filter(holds_results, out.iterdir()))], out)
    except Exception as error:
        cause = str(error) if isinstance(error, InputError | OSError) else repr(error)
        terminal.tell(f"The results are saved, but no report was written: {cause}")
