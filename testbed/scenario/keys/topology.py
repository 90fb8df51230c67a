"""A network that comes from a topology file, or from topohub."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from statistics import median_high
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from solvers.net.addresses import MAX_SITES
from testbed.errors import InputError
from testbed.scenario.keys.network import LinkSection, LinkSettings, NetworkSection, SiteSection
from testbed.scenario.keys.values import Duration, File, Rate, Text, number
from testbed.units import MAX_RATE_BPS, format_duration, format_rate
from testbed.wording import BadKeyError, listed, shown, suggestion

# The readers use this package's units, and NetworkX, so they are imported when a scenario needs them.
if TYPE_CHECKING:
    from testbed.topologies import Topology

#: For a file with no rate at all. The presets have the same.
USUAL_RATE_BPS = 100e6


def _count_or_names(value: object) -> object:
    if type(value) is int and 0 <= value <= MAX_SITES:
        return value
    if isinstance(value, list) and all(isinstance(name, str) for name in value):
        return value
    raise ValueError(
        f'{shown(value)} is not allowed. Write a count, or names in quotes such as ["NL", "UK"].'
    )


class TopologyNetwork(NetworkSection):
    """The origin is one of the file's sites, unless `origin_at` or `origin_link` attaches a new one."""

    #: A topology file.
    file: File | None = None
    #: A name in the topohub package, such as `"sndlib/polska"`, in place of a file.
    topohub: Text | None = None
    #: How sites are ranked, in hops.
    choose_by: Literal["degree", "betweenness", "closeness"] = "degree"
    #: Whether sites that the Topology Zoo marks as other networks are kept, as they are by default.
    external: Literal["keep", "drop"] | None = None
    #: Attach a new origin to this site, which then keeps its cache and viewers.
    origin_at: Text | None = None
    #: The new origin's link. By default it is as fast as any, with no delay.
    origin_link: LinkSettings | None = None
    #: The sites that `[caches]` applies to: names, or a count from the top of the ranking.
    cache_sites: Annotated[int | tuple[str, ...], BeforeValidator(_count_or_names)] | None = None
    #: For links with no rate. The default is the file's median, or 100 Mbit/s.
    default_rate_bps: Rate | None = Field(default=None, alias="default_rate")
    #: For links with no delay, length or coordinates. The default is the file's median.
    default_delay_s: Duration | None = Field(default=None, alias="default_delay")
    #: Multiplies every rate but that of `origin_link`.
    rate_scale: Annotated[float, number(1e-9, 1e9)] = 1.0
    #: Replaces the rate of every link.
    rate_bps: Rate | None = Field(default=None, alias="rate")
    #: Replaces the delay of every link.
    delay_s: Duration | None = Field(default=None, alias="delay")
    #: Replaces the loss of every link.
    loss: Annotated[float, number(0, 0.99)] | None = None

    @cached_property
    def topology(self) -> "Topology":
        from testbed.topologies import read_topohub, read_topology

        try:
            return (
                read_topology(self.file, self.external != "drop")
                if self.file
                else read_topohub(self.topohub or "")
            )
        except InputError as error:
            raise BadKeyError(("file" if self.file else "topohub",), str(error)) from None

    def make_links(self) -> Sequence[LinkSection]:
        links = [
            LinkSection.model_construct(
                tail=edge.tail,
                head=edge.head,
                rate_bps=self._rate_of(edge.rates_bps),
                reverse_rate_bps=self._rate_of(edge.reverse_rates_bps),
                delay_s=next(s for s in (self.delay_s, edge.delay_s, self._usual_delay_s) if s is not None),
                loss=edge.loss if self.loss is None else self.loss,
            )
            for edge in self.topology.edges
        ]
        if self.origin_at is not None:
            fastest_bps = max(max(link.rate_bps, link.reverse_rate_bps) for link in links)
            values = dict(self.origin_link or {"rate_bps": fastest_bps, "reverse_rate_bps": fastest_bps})
            links.append(LinkSection.model_construct(None, tail=self.origin, head=self.origin_at, **values))
        return links

    def site_defaults(self) -> Mapping[str, SiteSection]:
        """A switch has no viewers, and no cache unless it is named."""
        caching, routers = set(self._caching), self.topology.routers
        return {
            name: SiteSection.model_construct(
                capacity_bytes=None if name in caching else 0, weight=0.0 if name in routers else None
            )
            for name in self.topology.sites
            if name not in caching or name in routers
        }

    def positions(self) -> Mapping[str, tuple[float, float]]:
        return self.topology.positions

    def notes(self) -> list[str]:
        source = self.file.name if self.file else self.topohub
        return [
            f"{source}: {note}" for note in (*self.topology.notes, *self._link_notes(), *self._site_notes())
        ]

    @model_validator(mode="after")
    def _choose_sites(self) -> Self:
        """The choice of origin goes into its key, which the rest of the scenario reads and stores."""
        if self.file and self.topohub:
            raise BadKeyError(("topohub",), "a network has one source. Remove this key or network.file.")
        if self.rate_bps and self.rate_scale != 1:
            raise BadKeyError(("rate_scale",), "network.rate already sets every link. Remove one of the two.")
        attached = self.origin_at is not None or self.origin_link is not None
        key = "origin_at" if attached else "origin"
        first = self._ranking[0]
        if key not in self.model_fields_set:
            self.__dict__[key] = first
        self._require_sites(key, [getattr(self, key)])
        if attached and self.origin in self.topology.sites:
            fix = "Write that as network.origin_at, and give the new origin another name."
            raise BadKeyError(("origin",), f"{shown(self.origin)} is one of the topology's own sites. {fix}")
        if isinstance(self.cache_sites, tuple):
            if self.origin in self.cache_sites:
                fix = "Name another network.origin, or attach it with network.origin_at."
                raise BadKeyError(("cache_sites",), f"{shown(self.origin)} is the origin. {fix}")
            self._require_sites("cache_sites", self.cache_sites)
        elif self.cache_sites and self.cache_sites > len(self._caching):
            fix = f"Write at most {len(self._caching):,}."
            raise BadKeyError(("cache_sites",), f"there are not so many sites that can have a cache. {fix}")
        return self

    def _require_sites(self, key: str, names: Iterable[str]) -> None:
        sites = dict.fromkeys(self.topology.sites)
        for name in names:
            if name not in sites:
                fault = f"{shown(name)} is not a site in the topology's largest connected part."
                raise BadKeyError((key,), f"{fault} {suggestion(name, sites)}")

    @cached_property
    def _ranking(self) -> list[str]:
        """Switches come last."""
        from testbed.topologies import ranked

        topology = self.topology
        try:
            return sorted(ranked(topology, self.choose_by), key=lambda name: name in topology.routers)
        except ValueError as error:
            raise BadKeyError(("choose_by",), str(error)) from None

    @cached_property
    def _caching(self) -> Sequence[str]:
        if isinstance(self.cache_sites, tuple):
            return self.cache_sites
        able = [name for name in self._ranking if name != self.origin and name not in self.topology.routers]
        return able[: self.cache_sites]

    @cached_property
    def _usual_rate_bps(self) -> float:
        known = [
            rate for edge in self.topology.edges for rate in edge.rates_bps + edge.reverse_rates_bps if rate
        ]
        return self.default_rate_bps or median_high(known or [USUAL_RATE_BPS])

    @cached_property
    def _usual_delay_s(self) -> float:
        known = [edge.delay_s for edge in self.topology.edges if edge.delay_s is not None]
        return median_high(known or [0.0]) if self.default_delay_s is None else self.default_delay_s

    def _rate_of(self, parallel_bps: Iterable[float | None]) -> float:
        total_bps = sum(rate_bps or self._usual_rate_bps for rate_bps in parallel_bps)
        return self.rate_bps or min(max(total_bps * self.rate_scale, 1.0), MAX_RATE_BPS)

    def _link_notes(self) -> Iterable[str]:
        edges = self.topology.edges
        no_rate = sum(None in edge.rates_bps + edge.reverse_rates_bps for edge in edges)
        no_delay = sum(edge.delay_s is None for edge in edges)
        for what, missing, taken, written, for_all in (
            ("rate", no_rate, format_rate(self._usual_rate_bps), self.default_rate_bps, self.rate_bps),
            ("delay", no_delay, format_duration(self._usual_delay_s), self.default_delay_s, self.delay_s),
        ):
            if for_all is not None:
                yield f"network.{what} replaces the {what} of every link."
            elif missing:
                median = ", the median of the rest" if written is None and missing < len(edges) else ""
                fix = f" Set network.default_{what} to change that." if written is None else ""
                yield f"No {what} for {missing:,} of {len(edges):,} links: took {taken}{median}.{fix}"
        if self.rate_scale != 1:
            yield f"network.rate_scale then multiplies every rate by {self.rate_scale:g}."

    def _site_notes(self) -> Iterable[str]:
        site = self.origin_at or self.origin
        first = f", the first by {self.choose_by}" if site == self._ranking[0] else ""
        if self.origin_at is None:
            fix = (
                " Set network.origin to choose another, or network.origin_at to attach one." if first else ""
            )
            yield f"The origin is {shown(site)}{first}, so that site has no cache and no viewers.{fix}"
        else:
            rate = format_rate(self.all_links[-1].rate_bps)
            yield f"The origin is a new site, joined at {rate} to {shown(site)}{first}."
        if isinstance(self.cache_sites, int) and self.cache_sites:
            yield f"The caching sites, by {self.choose_by}, are {listed(self._caching)}."
        if routers := [name for name in self.topology.sites if name in self.topology.routers]:
            yield f"Switches have no viewers, and no cache unless they are named: {listed(routers)}."
