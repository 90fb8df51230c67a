"""The scenario as a result folder stores it."""

import tomli_w

from solvers.strategy import PlannedStrategy
from testbed.scenario.keys.strategy import options_of, strategy_class
from testbed.scenario.keys.workload import UsersWorkload
from testbed.scenario.model import Scenario
from testbed.scenario.sites import site_weights
from testbed.wording import BadKeyError


def resolved_toml(scenario: Scenario, strategy_name: str) -> str:
    """A scenario file for the same experiment from any folder, with overrides and defaults written out."""
    try:
        strategy = strategy_class(strategy_name)
    except BadKeyError as error:
        raise scenario.error(error.key, str(error)) from None
    if isinstance(workload := scenario.workload, UsersWorkload):
        users = workload.user_count(sum(weight > 0 for weight in site_weights(scenario).values()))
        scenario = scenario.model_copy(update={"workload": workload.model_copy(update={"users": users})})
    tables = scenario.model_dump(by_alias=True, exclude_none=True)
    section = tables["strategy"]
    del section["name"]
    if issubclass(strategy, PlannedStrategy):
        section.setdefault("demand", scenario.demand)
        section.setdefault("spare_room", scenario.spare_room)
    for key, option in options_of(strategy).items():
        if (default := option.written_default()) is not None:
            section.setdefault(key, default)
    tables["strategy"] = {"name": strategy_name, **dict(sorted(section.items()))}
    return tomli_w.dumps({key: value for key, value in tables.items() if value != {}})
