"""Where a strategy sends a miss, checked. The emulator and the simulator refuse the same mistakes."""

from collections.abc import Collection, Container, Iterable, Iterator
from numbers import Integral

from solvers.answers import wrong_answer
from solvers.net.network import Network
from solvers.strategy import NotApplicableError, OnlineStrategy


def routing_key(strategy: OnlineStrategy, key: int) -> int:
    """What a file's address and rules go by: its object, or the file itself where a directory knows it."""
    return key if strategy.uses_directory else strategy.catalogue.object_of[key]


def routing_keys(strategy: OnlineStrategy, obj: int) -> list[int]:
    return strategy.catalogue.keys_of([obj]) if strategy.uses_directory else [obj]


def source_chain(
    strategy: OnlineStrategy, network: Network, site: int, obj: int, holders: Collection[int] = ()
) -> list[int]:
    """The sites that a miss at `site` reaches in turn, if only `holders` have the object.

    The last is the origin, a holder, or a cache that will turn the request away.
    """
    first = strategy.source(site, obj, holders if strategy.uses_directory else ())
    return _chain_from(strategy, network, site, obj, holders, first)


def candidate_chains(
    strategy: OnlineStrategy,
    network: Network,
    others: Collection[int],
    site: int,
    obj: int,
    down: Container[int] = (),
) -> Iterator[list[int]]:
    """A chain for each of the strategy's candidates, if the `others` hold the file.

    The origin stands in for a cache that is `down`, or that would turn the request away.
    """
    if (via := network.vias.get(site)) is not None:
        if via in down or via in others:
            yield [network.origin if via in down else via]
        else:
            yield from (
                [via, *chain] for chain in candidate_chains(strategy, network, others, via, obj, down)
            )
        return
    candidates: object = strategy.candidates(site, obj, others if strategy.uses_directory else ())
    if not isinstance(candidates, Iterable):
        raise wrong_answer(candidates, strategy, "candidates", "a list of sites")
    for first in candidates:
        chain = _chain_from(strategy, network, site, obj, others, first)
        chain = chain[: next((step + 1 for step, at in enumerate(chain) if at in down), len(chain))]
        yield chain if chain[-1] in others and chain[-1] not in down else [*chain[:-1], network.origin]


def _chain_from(
    strategy: OnlineStrategy, network: Network, site: int, obj: int, holders: Collection[int], answer: object
) -> list[int]:
    told = holders if strategy.uses_directory else ()
    chain = [site]
    seen = {site}
    while True:
        source = checked_source(network, chain[-1], answer)
        chain.append(source)
        if source in seen:
            loop = " -> ".join(repr(network.sites[each].name) for each in chain[chain.index(source) :])
            raise NotApplicableError(f"its source() sends a miss round a loop of relays: {loop}.")
        if source == network.origin or not strategy.relays or source in holders:
            return chain[1:]
        seen.add(source)
        answer = strategy.source(source, obj, told)


def checked_source(network: Network, site: int, answer: object) -> int:
    """What `source` answered for `site`, if a miss can be sent there."""
    sites = network.sites
    if (
        isinstance(answer, bool)
        or not isinstance(answer, int | Integral)
        or not 0 <= int(answer) < len(sites)
    ):
        mistake = f"{answer!r}, which is not a site's index (0 to {len(sites) - 1})"
    elif (source := int(answer)) == site:
        mistake = "the site itself"
    elif source != network.origin and not sites[source].capacity_bytes:
        mistake = f"{sites[source].name!r}, a site with no storage"
    else:
        return source
    raise NotApplicableError(
        f"its source() sends a miss at {sites[site].name!r} to {mistake}. "
        "Return another cache, or network.origin."
    )


def fixed_sources(strategy: OnlineStrategy, network: Network) -> list[int]:
    """By site, for a strategy with one source a site. A loop of relays is refused."""
    origin = network.origin
    sources = [
        origin if site == origin else checked_source(network, site, strategy.source(site, 0, ()))
        for site in range(len(network.sites))
    ]
    reach_origin = {origin}
    for site in range(len(sources)):
        way, at = set(), site
        while at not in reach_origin:
            if at in way:
                source_chain(strategy, network, site, 0)
                return []
            way.add(at)
            at = sources[at]
        reach_origin |= way
    return sources
