"""The keys that describe links and sites."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from solvers.net.tcp import CongestionControl, Tcp
from testbed.scenario.keys.section import Section
from testbed.scenario.keys.values import (
    Duration,
    Flag,
    PositiveDuration,
    PositiveSize,
    Rate,
    Size,
    Storage,
    Text,
    number,
)
from testbed.scenario.keys.viewers import ViewersSection

Radio = Literal["per-link", "shared"]
#: Money for each GB.
Price = Annotated[float, number(0, 1e12)]


class CacheSettings(Section):
    """None stands for a key that is not set."""

    #: Storage at a site: a size, or a share of the catalogue such as `"5%"`. With none, it has no cache.
    capacity_bytes: Storage | None = Field(default=None, alias="capacity")
    #: The rate at which a cache may send to other caches.
    peer_up_bps: Rate | None = Field(default=None, alias="peer_up")
    #: The rate at which it may receive from them.
    peer_down_bps: Rate | None = Field(default=None, alias="peer_down")
    #: A copy that was stored longer ago is a miss. Hits do not renew it, and plans do not foresee it.
    ttl_s: PositiveDuration | None = Field(default=None, alias="ttl")
    #: The bytes that a site may send free of charge in an epoch.
    upload_cap_bytes: Size | None = Field(default=None, alias="upload_cap")
    #: The bytes that it may receive so.
    download_cap_bytes: Size | None = Field(default=None, alias="download_cap")
    #: The price of each GB beyond `upload_cap`.
    upload_price: Price | None = None
    #: The price of each GB beyond `download_cap`.
    download_price: Price | None = None
    #: The server that is emulated: `"cachebed"` (the default), `"nginx"` or `"varnish"`.
    server: Text | None = None
    #: Lines for each proxying `location` of nginx, or to follow our VCL.
    server_config: str | None = None


class CachesSection(CacheSettings):
    #: Total storage, in place of each `capacity` that is not 0. It is split evenly, unless a strategy sizes
    #: the caches.
    budget_bytes: Storage | None = Field(default=None, alias="budget")
    #: A strategy that shares out the storage, for whichever strategy runs: `"greedy"`, `"igreedy"`,
    #: `"tree-optimal"` or `"joint"`. It knows the whole run's demand.
    sized_by: Text | None = None
    #: Store and fetch plain files in chunks of this size.
    chunk_bytes: PositiveSize | None = Field(default=None, alias="chunk")
    #: How long an idle connection to a peer or the origin is kept. With 0, each fetch opens one.
    keepalive_s: Duration = Field(default=Tcp.keepalive_s, alias="keepalive")


class SiteSection(CacheSettings):
    #: Site names, or patterns with `*`, `?` and `[1-5]`. The table then applies to all of those.
    match: tuple[Text, ...] | None = None
    #: The site's relative share of the viewers. The default is 1.
    weight: Annotated[float, number(0, 1e12)] | None = None
    #: A name that co-located sites share. Every pair of them needs a link.
    group: Text | None = None
    #: As `network.radio`, for this site alone.
    radio: Radio | None = None
    #: Overrides `[viewers]` at this site.
    viewers: ViewersSection | None = None


class LinkSettings(Section):
    #: Forwards, counting whole Ethernet frames. In a preset it is away from the origin, and 100 Mbit/s by
    #: default.
    rate_bps: Rate = Field(alias="rate")
    #: Backwards. The default is `rate`.
    reverse_rate_bps: Rate = Field(alias="reverse_rate")
    #: One way, in each direction.
    delay_s: Duration = Field(default=0.0, alias="delay")
    #: The share of packets lost in each direction.
    loss: Annotated[float, number(0, 0.99)] = 0.0

    @model_validator(mode="before")
    @classmethod
    def _default_reverse_rate(cls, table: Any) -> Any:
        if isinstance(table, dict) and "rate" in table:
            return {"reverse_rate": table["rate"], **table}
        return table


class _Ends(Section):
    #: The site at one end.
    tail: Text = Field(alias="from")
    #: The site at the other.
    head: Text = Field(alias="to")


class LinkSection(LinkSettings, _Ends):
    """A two-way link. `rate_bps` is from `tail` to `head`."""


class NetworkSection(Section):
    """A network, however it is written."""

    #: The site that holds every object. It has no cache and no viewers. In a topology file, the first in rank
    #: by default.
    origin: Text = "origin"
    #: The price of each GB that the origin sends.
    origin_price: Price = 1.0
    #: The buffer of each link, as time at its rate.
    queue_s: PositiveDuration = Field(default=0.05, alias="queue")
    #: With `"shared"`, a site's outgoing links together carry no more than the fastest does alone.
    radio: Radio = "per-link"
    #: That of every host.
    congestion_control: CongestionControl = Tcp.congestion_control
    #: Whether an idle connection loses its window, as by Linux's default.
    slow_start_after_idle: Flag = Tcp.slow_start_after_idle

    @abstractmethod
    def make_links(self) -> Sequence[LinkSection]: ...

    def site_defaults(self) -> Mapping[str, SiteSection]:
        """Settings that come before those of `[caches]`, and after those of `[sites.NAME]`."""
        return {}

    def positions(self) -> Mapping[str, tuple[float, float]]:
        """Places on a flat map, for the sites that have one."""
        return {}

    def notes(self) -> list[str]:
        """What the user should know of how the network was made."""
        return []

    @cached_property
    def all_links(self) -> Sequence[LinkSection]:
        return self.make_links()

    @cached_property
    def site_names(self) -> list[str]:
        """In order of first appearance."""
        return list(dict.fromkeys(name for link in self.all_links for name in (link.tail, link.head)))


class ListedNetwork(NetworkSection):
    #: Two-way links, one for a pair. The sites are the names at their ends.
    links: tuple[LinkSection, ...]

    @classmethod
    def written_keys(cls) -> list[str]:
        """A table with one of the added keys is never read as this class, but a misspelling of one is."""
        return [*super().written_keys(), "preset", "file", "topohub"]

    def make_links(self) -> Sequence[LinkSection]:
        return self.links
