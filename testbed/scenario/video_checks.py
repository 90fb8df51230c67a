"""The rules that span the keys for videos and viewers. Each raises BadKeyError."""

from solvers.registry import BITRATE_RULES
from solvers.viewer.audience import LOGGED
from testbed.scenario.keys.strategy import FROM_A_PLUGIN
from testbed.scenario.keys.viewers import ViewersSection
from testbed.scenario.model import Scenario, TraceWorkload
from testbed.wording import BadKeyError, Key, shown, suggestion

#: By key of the catalogue, those that it takes the place of.
_REPLACES = {
    "folder": ("manifest", "duration", "segment", "ladder"),
    "manifest": ("size", "segment", "ladder"),
    "duration": ("size",),
}


def check_video(scenario: Scenario) -> None:
    written = scenario.catalogue.model_dump(by_alias=True, exclude_none=True).keys()
    for key, replaced in _REPLACES.items():
        if key in written and (other := next((each for each in replaced if each in written), None)):
            raise BadKeyError(
                ("catalogue", other), f"catalogue.{key} takes the place of this. Remove one of the two."
            )
    if "ladder" in written and "segment" not in written:
        raise BadKeyError(("catalogue", "ladder"), 'players switch between segments. Add segment = "4s".')
    if (abr := scenario.player.abr) is not None:
        if abr not in (names := [*BITRATE_RULES.names(), LOGGED]):
            fix = suggestion(abr, names)
            raise BadKeyError(("player", "abr"), f"{shown(abr)} is not a bitrate rule. {fix} {FROM_A_PLUGIN}")
        if not written & {"segment", "manifest", "folder"} and not isinstance(
            scenario.workload, TraceWorkload
        ):
            raise BadKeyError(
                ("player", "abr"), "plain files have one bitrate. Add catalogue.segment and a ladder."
            )
    shared = scenario.viewers or ViewersSection()
    _check_viewers(("viewers",), shared)
    for name, site in scenario.sites.items():
        if site.viewers:
            _check_viewers(("sites", name, "viewers"), shared.under(site.viewers))


def _check_viewers(key: Key, viewers: ViewersSection) -> None:
    if (access := viewers.access) and not (access.rate_bps or access.trace):
        raise BadKeyError(
            (*key, "access"), 'a link needs a rate or a trace. Add one, such as rate = "20Mbit".'
        )
