"""Dai, Hu, Li, Liu and Li, "Collaborative Hierarchical Caching with Dynamic Request Routing for Massive
Content Distribution". Equation numbers are the paper's.

What it does:

A server is a site with storage or viewers. Its parent is the next cache on its way to the origin, and a
server with no children is at the bottom.

1. Theorem 1. A group is one server, with its sites' storage, demand and uplinks, and one copy of each object.
2. Algorithm 1. The bottom servers of one parent choose what to store (10) and what to serve each other over
   their uplinks (13). A coefficient for each server and object (14) steers them to what their siblings lack.
3. Algorithm 2. Middle servers store by the utility (17) to (19) of what the bottom leaves (16). Routing maps
   (20) to (22) give each object to at most one neighbour, within the link from it.
4. Algorithm 3. A request tries its own cache, its group, its middle server, a bottom sibling with the
   probability (15), a neighbour of the middle server, and then the origin. Those probabilities are the plan's
   split routes.

With `s-routing`, each server from the bottom up stores what is asked of it most and passes the rest to its
parent. It merges no group.

- `bottom_servers`, `middle_servers`: How many there are, with a merged group as one.
- `supported_by_level`: The share of all demand that arrives from the `bottom`, `middle` and `top`. They add
  up to `supported`.
- `link_use`: Traffic over rate for all the `group_links`, `bottom_uplinks` and `sibling_links`, or `null`
  where there are none.
- `adaptations`: The cases below that applied.

Beyond three levels:

Both strategies give a feasible plan on any shape of network.

- `no_middle_cache`: With no cache above them, bottom servers cooperate through the last site before the
  origin, or through the origin.
- `deeper_tree`: Each further level is a middle level for what those beneath it miss. Neighbours are linked
  servers of the same height.
- `viewers_in_the_middle`: Their requests start at their own server, and are never sent down.
- `viewers_without_cache`, `caches_without_viewers`: They are bottom servers that only borrow, or only serve.
- `routers`: Sites with neither storage nor viewers only pass traffic on.
- `other_links`: Any other link, such as one between bottom sites of no group, carries what crosses it but
  makes no neighbours.
- `unequal_sizes`: Objects rank by worth a byte, and one that does not fit is passed over.
- `peer_limits`: Routes stop at `peer_up`, `peer_down` and upload caps. The rest goes on towards the origin.
- `narrow_group`: Theorem 1 assumes ample links. If a group's links or peer limits fall short, `d-routing`
  also tries it unmerged, and keeps the plan that supports more.
- `freed_uplinks`: A middle server takes over some requests that Algorithm 1 meant for a sibling. `d-routing`
  hands out the idle uplink again, in the order of (13), to requests that would go to the origin.
- `stored_copies`: See Replanning.
- `no_caches`, `no_demand`: Nothing is placed.

Both are heuristics with no guarantee. Far from the paper's shape they can be far from the optimum, and
`d-routing` sometimes supports less than `s-routing`.

A network is refused if it has more than 5,000 sites, or a site more than 100 links from the origin.
`d-routing` also refuses more than 1,000 bottom sites beneath one parent.

Replanning:

The paper plans once. Both strategies credit each stored copy with one more request an epoch, the fetch that
keeping it spares. `d-routing` returns its plan for empty caches if that keeps every stored copy, so steady
demand moves nothing. Otherwise it compares that plan, one made with the credits, and one that only routes the
stored copies afresh. It takes the one that leaves the origin least to send, counting the credits. The
reported value and bound are those of the true demand.

Our readings:

- (14) adds a bandwidth to a pure number, and f is not given. We divide the excess by the siblings' whole
  demand for the object, and take f as the spare share of the uplink. The plan is then the same in any unit.
- Siblings that update together can oscillate, and those with the same demand stay alike and have nothing to
  serve. We run Algorithm 1 for up to 12 rounds together and 12 in turns, and keep the best iterate by (2).
- (13) can offer more than is asked for when several siblings hold an object. (14) sees those offers, and the
  plan gets them clipped to (4).
- Room that (10) would leave empty takes what the siblings ask for. A copy that would serve nobody is not
  fetched.
- In (18) and (19) the factor is 1 - rho^(U / avg U). Middle servers run Algorithm 2 in turn, for up to 10
  rounds, and the round that serves most is kept.
- (20) to (22) are set operations. The capacity tests after them omit the size, so we compare bit rates.
  Objects enter a map busiest first, and one that does not fit is passed over.
- A merged group's copy is at one site, and traffic between two sites has one path. So a copy is served within
  the links of that path, not within the sum of the group's uplinks.

The bound:

The paper gives none. Ours holds for every plan with whole objects, fractional shares and any holder as a
source, and ignores `headroom`. It puts a price on each link, peer limit and cache, and any prices give a
valid bound. For up to 1,000 combinations of a source, a site with viewers and an object, HiGHS finds those of
the linear relaxation. Beyond that, a search on a sample of the objects gives looser ones. Beyond 10,000 pairs
of a source and a site, or 200 million combinations, the bound counts only what caches can hold and what the
links into each site and out of the origin carry.

`pytest tests/solvers/test_dai_optimum.py` checks on 250 random problems that the exact optimum lies between
each plan and its bound.
"""
