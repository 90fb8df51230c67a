"""Routes to the nearest holder on the way to the origin, within the peer limits and upload caps."""

import numpy as np

from solvers.model import Bools, Floats, Ints, Routes
from solvers.placement.laoutaris.tree import Tree


def on_path_routes(tree: Tree, held: Bools) -> tuple[Routes, bool]:
    """The routes for `held[node, object]`, and whether a limit cut any of them back.

    A site with viewers also gets routes for objects that it has yet to ask for, unless a limit applies.
    """
    problem, sites = tree.problem, tree.problem.network.sites
    down_bps = np.array([site.peer_down_bps for site in sites])
    up_bps = np.array([min(s.peer_up_bps, 8 * s.tariff.upload_cap_bytes / problem.period_s) for s in sites])
    objects = np.flatnonzero(held.any(axis=0))
    nearest = np.zeros((len(tree), len(objects)), dtype=np.int32)
    for node in reversed(tree.upward):
        nearest[node] = np.where(held[node, objects], node, nearest[tree.parent[node]])
    borrows = (nearest > 0) & ~held[:, objects] & tree.has_viewers[tree.sites, None]
    nodes, columns = np.nonzero(borrows)
    holder = nearest[borrows]
    routes = Routes(tree.sites[nodes], objects[columns], tree.sites[holder], np.ones(len(holder)))
    limited = np.flatnonzero(np.isfinite(down_bps)[routes.site] | np.isfinite(up_bps)[routes.source])
    if not len(limited):
        return routes, False
    # The limits go first to the routes that save most hops for each byte they carry.
    worth = np.array(tree.depth)[holder[limited]] / np.maximum(tree.size_bytes[routes.obj[limited]], 1)
    limited = limited[np.argsort(-worth, kind="stable")]
    site, obj, source = routes.site[limited], routes.obj[limited], routes.source[limited]
    wanted_bps = problem.demand[site, obj] * (8.0 * tree.size_bytes[obj])
    granted_bps = _within(_within(wanted_bps, site, down_bps), source, up_bps)
    routes.share[limited] = granted_bps / np.where(wanted_bps > 0, wanted_bps, 1)
    return routes.where(routes.share > 0), bool((granted_bps < wanted_bps).any())


def _within(wanted_bps: Floats, site: Ints, limit_bps: Floats) -> Floats:
    """What each row is granted when the rows draw on their site's limit in turn."""
    granted_bps = wanted_bps.copy()
    # Rounding must not cut what fills a limit exactly.
    for over in np.flatnonzero(np.bincount(site, wanted_bps, len(limit_bps)) > limit_bps * (1 + 1e-12)):
        rows = np.flatnonzero(site == over)
        drawn_bps = np.append(0, np.cumsum(wanted_bps[rows])[:-1])
        granted_bps[rows] = np.clip(limit_bps[over] - drawn_bps, 0, wanted_bps[rows])
    return granted_bps
