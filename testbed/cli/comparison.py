"""The start that all commands on a scenario share. Every mistake is found before anything runs."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

from testbed.cli import terminal
from testbed.cli.report import reporting
from testbed.experiment import Choice, Experiment, build_experiment
from testbed.modes import Mode, checked_choices, notes_on
from testbed.plugins import load_plugins
from testbed.progress import Progress
from testbed.results import folders
from testbed.scenario.load import read_draft
from testbed.workload import build_workload

Job: TypeAlias = Callable[[Experiment, Choice, Path, Progress], dict[str, Any]]


class Comparison:
    """One experiment, and the strategies to try on it. `mode` is None if its requests are not used."""

    def __init__(
        self,
        mode: Mode | None,
        scenario: Path,
        strategies: list[str],
        overrides: list[str],
        plugins: Sequence[Path],
    ) -> None:
        load_plugins(plugins)
        self._scenario = scenario
        self.draft = read_draft(scenario, overrides)
        self.experiment = build_experiment(
            self.draft.scenario(), partial(build_workload, stays_up=mode is None)
        )
        self.choices = checked_choices(mode, self.experiment, strategies)
        self._told = notes_on(mode, self.experiment, self.choices)
        for note in self._told:
            terminal.tell(note)

    @contextmanager
    def writing(self, out: Path | None, overwrite: bool, no_report: bool) -> Iterator[Path]:
        """The folder in which each strategy now has its own. The report is written there afterwards."""
        out, names = out or folders.new_output_folder(self._scenario), [each.name for each in self.choices]
        with folders.reserve(out, names, overwrite), reporting(out, names, no_report):
            yield out

    def tell_new_notes(self, document: dict[str, Any]) -> None:
        for note in document["notes"]:
            if note not in self._told:
                terminal.tell(note)

    def replay(self, job: Job, out: Path | None, overwrite: bool, as_json: bool, no_report: bool) -> bool:
        """Give each strategy to `job`, show the summaries, and say whether all are valid."""
        summaries = []
        with self.writing(out, overwrite, no_report) as folder:
            for choice in self.choices:
                with terminal.progress_bar(choice.name, len(self.experiment.requests)) as progress:
                    summaries.append(job(self.experiment, choice, folder / choice.name, progress))
                self.tell_new_notes(summaries[-1])
            terminal.show_summaries(summaries, folder, as_json)
        return all(summary["valid"] for summary in summaries)
