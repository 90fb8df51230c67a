"""The hierarchy of Dai et al."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations, pairwise
from typing import Annotated, Literal

from pydantic import Field

from solvers.net.addresses import MAX_SITES
from testbed.scenario.keys.network import (
    LinkSection,
    LinkSettings,
    SiteSection,
)
from testbed.scenario.keys.values import Storage, whole_number
from testbed.scenario.presets.base import MAX_FULL_MESH, Preset, like_links, numbered
from testbed.wording import BadKeyError

MAX_GROUP_LINKS = 100_000


class Hierarchy(Preset):
    """The three levels of Dai et al., of which the origin is the top. Only the bottom has viewers."""

    #: A hierarchy's middle sites, each linked to the origin.
    middle: Annotated[int, whole_number(1, MAX_SITES)] = 4
    #: The bottom sites beneath each, which have the viewers.
    fanout: Annotated[int, whole_number(1, MAX_SITES)] = 4
    #: How the middle sites are joined.
    siblings: Literal["ring", "mesh", "none"] = "ring"
    #: Bottom sites form groups of this many, with a link between every pair.
    group_size: Annotated[int, whole_number(1, MAX_SITES)] = 1
    #: Storage at each middle site, if not `caches.capacity`.
    middle_capacity_bytes: Storage | None = Field(default=None, alias="middle_capacity")
    #: Link keys for the links between middle sites.
    sibling_link: LinkSettings
    #: Link keys for the links down to bottom sites.
    bottom_link: LinkSettings
    #: Link keys for the links within groups.
    group_link: LinkSettings

    def names(self) -> list[str]:
        return [*self._middle(), *self._bottom()]

    def make_links(self) -> Sequence[LinkSection]:
        middle, bottom = self._middle(), self._bottom()
        down = ((middle[index // self.fanout], name) for index, name in enumerate(bottom))
        return [
            *like_links(self.origin_link, ((self.origin, name) for name in middle)),
            *like_links(self.bottom_link, down),
            *like_links(self.sibling_link, self._sibling_pairs(middle)),
            *like_links(
                self.group_link, (pair for group in self._groups() for pair in combinations(group, 2))
            ),
        ]

    def site_defaults(self) -> Mapping[str, SiteSection]:
        upper = SiteSection(weight=0).model_copy(update={"capacity_bytes": self.middle_capacity_bytes})
        defaults = dict.fromkeys(self._middle(), upper)
        for number, group in enumerate(self._groups(), start=1):
            defaults |= dict.fromkeys(group, SiteSection(group=f"g{number}"))
        return defaults

    def check_size(self) -> None:
        if self.middle * (1 + self.fanout) >= MAX_SITES:
            fault = f"with {self.middle:,} middle sites, this makes more than {MAX_SITES:,} sites"
            raise BadKeyError(("fanout",), f"{fault}. Lower either.")
        if self.siblings == "mesh" and self.middle > MAX_FULL_MESH:
            fix = 'Lower network.middle, or write "ring".'
            raise BadKeyError(("siblings",), f"a mesh may have at most {MAX_FULL_MESH} sites. {fix}")
        if self.group_size > self.fanout:
            fix = f"Use at most {self.fanout:,}, or raise network.fanout."
            raise BadKeyError(("group_size",), f"a group lies beneath one middle site. {fix}")
        if sum(len(group) * (len(group) - 1) // 2 for group in self._groups()) > MAX_GROUP_LINKS:
            fault = f"the groups would take more than {MAX_GROUP_LINKS:,} links"
            raise BadKeyError(("group_size",), f"{fault}. Lower it.")

    def _middle(self) -> list[str]:
        return numbered(self.middle, "m")

    def _bottom(self) -> list[str]:
        return numbered(self.middle * self.fanout, "b")

    def _sibling_pairs(self, middle: list[str]) -> Iterable[tuple[str, str]]:
        if self.siblings == "none":
            return []
        if self.siblings == "mesh" or len(middle) < 3:
            return combinations(middle, 2)
        return pairwise([*middle, middle[0]])

    def _groups(self) -> list[list[str]]:
        """A site that is left over on its own is in no group."""
        families = _chunks(self._bottom(), self.fanout)
        return [group for family in families for group in _chunks(family, self.group_size) if len(group) > 1]


def _chunks(names: list[str], size: int) -> list[list[str]]:
    return [names[first : first + size] for first in range(0, len(names), size)]
