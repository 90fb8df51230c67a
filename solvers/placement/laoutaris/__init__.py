"""Laoutaris, Zissimopoulos and Stavrakakis, "Storage Capacity Allocation Algorithms for Hierarchical Content
Distribution". Equation and line numbers are the paper's.

What they do:

- `greedy`: Places the copy that saves most hops (equation 7), again and again, until the budget is spent or
  no copy saves any.
- `igreedy`: The same, but once all the children of a cache hold an object, the cache's own barren copy is
  removed and its room used again.
- `tree-optimal`: Finds each object's best places for every number of copies, by a dynamic program over the
  tree, then the best number for each object.

The plan's `capacities` are the bytes that each cache holds, plus any spare budget in proportion. They add up
to the budget.

- `bytes_by_depth`: Bytes held one hop from the origin, two hops, and so on. The paper numbers its levels the
  other way.
- `spare_bytes`: Budget that holds no copy.
- `iterations`: Copies that a heuristic placed, barren ones included. For S units of storage, at most 2S-1
  (Proposition 1).
- `exact`: Whether `tree-optimal` proved that no on-path plan takes fewer hops.
- `bound_for`: `"on-path routing"`: see The bound.
- `adaptations`: See Beyond the paper's tree.

How `tree-optimal` shares the budget:

An object's gain need not be concave in its copies: a parent and three leaves that each ask once gain 3, 4 and
6 hops from one, two and three copies. So `tree-optimal` starts from the LP's solution, and searches all
changes to it that cost less than the gap.

With equal sizes the search is always complete. With unequal sizes the problem is NP-hard: the search keeps
2,000 changes and 2,000 partial choices, and `exact` is false if that was too few. It is also false under the
`peer_limits` and `stored_copies` adaptations.

Its time grows with the objects, the depth and the square of the sites. It refuses a program of more than 20
billion steps, or 50 million table entries for one object. A tree of 85 caches with fan-out 4 is within that
for a million objects.

Beyond the paper's tree:

The paper assumes a tree of caches, objects of one size, viewers at the leaves and no limit on traffic. The
plan names in `adaptations` each departure that applied. All are ours.

- `not_a_tree`: Only the tree of paths to the origin is used.
- `routers`: A site with no cache adds a hop. For `igreedy`, a cache's father is the nearest cache above it.
- `inner_viewers`: Viewers may be at any site. A copy is not barren while viewers at its site, or at a router
  just below, ask for it.
- `caches_off_the_way`: A cache that no request passes holds nothing, and is nobody's peer.
- `unequal_sizes`: The heuristics rank copies by hops saved a byte, and pass over those that no longer fit.
  Hops are still averaged over requests.
- `peer_limits`: Placement ignores `peer_up`, `peer_down` and upload caps. Routes are then cut back to them,
  keeping those that save most hops a byte. The rest goes to the origin.
- `stored_copies`: When replanning, a stored copy that serves any request also gains the hops of one fetch
  from the origin an epoch. The plan's value and bound leave that out. A heuristic gives no such credit if its
  plan without it drops no stored copy, so steady demand moves nothing.
- `no_demand`: Nothing is placed, and the budget is split evenly.

A site with viewers has routes even for objects it has not yet asked for, unless a limit applies to the route.

Our readings:

- Constraint (5) with its large U makes a weak relaxation. We use X <= delta for each client.
- A copy changes the gains of its own object alone, so we keep one heap of objects where the paper keeps one
  for each node. It selects the same pair. For n nodes and N objects, the whole takes O(nN + S(n + log N)),
  within the paper's O(max{nN, Sn log N}).
- Ties go to the earlier object, and to a cache before those below it.
- Table 2 is applied as printed: only the father is checked, and every peer must hold the object. Other barren
  copies stay.
- A copy that saves nothing is not placed, so there may be fewer than S iterations.
- The paper says only that a smaller budget removes objects. We undo the last iterations, which puts barren
  copies back.

The bound:

The bound is the LP relaxation of (3)-(6), without objects larger than the whole budget. It holds for on-path
routing only. A plan that borrows from siblings, as `pa` does, can take fewer hops. It ignores peer limits and
upload caps, so it stays valid under them but may be loose.

It is found by putting a price on storage and placing each object at its best for that price. Any price gives
a valid bound, and the best one gives the LP's value. `pytest tests/solvers/test_laoutaris_optimum.py` checks
the bound against the LP, and the plans against the integer program, on random trees.
"""
