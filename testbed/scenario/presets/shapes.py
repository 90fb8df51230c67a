"""Star, line, ring, mesh and tree."""

from collections.abc import Iterable, Mapping
from itertools import combinations, pairwise
from typing import Annotated

from solvers.net.addresses import MAX_SITES
from testbed.scenario.keys.network import SiteSection
from testbed.scenario.keys.values import whole_number
from testbed.scenario.presets.base import MAX_FULL_MESH, OneGateway, numbered
from testbed.wording import BadKeyError


class Star(OneGateway):
    """Sites around a plain router."""

    #: The sites around a star's hub.
    sites: Annotated[int, whole_number(1, MAX_SITES - 2)] = 4

    def names(self) -> list[str]:
        return ["hub", *numbered(self.sites)]

    def pairs(self, names: list[str]) -> Iterable[tuple[str, str]]:
        return (("hub", name) for name in names[1:])

    def site_defaults(self) -> Mapping[str, SiteSection]:
        return {"hub": SiteSection.model_validate({"capacity": 0, "weight": 0})}


class Line(OneGateway):
    #: The sites of a line, ring or mesh.
    sites: Annotated[int, whole_number(1, MAX_SITES - 1)] = 4

    def names(self) -> list[str]:
        return numbered(self.sites)

    def pairs(self, names: list[str]) -> Iterable[tuple[str, str]]:
        return pairwise(names)


class Ring(Line):
    sites: Annotated[int, whole_number(3, MAX_SITES - 1)] = 4

    def pairs(self, names: list[str]) -> Iterable[tuple[str, str]]:
        return pairwise([*names, names[0]])


class Mesh(Line):
    """Every pair of sites is joined or, given `columns`, the neighbours in a grid."""

    #: Makes a mesh a grid of this width, in place of joining every pair.
    columns: Annotated[int, whole_number(1, MAX_SITES)] | None = None

    def pairs(self, names: list[str]) -> Iterable[tuple[str, str]]:
        if self.columns is None:
            return combinations(names, 2)
        across = (pair for index, pair in enumerate(pairwise(names), start=1) if index % self.columns)
        return sorted([*across, *zip(names, names[self.columns :], strict=False)], key=_number_of_head)

    def check_size(self) -> None:
        if self.columns is None and self.sites > MAX_FULL_MESH:
            fix = f"Use at most {MAX_FULL_MESH} sites, or set network.columns for a grid."
            links = self.sites * (self.sites - 1) // 2
            raise BadKeyError(("sites",), f"joining every pair would take {links:,} links. {fix}")


class Tree(OneGateway):
    """`depth` levels of sites, numbered level by level. Only the leaves have viewers."""

    #: The children of each inner site of a tree.
    fanout: Annotated[int, whole_number(1, MAX_SITES)] = 2
    #: Its levels. Only the leaves have viewers.
    depth: Annotated[int, whole_number(1, MAX_SITES - 1)] = 3

    def names(self) -> list[str]:
        return numbered(self._sites_in(self.depth))

    def pairs(self, names: list[str]) -> Iterable[tuple[str, str]]:
        return ((names[index // self.fanout], name) for index, name in enumerate(names[1:]))

    def site_defaults(self) -> Mapping[str, SiteSection]:
        return dict.fromkeys(numbered(self._sites_in(self.depth - 1)), SiteSection(weight=0))

    def check_size(self) -> None:
        if self._sites_in(self.depth) >= MAX_SITES:
            raise BadKeyError(
                ("depth",),
                f"with a fanout of {self.fanout:,}, this makes more than {MAX_SITES:,} sites. Lower either.",
            )

    def _sites_in(self, levels: int) -> int:
        return levels if self.fanout == 1 else int(self.fanout**levels - 1) // (self.fanout - 1)


def _number_of_head(pair: tuple[str, str]) -> int:
    return int(pair[1][1:])
