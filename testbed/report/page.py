"""Draws a report's figures and writes its page."""

import base64
import io
import logging
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import jinja2
from matplotlib import rc_context

from testbed.errors import InputError
from testbed.figures import PAGE_IN, chart_style, save_figure
from testbed.report import files, verdict
from testbed.report.agreement import agreement_chart
from testbed.report.digest import digest
from testbed.report.entries import Entry, differences, read_entries, relabelled
from testbed.report.network_map import network_charts
from testbed.report.parts import Chart, Part, Table
from testbed.report.placement_map import placement_charts
from testbed.report.same_viewers import with_same_viewers
from testbed.report.service import sources_chart, startup_chart
from testbed.report.timeline import timeline_chart
from testbed.report.transit import transit_chart
from testbed.report.viewers import viewer_charts
from testbed.results.folders import REQUESTS
from testbed.results.stored_tables import DAMAGED

MAX_DRAWN_RESULTS = 12

#: A figure that is larger as SVG goes into the page as PNG.
_MOST_SVG_BYTES = 250_000
_MOST_CHARACTERS = 1000
_SVG_SETTINGS: dict[Any, Any] = {"svg.fonttype": "none", "svg.hashsalt": "cachebed"}

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Picture:
    name: str
    of: str
    caption: str
    address: str
    is_wide: bool


@dataclass(frozen=True)
class _Section:
    title: str
    paragraphs: list[str] = field(default_factory=list)
    pictures: list[_Picture] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)


def write_report(folders: Sequence[Path], out: Path, labels: Sequence[str] = ()) -> Path:
    """Compare the results in `folders`, each DIR or DIR/NAME, in `out`/report.html and `out`/figures/."""
    entries = relabelled(read_entries(folders), labels)
    _check_fields(entries)
    different = differences(entries)
    entries, narrowed = with_same_viewers(entries)
    head = _head(entries, different, narrowed)
    head |= {"title": out.resolve().name, "undrawn": max(0, len(entries) - MAX_DRAWN_RESULTS)}
    return write_page("page.html", out, _contents(entries[:MAX_DRAWN_RESULTS]), head)


def write_page(
    template: str,
    out: Path,
    contents: Iterable[tuple[str, Callable[[], Iterable[Part]]]],
    head: Mapping[str, object],
) -> Path:
    """`contents` has each section's title, and what draws it. The template is given `head` besides."""
    files.require_room(out)
    with tempfile.TemporaryDirectory() as scratch, chart_style():
        drawn = Path(scratch)
        sections = [_section(title, draw, drawn) for title, draw in contents]
        placed = files.place_figures(drawn, out)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("testbed.report", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["brief"] = partial(_brief, most=_MOST_CHARACTERS)
    shown = [section for section in sections if section.paragraphs or section.pictures or section.tables]
    return files.write_page(
        out, environment.get_template(template).render(**head, sections=shown, placed=placed)
    )


def _check_fields(entries: Sequence[Entry]) -> None:
    for entry in entries:
        try:
            verdict.comparison([entry], comparable=True), verdict.provenance([entry]), verdict.notes([entry])
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            problem = f"a field of its summary or plan is missing or wrong ({error!r})"
            raise InputError(f"{entry.result.folder}: {problem}. {DAMAGED}") from None


def _head(entries: Sequence[Entry], different: list[str], narrowed: list[str]) -> dict[str, object]:
    if different:
        _log.warning("These results come from different scenarios. %s", different[0])
    notes = verdict.notes(entries)
    return {
        "differences": different,
        "narrowed": narrowed,
        "comparison": verdict.comparison(entries, comparable=not different),
        "finding": "" if different else verdict.finding(entries),
        "failures": verdict.failures(entries),
        "basis": verdict.basis(entries),
        "warnings": [each for each in notes if verdict.is_warning(each)],
        "notes": [each for each in notes if not verdict.is_warning(each)],
        "provenance": verdict.provenance(entries),
    }


def _contents(entries: Sequence[Entry]) -> Iterator[tuple[str, Callable[[], Iterable[Part]]]]:
    replayed = [entry for entry in entries if entry.summary]
    kept = [entry for entry in replayed if (entry.result.folder / REQUESTS).exists()]
    digests = [digest(entry) for entry in kept]

    def service() -> Iterator[Part]:
        for entry in (each for each in replayed if each not in kept):
            yield (
                f"{entry.label} "
                f"{'was made without' if entry.summary.get('no_requests') else 'has lost its'} {REQUESTS}."
            )
        yield from startup_chart(digests) if digests else ()
        yield from sources_chart(replayed)

    if replayed:
        yield "Startup latency and sources", service
    if watched := [entry for entry in kept if entry.result.has_sessions]:
        yield "Viewers", partial(viewer_charts, watched)
    if digests:
        yield "Timeline", partial(timeline_chart, digests)
    if replayed:
        yield "Transit", partial(transit_chart, replayed)
    yield "Network load", partial(network_charts, entries)
    yield "Placement", partial(placement_charts, entries)
    yield "Predicted, simulated and measured", partial(agreement_chart, entries)


def _section(title: str, draw: Callable[[], Iterable[Part]], drawn: Path) -> _Section:
    """A chart that cannot be drawn costs its section, and not the page."""
    section = _Section(title)
    try:
        for part in draw():
            if isinstance(part, Chart):
                section.pictures.append(_picture(part, drawn))
            elif isinstance(part, Table):
                section.tables.append(part)
            else:
                section.paragraphs.append(part)
    except InputError:
        raise
    except Exception as error:
        _log.warning("The report's section %r could not be drawn: %r", title, error)
        section.paragraphs.append(f"This could not be drawn: {error!r}")
    return section


def _picture(chart: Chart, drawn: Path) -> _Picture:
    stem = "-".join(re.findall(r"[a-z0-9]+", f"{chart.name} {chart.of}".lower()))[:80]
    names = (stem if attempt == 1 else f"{stem}-{attempt}" for attempt in count(1))
    name = next(name for name in names if not (drawn / f"{name}.png").exists())
    # While a figure has a layout engine, even an idle one, each file takes two drawings.
    if engine := chart.figure.get_layout_engine():
        engine.execute(chart.figure)
    chart.figure.set_layout_engine(None)
    save_figure(chart.figure, drawn, name)
    # Names stay text in SVG, so the browser's fonts draw any script.
    with rc_context(_SVG_SETTINGS), io.BytesIO() as file:
        chart.figure.savefig(file, format="svg", dpi=200, metadata={"Date": None})
        kind, data = "svg+xml", file.getvalue()
    if len(data) > _MOST_SVG_BYTES:
        kind, data = "png", (drawn / f"{name}.png").read_bytes()
    return _Picture(
        name,
        chart.of,
        chart.caption,
        f"data:image/{kind};base64,{base64.b64encode(data).decode()}",
        chart.figure.get_figwidth() >= PAGE_IN,
    )


def _brief(text: object, most: int) -> str:
    return whole if len(whole := str(text)) <= most else f"{whole[:most]}\N{HORIZONTAL ELLIPSIS}"
