"""The start that all commands on a scenario share. Every mistake is found before anything runs."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from testbed.cli import terminal
from testbed.cli.report import reporting
from testbed.experiment import Choice, Experiment, build_experiment
from testbed.modes import Mode, checked_choices, notes_on
from testbed.plugins import load_plugins
from testbed.progress import Progress
from testbed.results import folders
from testbed.scenario import load_scenario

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
        self.experiment = build_experiment(load_scenario(scenario, overrides))
        self.choices = checked_choices(mode, self.experiment, strategies)
        for note in notes_on(mode, self.experiment):
            terminal.tell(note)

    def reserve(self, out: Path | None, overwrite: bool) -> Path:
        """The folder in which each strategy now has its own."""
        out = out or folders.new_output_folder(self._scenario)
        folders.reserve(out, [choice.name for choice in self.choices], overwrite)
        return out

    def replay(self, job: Job, out: Path | None, overwrite: bool, as_json: bool, no_report: bool) -> bool:
        """Give each strategy to `job`, show the summaries, and say whether all are valid."""
        out = self.reserve(out, overwrite)
        summaries = []
        with reporting(out, [choice.name for choice in self.choices], no_report):
            for choice in self.choices:
                with terminal.progress_bar(choice.name, len(self.experiment.requests)) as progress:
                    summaries.append(job(self.experiment, choice, out / choice.name, progress))
            terminal.show_summaries(summaries, out, as_json)
        return all(summary["valid"] for summary in summaries)
