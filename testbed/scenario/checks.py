"""The rules that span several keys. Each raises BadKeyError."""

from itertools import combinations

from solvers.net.addresses import MAX_SITES
from testbed.scenario.conflicts import Use, check_conflicts
from testbed.scenario.keys.events import MAX_EVENTS
from testbed.scenario.keys.network import ListedNetwork, SiteSection
from testbed.scenario.keys.strategy import check_options, sizing_class
from testbed.scenario.keys.traffic import MAX_FLOWS, MAX_TRAFFIC
from testbed.scenario.keys.workload import MAX_REQUESTS, PoissonWorkload, SyntheticWorkload, ZipfWorkload
from testbed.scenario.model import Scenario
from testbed.scenario.video_checks import check_video
from testbed.wording import BadKeyError, listed, shown, suggestion

MAX_CROWDS = 1000

_ORIGIN_SENDS = "the origin pays for every byte that it sends. Remove this key, and set network.origin_price."
_ORIGIN_RECEIVES = "the origin downloads nothing. Remove this key."
#: Settings that would mislead on the origin even as 0.
_NOT_ON_ORIGIN = {
    "upload_cap_bytes": _ORIGIN_SENDS,
    "upload_price": _ORIGIN_SENDS,
    "download_cap_bytes": _ORIGIN_RECEIVES,
    "download_price": _ORIGIN_RECEIVES,
    "group": "a group is of caches, and the origin has none. Remove this key.",
}


def check_scenario(scenario: Scenario) -> None:
    if isinstance(scenario.network, ListedNetwork):
        _check_links(scenario.network)
        _check_connected(scenario.network)
    _check_sites(scenario)
    _check_groups(scenario)
    check_video(scenario)
    check_conflicts(Use(scenario))
    check_workload(scenario)
    _check_events(scenario)
    _check_traffic(scenario)
    check_options(scenario.strategy)
    if scenario.caches.sized_by is not None:
        sizing_class(scenario.caches.sized_by)


def _check_links(network: ListedNetwork) -> None:
    if not network.links:
        fix = 'Add one, such as { from = "origin", to = "a", rate = "10Mbit" }.'
        raise BadKeyError(("network", "links"), f"there are no links. {fix}")
    if (sites := len(network.site_names)) > MAX_SITES:
        raise BadKeyError(("network", "links"), f"there are {sites:,} sites. Use at most {MAX_SITES:,}.")
    first: dict[frozenset[str], int] = {}
    for index, link in enumerate(network.links):
        key = ("network", "links", index)
        if link.tail == link.head:
            raise BadKeyError(key, f"joins {shown(link.tail)} to itself. Remove it, or change one end.")
        earlier = first.setdefault(frozenset((link.tail, link.head)), index)
        if earlier != index:
            raise BadKeyError(
                key,
                f"{shown(link.tail)} and {shown(link.head)} are already joined by network.links.{earlier}. "
                "Keep one link, and give the other direction's rate as reverse_rate.",
            )


def _check_connected(network: ListedNetwork) -> None:
    neighbours: dict[str, list[str]] = {name: [] for name in network.site_names}
    for link in network.links:
        neighbours[link.tail].append(link.head)
        neighbours[link.head].append(link.tail)
    if network.origin not in neighbours:
        fix = suggestion(network.origin, neighbours)
        raise BadKeyError(("network", "origin"), f"{shown(network.origin)} is on no link. {fix}")
    frontier = [network.origin]
    while frontier:
        frontier += neighbours.pop(frontier.pop(), [])
    if neighbours:
        raise BadKeyError(
            ("network", "links"),
            f"there is no path from {listed(neighbours)} to the origin, {shown(network.origin)}. "
            "Add a link, or check the spelling of the names.",
        )


def _check_sites(scenario: Scenario) -> None:
    names = dict.fromkeys(scenario.network.site_names)
    for name, site in scenario.sites.items():
        if site.match is not None:
            for each in (each for each in site.match or ("",) if not scenario.sites_matching([each])):
                raise BadKeyError(
                    ("sites", name, "match"), f"{shown(each)} matches no site. {suggestion(each, names)}"
                )
        elif name not in names:
            raise BadKeyError(("sites", name), f"this site is on no link. {suggestion(name, names)}")
        elif name == scenario.network.origin:
            _check_origin(name, site)


def _check_origin(name: str, site: SiteSection) -> None:
    for field, value in site:
        key = ("sites", name, SiteSection.model_fields[field].alias or field)
        if value is not None and field in _NOT_ON_ORIGIN:
            raise BadKeyError(key, _NOT_ON_ORIGIN[field])
        if value and field != "radio":
            fix = "Remove this key, or link a site to the origin and set it there."
            raise BadKeyError(key, f"the origin has no cache and no viewers. {fix}")


