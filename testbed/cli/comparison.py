"""The start that all commands on a scenario share. Every mistake is found before anything runs."""

from pathlib import Path

from testbed.cli import terminal
from testbed.experiment import build_experiment, choose_strategy
from testbed.results import folders
from testbed.scenario import load_scenario


class Comparison:
    """One experiment, and the strategies to try on it."""

    def __init__(self, scenario: Path, strategies: list[str], overrides: list[str]) -> None:
        self._scenario = scenario
        self.experiment = build_experiment(load_scenario(scenario, overrides))
        names: list[str | None] = [*dict.fromkeys(strategies)]
        self.choices = [choose_strategy(self.experiment, name) for name in names or [None]]
        for note in self.experiment.notes:
            terminal.tell(note)

    def reserve(self, out: Path | None, overwrite: bool) -> Path:
        """The folder in which each strategy now has its own."""
        out = out or folders.new_output_folder(self._scenario)
        folders.reserve(out, [choice.name for choice in self.choices], overwrite)
        return out
