"""The keys that describe links and sites."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from solvers.tcp import CongestionControl, Tcp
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

    capacity_bytes: Storage | None = Field(default=None, alias="capacity")
    peer_up_bps: Rate | None = Field(default=None, alias="peer_up")
    peer_down_bps: Rate | None = Field(default=None, alias="peer_down")
    ttl_s: PositiveDuration | None = Field(default=None, alias="ttl")
    upload_cap_bytes: Size | None = Field(default=None, alias="upload_cap")
    download_cap_bytes: Size | None = Field(default=None, alias="download_cap")
    upload_price: Price | None = None
    download_price: Price | None = None
    server: Text | None = None
    server_config: str | None = None


class CachesSection(CacheSettings):
    budget_bytes: Storage | None = Field(default=None, alias="budget")
    sized_by: Text | None = None
    chunk_bytes: PositiveSize | None = Field(default=None, alias="chunk")
    keepalive_s: Duration = Field(default=Tcp.keepalive_s, alias="keepalive")


class SiteSection(CacheSettings):
    match: tuple[Text, ...] | None = None
    weight: Annotated[float, number(0, 1e12)] | None = None
    group: Text | None = None
    radio: Radio | None = None
    viewers: ViewersSection | None = None


class LinkSettings(Section):
    rate_bps: Rate = Field(alias="rate")
    reverse_rate_bps: Rate = Field(alias="reverse_rate")
    delay_s: Duration = Field(default=0.0, alias="delay")
    loss: Annotated[float, number(0, 0.99)] = 0.0

    @model_validator(mode="before")
    @classmethod
    def _default_reverse_rate(cls, table: Any) -> Any:
        if isinstance(table, dict) and "rate" in table:
            return {"reverse_rate": table["rate"], **table}
        return table


class _Ends(Section):
    tail: Text = Field(alias="from")
    head: Text = Field(alias="to")


class LinkSection(LinkSettings, _Ends):
    """A two-way link. `rate_bps` is from `tail` to `head`."""


class NetworkSection(Section):
    """A network, however it is written."""

    origin: Text = "origin"
    origin_price: Price = 1.0
    queue_s: PositiveDuration = Field(default=0.05, alias="queue")
    radio: Radio = "per-link"
    congestion_control: CongestionControl = Tcp.congestion_control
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
    links: tuple[LinkSection, ...]

    @classmethod
    def written_keys(cls) -> list[str]:
        """A table with one of the added keys is never read as this class, but a misspelling of one is."""
        return [*super().written_keys(), "preset", "file", "topohub"]

    def make_links(self) -> Sequence[LinkSection]:
        return self.links
