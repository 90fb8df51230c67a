"""The answer in words, tables and charts, and its page."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import nan
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes

from testbed.figures import COLUMN_IN, PAGE_IN, new_figure, plain_log_ticks, short_label, strategy_looks
from testbed.report.page import write_page
from testbed.report.parts import Chart, Part, Table, legend_below
from testbed.results.comparison_rows import foresight
from testbed.sizing.answer import Answer
from testbed.sizing.question import STEP, Requirement, written
from testbed.sizing.trials import Figure, Question
from testbed.sweep.axes import in_unit, key_words
from testbed.sweep.measures import measure_of
from testbed.units import counted, format_size

_MOST_SITES = 60
_COLD = (
    "The caches start empty, so they miss more than those in service would. "
    "workload.warmup leaves the first hours unmeasured."
)
_FAINT = (
    " Where a strategy has a faint line, that is with nothing down, and its marks are for the worst failure."
)
_COMPARED = {
    "startup_p50_s": ("Median startup", "s"),
    "startup_mean_s": ("Mean startup", "s"),
    "bitrate_bps": ("Bitrate", "bit/s"),
    "byte_hit_rate": ("Byte hit rate", "%"),
}


@dataclass(frozen=True)
class Findings:
    """`as_written` is the scenario's own summary, if its log has a hit rate. `emulated` is the best's."""

    question: Question
    answers: Sequence[Answer]
    out: Path
    is_warmed_up: bool
    as_written: Mapping[str, Any] | None = None
    emulated: Mapping[str, Any] | None = None

    @property
    def best(self) -> Answer | None:
        met = [each for each in self.answers if each.found is not None]
        return min(met, key=lambda each: each.place, default=None)

    @property
    def sentence(self) -> str:
        question, span, best = self.question, self.question.span, self.best
        wanted = " and ".join(map(str, question.required))
        kinds = " or ".join(dict.fromkeys(each.name.split()[0] for each in question.cases[1:]))
        wanted += f", with any one {kinds} down" * bool(kinds)
        key = key_words(span.key).lower()
        if not best:
            return f"No {key} from {span.text(0)} to {span.text(-1)} keeps {wanted}."
        others = [
            f"{each.strategy} needs {span.text(each.place)}"
            if each.found is not None
            else f"{each.strategy} cannot do it with up to {span.text(-1)}"
            for each in sorted(self.answers, key=lambda each: (each.found is None, each.place))
            if each is not best
        ]
        said = f"To keep {wanted}, the least {key} is {span.text(best.place)}, with {best.strategy}"
        return "; ".join([said, *others]) + "."

    @property
    def rows(self) -> list[dict[str, str]]:
        span = self.question.span
        return [
            {
                "strategy": answer.strategy,
                key_words(span.key).lower(): "none will do"
                if answer.found is None
                else span.text(answer.place),
                "disk in all": "-" if answer.found is None else format_size(sum(answer.disks.values())),
                **{
                    str(each).replace(" at ", ",\nat "): written(
                        answer.figure(answer.place, each).bad, each.unit
                    )
                    for each in self.question.required
                },
            }
            for answer in self.answers
        ]

    @property
    def remarks(self) -> list[str]:
        summaries = [each.tried[each.place, 0].summary for each in self.answers]
        inaccurate = ", ".join(each["strategy"] for each in summaries if not each.get("accurate", True))
        return [
            *(remark for answer in self.answers for remark in answer.remarks()),
            *[f"The simulated latencies of {inaccurate} may not be accurate: see the summary's notes."]
            * bool(inaccurate),
            *[_COLD] * (not self.is_warmed_up),
            *filter(None, [foresight(summaries)]),
        ]

    @property
    def beside_the_log(self) -> str:
        if not (summary := self.as_written):
            return ""
        return (
            f"As the scenario stands, with {summary['strategy']}, the replay hits "
            f"{summary['byte_hit_rate']:.1%} of the bytes and offloads {summary['origin_saved']:.1%}. "
            f"The log itself hit {summary['logged']['byte_hit_rate']:.1%}. If the scenario describes the "
            "caches that wrote the log, that gap shows how far to trust the answer."
        )

    @property
    def beside_the_emulator(self) -> list[dict[str, str]]:
        return [
            {"busiest window": words, "emulated": written(window[name], unit)}
            | {"simulated": written(window["simulated"].get(name), unit)}
            for window in (self.emulated or {}).get("windows", ())
            for name, (words, unit) in _COMPARED.items()
            if window.get(name) is not None
        ]

    @property
    def verdict(self) -> str:
        """Of the emulation."""
        assert self.emulated
        faults = "; ".join(
            f"{each['name']}: {each['detail']}" for each in self.emulated["checks"] if not each["ok"]
        )
        said = f"The answer for {self.emulated['strategy']} was emulated with real bytes, and the run is"
        return f"{said} NOT VALID. {faults}" if faults else f"{said} valid."


def write_answer(findings: Findings, title: str) -> Path:
    question, best = findings.question, findings.best or findings.answers[0]
    seeds = (
        f"each the bad end of a 95% interval over {question.seeds} seeds"
        if question.seeds > 1
        else "from one seed"
    )
    caption = f"Simulated figures, {seeds}. Where nothing will do, they are the best that was reached."
    contents: dict[str, Callable[[], Iterable[Part]]] = {
        "Each requirement": lambda: [_curves(findings)],
        "Disks by site": lambda: _disks(findings),
        "Beside the log": lambda: filter(None, [findings.beside_the_log]),
        "Beside the emulator": lambda: (
            [findings.verdict, Table(findings.beside_the_emulator)] if findings.emulated else []
        ),
        "How it was found": lambda: [_method(findings), *best.tried[best.place, 0].summary["notes"]],
    }
    head = {
        "finding": findings.sentence,
        "answers": Table(findings.rows, caption),
        "remarks": findings.remarks,
    }
    return write_page("size.html", findings.out, contents.items(), head | {"title": title})


def _method(findings: Findings) -> str:
    question, span = findings.question, findings.question.span
    count = sum(len(each.tried) for each in findings.answers) * question.seeds
    served = [f" It also requires {each}." for each in question.requirements[len(question.required) :]]
    return (
        f"{counted(count, 'simulation')} searched {span.key} from {span.text(0)} to {span.text(-1)}, "
        f"in steps of {STEP - 1:.0%}, and checked the neighbours of each answer.{''.join(served)}"
    )


def _disks(findings: Findings) -> Iterator[Part]:
    disks = {each.strategy: each.disks for each in findings.answers if each.found is not None}
    sites = list(dict.fromkeys(site for each in disks.values() for site in each))
    rows = [
        {"site": site} | {f"{name} ": format_size(each.get(site, 0)) for name, each in disks.items()}
        for site in sites[:_MOST_SITES]
    ]
    if rows:
        yield Table(rows, f"The first {_MOST_SITES} sites. size.json has all." * (len(sites) > _MOST_SITES))


def _curves(findings: Findings) -> Chart:
    question = findings.question
    shown = [
        each
        for each in question.requirements
        if each in question.required or any(each in answer.unmet for answer in findings.answers)
    ]
    columns = min(len(shown), 2)
    rows = -(-len(shown) // columns)
    figure = new_figure(PAGE_IN if columns > 1 else COLUMN_IN, 2.3 * rows)
    for index, requirement in enumerate(shown):
        _draw(figure.add_subplot(rows, columns, index + 1), findings, requirement)
    legend_below(figure, figure.axes[0])
    caption = "Each mark is a value that was tried, and a ring is an answer."
    caption += _FAINT * any(each.under_failure for each in findings.answers)
    return Chart("requirements", figure, caption)


def _draw(axes: Axes, findings: Findings, requirement: Requirement) -> None:
    span, answers = findings.question.span, findings.answers
    figures = [tried.figures[requirement].bad for each in answers for tried in each.tried.values()]
    largest = max(requirement.limit, *(value or 0 for value in figures))
    label, size = in_unit(measure_of(requirement.field).words, requirement.unit, largest)
    across, step = in_unit(key_words(span.key), span.unit, span.amounts[-1])

    def line(curve: Mapping[int, Figure]) -> tuple[list[float], list[float]]:
        heights = [nan if each.bad is None else each.bad / size for each in curve.values()]
        return [span.amounts[at] / step for at in curve], heights

    for answer, look in zip(answers, strategy_looks([each.strategy for each in answers]), strict=True):
        whole = {at: answer.tried[at, 0].figures[requirement] for at in answer.places}
        failing = {at: answer.figure(at, requirement) for at in answer.under_failure}
        axes.plot(*line(failing or whole), label=short_label(answer.strategy), **look)
        if failing:
            axes.plot(*line(whole), color=look["color"], alpha=0.3)
        if answer.found is not None:
            ring = line({answer.found: answer.figure(answer.found, requirement)})
            axes.plot(*ring, "o", color=look["color"], markersize=10, markerfacecolor="none")
    axes.axhline(requirement.limit / size, color="#b33a00", linewidth=1, linestyle=(0, (6, 2)), label="limit")
    if span.amounts[0] > 0:
        axes.set_xscale("log")
        plain_log_ticks(axes.xaxis)
    axes.set(xlabel=across, ylabel=label, ylim=(min(0, axes.get_ylim()[0]), largest / size * 1.1 or None))
