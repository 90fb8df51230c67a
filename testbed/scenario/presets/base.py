"""What every preset shares."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar, Self

from pydantic import model_validator

from testbed.scenario.keys.network import (
    LinkSection,
    LinkSettings,
    NetworkSection,
)
from testbed.scenario.keys.section import Section
from testbed.wording import BadKeyError, shown

MAX_FULL_MESH = 300


class _Named(Section):
    #: `"star"`, `"line"`, `"ring"`, `"mesh"`, `"tree"`, `"hierarchy"`, or a home: `"dagger"`, `"kyte"`,
    #: `"string"` or `"household"`. Link keys in `[network]` then hold for every link.
    preset: str


class Preset(LinkSettings, NetworkSection, _Named):
    """The link keys hold for every link, except where a table whose name ends in `_link` has its own."""

    #: The values of link keys that a scenario leaves out, as it would write them.
    link_defaults: ClassVar[Mapping[str, object]] = {"rate": "100Mbit"}

    #: Link keys for the origin's link alone.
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
            fix = "Give the origin another name."
            raise BadKeyError(("origin",), f"{shown(self.origin)} is one of the preset's own sites. {fix}")
        return self


class OneGateway(Preset):
    """Sites that are joined by like links, with one more link from the origin to the first of them."""

    @abstractmethod
    def pairs(self, names: list[str]) -> Iterable[tuple[str, str]]:
        """The ends of each link. `rate` is from the first to the second."""

    def make_links(self) -> Sequence[LinkSection]:
        names = self.names()
        return [
            *like_links(self.origin_link, [(self.origin, names[0])]),
            *like_links(self, self.pairs(names)),
        ]


def like_links(settings: LinkSettings, pairs: Iterable[tuple[str, str]]) -> list[LinkSection]:
    values = {field: getattr(settings, field) for field in LinkSettings.model_fields}
    like = LinkSection.model_construct(tail="", head="", **values)
    return [like.model_copy(update={"tail": tail, "head": head}) for tail, head in pairs]


def numbered(count: int, prefix: str = "s") -> list[str]:
    return [f"{prefix}{number}" for number in range(1, count + 1)]
