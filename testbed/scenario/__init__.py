"""The scenario file: its keys, its units, and how it is read and stored."""

from testbed.scenario.load import load_scenario
from testbed.scenario.model import Scenario
from testbed.scenario.resolved import resolved_toml

__all__ = ["Scenario", "load_scenario", "resolved_toml"]