def _check_groups(scenario: Scenario) -> None:
    groups: dict[str, list[str]] = {}
    for name, site in scenario.site_settings.items():
        if site.group is not None:
            groups.setdefault(site.group, []).append(name)
    if not groups:
        return
    joined = {frozenset((link.tail, link.head)) for link in scenario.network.all_links}
    for group, names in groups.items():
        for first, second in combinations(names, 2):
            if frozenset((first, second)) not in joined:
                written = second if scenario.sites.get(second, SiteSection()).group else first
                raise BadKeyError(
                    ("sites", written, "group"),
                    f"{shown(first)} and {shown(second)} are both in group {shown(group)}, but no link joins "
                    "them. Join every pair of a group's sites, or change the group.",
                )


def _check_events(scenario: Scenario) -> None:
    if not (events := scenario.events):
        return
    if len(events) > MAX_EVENTS:
        raise BadKeyError(("events",), f"there are {len(events):,} events. Use at most {MAX_EVENTS:,}.")
    names = dict.fromkeys(scenario.network.site_names)
    joined = {frozenset((link.tail, link.head)) for link in scenario.network.all_links}
    for index, event in enumerate(events):
        for key, name in event.names.items():
            if name not in names:
                raise BadKeyError(
                    ("events", index, key), f"{shown(name)} is on no link. {suggestion(name, names)}"
                )
        if event.site == scenario.network.origin:
            fix = 'Use kind = "origin-down" or "origin-up".'
            raise BadKeyError(("events", index, "site"), f"the origin has no cache. {fix}")
        if event.tail and frozenset((event.tail, event.head)) not in joined:
            fault = f"no link joins {shown(event.tail)} and {shown(event.head)}"
            raise BadKeyError(("events", index), f"{fault}. Name the two ends of a link.")


def _check_traffic(scenario: Scenario) -> None:
    if len(traffic := scenario.traffic or ()) > MAX_TRAFFIC:
        raise BadKeyError(("traffic",), f"there are {len(traffic):,} entries. Use at most {MAX_TRAFFIC:,}.")
    if (flows := sum(each.flows or 0 for each in traffic)) > MAX_FLOWS:
        raise BadKeyError(("traffic",), f"there are {flows:,} flows in all. Use at most {MAX_FLOWS:,}.")
    names = dict.fromkeys(scenario.network.site_names)
    for index, each in enumerate(traffic):
        for key, name in (("from", each.source), ("to", each.site)):
            if name not in names:
                fault = f"{shown(name)} is on no link. {suggestion(name, names)}"
                raise BadKeyError(("traffic", index, key), fault)


def check_workload(scenario: Scenario) -> None:
    workload, catalogue = scenario.workload, scenario.catalogue
    if catalogue.folder is not None and isinstance(workload, SyntheticWorkload):
        # The rest is checked once the files have been counted.
        _check_folder(scenario)
    elif isinstance(workload, SyntheticWorkload):
        if catalogue.objects is None:
            raise BadKeyError(("catalogue", "objects"), "missing. Add it, such as objects = 200.")
        if not (catalogue.size_bytes or catalogue.duration_s or catalogue.manifest):
            raise BadKeyError(("catalogue", "size"), 'missing. Add it, such as size = "500kB".')
        if isinstance(workload, PoissonWorkload) and workload.warmup + workload.requests > MAX_REQUESTS:
            fix = f"Lower them to {MAX_REQUESTS:,} together."
            raise BadKeyError(("workload", "requests"), f"too many, with workload.warmup. {fix}")
        if isinstance(workload, ZipfWorkload):
            _check_crowds(scenario, workload, catalogue.objects)
    elif catalogue.objects is not None:
        raise BadKeyError(("catalogue", "objects"), "a trace brings its own objects. Remove this key.")
    elif catalogue.size_bytes is not None:
        fix = "Remove this key, and set workload.default_size for objects that have none."
        raise BadKeyError(("catalogue", "size"), f"a trace brings its own sizes. {fix}")


def _check_folder(scenario: Scenario) -> None:
    if scenario.catalogue.size_bytes is not None:
        raise BadKeyError(("catalogue", "size"), "a folder's files have their own sizes. Remove this key.")
    if scenario.workload.kind == "overlap" and scenario.catalogue.objects is None:
        raise BadKeyError(("catalogue", "objects"), "missing. Say how many of the files each site asks for.")


def _check_crowds(scenario: Scenario, workload: ZipfWorkload, objects: int) -> None:
    crowds = workload.flash or ()
    if len(crowds) > MAX_CROWDS:
        raise BadKeyError(
            ("workload", "flash"), f"there are {len(crowds):,} crowds. Use at most {MAX_CROWDS:,}."
        )
    origin = scenario.network.origin
    names = dict.fromkeys(name for name in scenario.network.site_names if name != origin)
    for index, crowd in enumerate(crowds):
        key = ("workload", "flash", index)
        if crowd.obj and crowd.obj > objects:
            raise BadKeyError((*key, "object"), f"there is no such object. Choose from 1 to {objects:,}.")
        for name in crowd.sites or ():
            if name not in names:
                fault = "the origin and has no viewers" if name == origin else "on no link"
                raise BadKeyError((*key, "sites"), f"{shown(name)} is {fault}. {suggestion(name, names)}")
