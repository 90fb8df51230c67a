"""Which links have their frames written to files."""

import re

from testbed.emulator.spec import Capture
from testbed.experiment import Experiment
from testbed.wording import shown, suggestion

#: In place of a site's name: the far end of the other site's access links.
VIEWERS = "viewers"


def captures_of(experiment: Experiment) -> list[Capture]:
    keys, network = experiment.scenario.emulator, experiment.network
    if not (keys and keys.capture):
        return []
    names = [site.name for site in network.sites]
    has_access = [
        any(own.access for own in each.by_class().values()) for each in experiment.scenario.viewers_by_site
    ]
    ends: dict[str, tuple[int, int | None]] = {
        **{
            f"{name}:{VIEWERS}": (site, None)
            for site, name in enumerate(names)
            if has_access[site] and site != network.origin
        },
        **{f"{names[link.tail]}:{names[link.head]}": (link.head, link.tail) for link in network.links},
    }
    captures: dict[str, Capture] = {}
    for text in dict.fromkeys(keys.capture):
        if text not in ends:
            problem = f"{shown(text)} is no link. Write FROM:TO, or SITE:{VIEWERS} for access links."
            raise experiment.scenario.error(("emulator", "capture"), f"{problem} {suggestion(text, ends)}")
        stem = "-".join(re.findall(r"\w+", text))[:60]
        stem += f"-{len(captures) + 1}" * (stem in captures)
        captures[stem] = Capture(f"capture-{stem}.pcap", *ends[text])
    return list(captures.values())
