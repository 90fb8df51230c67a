"""The rules that span the keys for videos and viewers. Each raises BadKeyError."""

from solvers.registry import BITRATE_RULES
from solvers.viewer.audience import LOGGED
from testbed.scenario.keys.strategy import FROM_A_PLUGIN
from testbed.scenario.keys.viewers import MAX_CLASSES, ClassPlayerSection, ViewersSection
from testbed.scenario.keys.workload import TraceWorkload
from testbed.scenario.model import PlayerSection, Scenario
from testbed.wording import BadKeyError, Key, shown, suggestion

ONE_BITRATE = "plain files have one bitrate. Add catalogue.segment and a ladder."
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
    if "live" in written and not written & {"segment", "manifest", "folder"}:
        raise BadKeyError(("catalogue", "live"), 'a channel is made of segments. Add segment = "4s".')
    may_have_segments = written & {"segment", "manifest", "folder"} or isinstance(
        scenario.workload, TraceWorkload
    )
    _check_player(("player",), scenario.player, bool(may_have_segments))
    for viewers, sites in scenario.viewer_groups:
        own = scenario.site_settings.get(name := scenario.network.site_names[sites[0]])
        table: Key = ("sites", name, "viewers") if own and own.viewers else ("viewers",)
        _check_viewers(table, viewers, bool(may_have_segments))


def _check_player(key: Key, player: PlayerSection | ClassPlayerSection, may_have_segments: bool) -> None:
    if player.abr is not None and player.abr not in (names := [*BITRATE_RULES.names(), LOGGED]):
        fix = suggestion(player.abr, names)
        raise BadKeyError((*key, "abr"), f"{shown(player.abr)} is not a bitrate rule. {fix} {FROM_A_PLUGIN}")
    if not may_have_segments and (player.abr or player.max_bitrate_bps):
        raise BadKeyError((*key, "abr" if player.abr else "max_bitrate"), ONE_BITRATE)


def _check_viewers(key: Key, viewers: ViewersSection, may_have_segments: bool) -> None:
    classes = viewers.classes or {}
    if len(classes) > MAX_CLASSES:
        raise BadKeyError((*key, "classes"), f"there are {len(classes):,}. Use at most {MAX_CLASSES}.")
    for name in (name for name, each in classes.items() if each.share is None):
        raise BadKeyError((*key, "classes", name, "share"), "missing. Add it, such as share = 0.4.")
    if (total := sum(each.share or 0 for each in classes.values())) > 1 + 1e-6:
        raise BadKeyError(
            (*key, "classes"), f"their shares come to {total:.4g}. Lower them to 1 or less in all."
        )
    for name, keys in viewers.by_class().items():
        own = (*key, "classes", name) if name in classes else key
        if (access := keys.access) and not (access.rate_bps or access.trace):
            problem = 'a link needs a rate or a trace. Add one, such as rate = "20Mbit".'
            raise BadKeyError((*own, "access"), problem)
        if keys.player:
            _check_player((*own, "player"), keys.player, may_have_segments)
