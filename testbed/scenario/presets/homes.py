"""The wireless homes of Ghandeharizadeh and Shayandeh, rebuilt from their text. The origin is the base.

The base `B` is the origin. Radios are shared (the paper's Shared-BW); `network.radio = "per-link"` is its
kp-card model. The paper's rates are payload, so the presets' are 9/8 of them: three 4 Mbit/s streams fit its
12 Mbit/s, which is our 13.5, with their headers and acknowledgements.

These cores are the paper's. Its deviations for the asymmetric string, 0.97 and 2.73, do not reproduce: we get
1.34 and 7.36.

The household is made up. It fits what the text says of the British home: devices 2 to 7, the base at 2, 11
Mbit/s out of 2, 3->7 at 9 and 7->3 at 1, faster ways round through 5 and 6, and 5 as the core. `rate` and
`reverse_rate` change only the base's link.
"""

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import ClassVar

from testbed.scenario.keys.network import LinkSection, Radio
from testbed.scenario.keys.values import Text
from testbed.scenario.presets.base import Preset, like_links

#: The paper's rates are payload. A radio that relays also sends headers and acknowledgements: 9.1% more,
#: and then some for those of its own viewer.
_OVERHEAD = 9 / 8


class Home(Preset):
    link_defaults: ClassVar[Mapping[str, object]] = {"rate": f"{12 * _OVERHEAD}Mbit"}
    #: The two ends of each link between devices, and the device beside the base.
    pairs: ClassVar[Iterable[Sequence[str]]]
    gateway: ClassVar[str] = "5"

    origin: Text = "B"
    radio: Radio = "shared"

    def names(self) -> list[str]:
        return sorted({name for pair in self.pairs for name in pair})

    def make_links(self) -> Sequence[LinkSection]:
        inside = like_links(self, ((tail, head) for tail, head in self.pairs))
        return [*inside, *like_links(self.origin_link, [(self.origin, self.gateway)])]


class Dagger(Home):
    pairs = ("01", "12", "23", "24", "25")


class Kyte(Home):
    pairs = ("01", "03", "12", "32", "24", "25")


class String(Home):
    pairs = tuple(pairwise("012345"))


#: Payload in Mbit/s, there and back. The paper gives only the 11s, the 9 and the 1: the rest is made up.
_HOUSEHOLD = {
    ("2", "3"): (11, 10),
    ("2", "4"): (11, 12),
    ("2", "6"): (11, 8),
    ("3", "5"): (12, 14),
    ("3", "6"): (10, 12),
    ("3", "7"): (9, 1),
    ("4", "5"): (10, 14),
    ("5", "6"): (14, 12),
    ("5", "7"): (14, 12),
    ("6", "7"): (12, 10),
}


class Household(Home):
    """A network that fits what the paper says of its British home. `rate` is for the base's link alone."""

    link_defaults: ClassVar[Mapping[str, object]] = {
        "rate": f"{24 * _OVERHEAD}Mbit",
        "reverse_rate": f"{11 * _OVERHEAD}Mbit",
    }
    pairs = tuple(_HOUSEHOLD)
    gateway = "2"

    def make_links(self) -> Sequence[LinkSection]:
        *inside, base = super().make_links()
        own = (
            link.model_copy(
                update={"rate_bps": there * _OVERHEAD * 1e6, "reverse_rate_bps": back * _OVERHEAD * 1e6}
            )
            for link, (there, back) in zip(inside, _HOUSEHOLD.values(), strict=True)
        )
        return [*own, base]
