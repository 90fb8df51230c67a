"""Networks that a scenario asks for by name. A new one is a subclass of Preset and an entry in PRESETS."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations, pairwise
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from testbed.scenario.network_keys import (
    MAX_SITES,
    LinkSection,
    LinkSettings,
    ListedNetwork,
    NetworkSection,
    SiteSection,
)
from testbed.scenario.section import Section
from testbed.scenario.values import Size, whole_number
from testbed.scenario.wording import BadKeyError, shown, suggestion

MAX_FULL_MESH = 300
MAX_GROUP_LINKS = 100_000


class _Named(Section):
    preset: str


class Preset(LinkSettings, NetworkSection, _Named):
    """The link keys hold for every link, except where a table whose name ends in `_link` has its own."""

    #: The values of link keys that a scenario leaves out, as it would write them.
    link_defaults: ClassVar[Mapping[str, object]] = {"rate": "100Mbit"}

    origin_link: LinkSettings

    @abstractmethod
    def names(self) -> list[str]:
        """Every site but the origin."""

    def check_size(self) -> None:
        """Raises BadKeyError if the keys together ask for too large a network."""

    @model_validator(mode="before")
    @classmethod
    def _fill_in_links(cls, table: dict[str, Any]) -> dict[str, Any]:
        table = {**cls.link_defaults, **table}
        for name in cls.model_fields:
            if name.endswith("_link") and isinstance(own := table.get(name, {}), dict):
                shared = {key: table[key] for key in LinkSettings.written_keys() if key in table}
                if "rate" in own:
                    shared.pop("reverse_rate", None)
                table[name] = shared | own
        return table

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.check_size()
        if self.origin in self.names():
            mend = "Give the origin another name."
            raise BadKeyError(("origin",), f"{shown(self.origin)} is one of the preset's own sites. {mend}")
        return self


class OneGateway(Preset):
    """Sites that are joined by like links, with one more link from the origin to the first of them."""

    @abstractmethod
    def pairs(self, names: list[str]) -> Iterable[tuple[str, str]]:
        """The ends of each link. `rate` is from the first to the second."""

    def make_links(self) -> Sequence[LinkSection]:
        names = self.names()
        return [*_links(self.origin_link, [(self.origin, names[0])]), *_links(self, self.pairs(names))]


class Star(OneGateway):
    """Sites around a plain router."""

    sites: Annotated[int, whole_number(1, MAX_SITES - 2)] = 4

    def names(self) -> list[str]:
        return ["hub", *_numbered(self.sites)]

    def pairs(self, names: list[str]) -> Iterable[tuple[str, str]]:
        return (("hub", name) for name in names[1:])

    def site_defaults(self) -> Mapping[str, SiteSection]:
        return {"hub": SiteSection.model_validate({"capacity": 0, "weight": 0})}


class Line(OneGateway):
    sites: Annotated[int, whole_number(1, MAX_SITES - 1)] = 4

    def names(self) -> list[str]:
        return _numbered(self.sites)

    def pairs(self, names: list[str]) -> Iterable[tuple[str, str]]:
        return pairwise(names)


class Ring(Line):
    sites: Annotated[int, whole_number(3, MAX_SITES - 1)] = 4

    def pairs(self, names: list[str]) -> Iterable[tuple[str, str]]:
        return pairwise([*names, names[0]])


class Mesh(Line):
    """Every pair of sites is joined or, given `columns`, the neighbours in a grid."""

    columns: Annotated[int, whole_number(1, MAX_SITES)] | None = None

    def pairs(self, names: list[str]) -> Iterable[tuple[str, str]]:
        if self.columns is None:
            return combinations(names, 2)
        across = (pair for index, pair in enumerate(pairwise(names), start=1) if index % self.columns)
        return sorted([*across, *zip(names, names[self.columns :], strict=False)], key=_number_of_head)

    def check_size(self) -> None:
        if self.columns is None and self.sites > MAX_FULL_MESH:
            mend = f"Use at most {MAX_FULL_MESH} sites, or set network.columns for a grid."
            links = self.sites * (self.sites - 1) // 2
            raise BadKeyError(("sites",), f"joining every pair would take {links:,} links. {mend}")


class Tree(OneGateway):
    """`depth` levels of sites, numbered level by level. Only the leaves have viewers."""

    fanout: Annotated[int, whole_number(1, MAX_SITES)] = 2
    depth: Annotated[int, whole_number(1, MAX_SITES - 1)] = 3

    def names(self) -> list[str]:
        return _numbered(self._sites_in(self.depth))

    def pairs(self, names: list[str]) -> Iterable[tuple[str, str]]:
        return ((names[index // self.fanout], name) for index, name in enumerate(names[1:]))

    def site_defaults(self) -> Mapping[str, SiteSection]:
        return dict.fromkeys(_numbered(self._sites_in(self.depth - 1)), SiteSection(weight=0))

    def check_size(self) -> None:
        if self._sites_in(self.depth) >= MAX_SITES:
            raise BadKeyError(
                ("depth",),
                f"with a fanout of {self.fanout:,}, this makes more than {MAX_SITES:,} sites. Lower either.",
            )

    def _sites_in(self, levels: int) -> int:
        return levels if self.fanout == 1 else int(self.fanout**levels - 1) // (self.fanout - 1)


class Hierarchy(Preset):
    """The three levels of Dai et al., of which the origin is the top. Only the bottom has viewers."""

    middle: Annotated[int, whole_number(1, MAX_SITES)] = 4
    fanout: Annotated[int, whole_number(1, MAX_SITES)] = 4
    siblings: Literal["ring", "mesh", "none"] = "ring"
    group_size: Annotated[int, whole_number(1, MAX_SITES)] = 1
    middle_capacity_bytes: Size | None = Field(default=None, alias="middle_capacity")
    sibling_link: LinkSettings
    bottom_link: LinkSettings
    group_link: LinkSettings

    def names(self) -> list[str]:
        return [*self._middle(), *self._bottom()]

    def make_links(self) -> Sequence[LinkSection]:
        middle, bottom = self._middle(), self._bottom()
        down = ((middle[index // self.fanout], name) for index, name in enumerate(bottom))
        return [
            *_links(self.origin_link, ((self.origin, name) for name in middle)),
            *_links(self.bottom_link, down),
            *_links(self.sibling_link, self._sibling_pairs(middle)),
            *_links(self.group_link, (pair for group in self._groups() for pair in combinations(group, 2))),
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
            mend = 'Lower network.middle, or write "ring".'
            raise BadKeyError(("siblings",), f"a mesh may have at most {MAX_FULL_MESH} sites. {mend}")
        if self.group_size > self.fanout:
            mend = f"Use at most {self.fanout:,}, or raise network.fanout."
            raise BadKeyError(("group_size",), f"a group lies beneath one middle site. {mend}")
        if sum(len(group) * (len(group) - 1) // 2 for group in self._groups()) > MAX_GROUP_LINKS:
            fault = f"the groups would take more than {MAX_GROUP_LINKS:,} links"
            raise BadKeyError(("group_size",), f"{fault}. Lower it.")

    def _middle(self) -> list[str]:
        return _numbered(self.middle, "m")

    def _bottom(self) -> list[str]:
        return _numbered(self.middle * self.fanout, "b")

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


PRESETS: dict[str, type[Preset]] = {
    "star": Star,
    "line": Line,
    "ring": Ring,
    "tree": Tree,
    "mesh": Mesh,
    "hierarchy": Hierarchy,
}


def network_class(table: object) -> type[NetworkSection]:
    """The class that reads this `[network]` table. Refuses a key that is for another kind of network."""
    if not isinstance(table, dict):
        return ListedNetwork
    chosen: type[NetworkSection] = ListedNetwork
    if "preset" in table:
        name = table["preset"]
        if not isinstance(name, str) or name not in PRESETS:
            raise BadKeyError(("preset",), f"{shown(name)} is not a preset. {suggestion(str(name), PRESETS)}")
        chosen = PRESETS[name]
    for key in table:
        if key not in chosen.written_keys():
            _refuse_foreign_key(key, listed=chosen is ListedNetwork)
    return chosen


def _refuse_foreign_key(key: str, listed: bool) -> None:
    if key == "links":
        raise BadKeyError((key,), "a preset makes its own links. Remove network.links or network.preset.")
    if takers := [shown(name) for name, preset in PRESETS.items() if key in preset.written_keys()]:
        mend = "Remove it, or change network.preset."
        if listed:
            on_links = key in LinkSettings.written_keys()
            mend = "Write it on each link, or use a preset." if on_links else "Remove it, or use a preset."
        raise BadKeyError((key,), f"applies only to preset = {' or '.join(takers)}. {mend}")


def _links(settings: LinkSettings, pairs: Iterable[tuple[str, str]]) -> list[LinkSection]:
    values = {field: getattr(settings, field) for field in LinkSettings.model_fields}
    like = LinkSection.model_construct(tail="", head="", **values)
    return [like.model_copy(update={"tail": tail, "head": head}) for tail, head in pairs]


def _numbered(count: int, prefix: str = "s") -> list[str]:
    return [f"{prefix}{number}" for number in range(1, count + 1)]


def _chunks(names: list[str], size: int) -> list[list[str]]:
    return [names[first : first + size] for first in range(0, len(names), size)]


def _number_of_head(pair: tuple[str, str]) -> int:
    return int(pair[1][1:])
