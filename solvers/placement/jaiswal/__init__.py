"""Jaiswal et al., "Bulk content delivery using co-operating end-nodes with upload/download limits".

What it does:

1. CLUSTER merges sites by the Jaccard coefficient of the objects that they ask for.
2. Each cluster solves the tau-constrained LP, in which y counts copies and a copy serves tau = upload /
   storage of other sites' requests. Copies that are already stored cost no fetch.
3. ROUND makes the clusters' combined solution whole, with GAP rounding for the small copies and for the
   requests.
4. Repair, which is ours, drops the copies that save least a byte and any that do not pay for their fetch. It
   fills spare room and routes again by a maximum flow, across clusters too.
5. The cheapest repaired plan is returned. Local caching with the same routing also competes, so the cost is
   never above `popular`'s. It often wins where caches can spend their whole cap on what they would hold
   anyway.

- `chosen`: Whose plan this is: `doubled`, `undoubled` or `local_caching`.
- `C_lb`, `local_caching_cost`, `clusters`: The paper's bound, `popular`'s bill from the same stored copies,
  and the number of clusters.
- `doubled`, `undoubled`: One entry for each pass that ran, with the keys below.
- `storage_blow_up`, `upload_blow_up`: The `mean` and `max` over caches of use / real limit, before repair.
  `null` if no cache has a limit.
- `lp_miss_bytes`, `rounded_miss_bytes`: What the origin sends for requests in the LP's solution, and after
  rounding.
- `rounded_cost`, `cost`: The cost before and after repair.
- `methods`: How many clusters were `linear`, `branch_and_bound` or `linearised`.
- `constraints_added`, `settled`: How many pairwise constraints were added back, and whether that left none
  broken.

The LP:

The printed LP has a variable for each source, site and object. Ours has the same optimum with two for each
site and object. It starts summed over peers, which relaxes the pairwise constraint (9). A maximum flow for
each object then recovers who serves whom. Where that falls short, its minimum cut is added as a constraint
and the LP is solved again, up to 50 times. What is still unserved then goes to the origin.

Section VI says that "a copy is stored" is not linear. With a binary variable it is, so small clusters get
HiGHS's branch and bound on the true cost of fetches, in up to 4 searches of 200 nodes. Large ones use the
paper's y/(y+1), replaced by its tangent up to 10 times, from y = 1. That finds a local optimum. No limit
depends on the clock.

Adaptations:

`adaptations` names each that applied.

- `repaired`, `undoubled`, `local_caching`: Steps 4 and 5 above. The last two name the plan that won.
- `unequal_sizes`: Counts storage, upload and cost in bytes. GAP adds less than one largest object to a cache.
- `fractional_demand`: Skips ROUND's step 6 for an object whose requests an epoch are not whole, and keeps its
  shares.
- `no_upload_limit`: Lets one copy serve every request. A `peer_up` counts as a cap, if it is the smaller.
- `peer_down`: Adds it to the LP and to the routing.
- `viewers_without_cache`: They join clusters and borrow.
- `caches_without_viewers`: They have no request set, so each joins the cluster with room that has the most
  demand a member.
- `shortlist`: Beyond 20,000 sites x objects, a cluster's LP has only the best objects that would fill each
  member's storage, or the cluster's.

More than 250,000 sites x objects in a shortlist, 10 million in the problem, or 5,000 sites are refused.

Our readings:

- f is printed the wrong way round. An object already held saves r, and a new one r - 1.
- Algorithm 2's favourites are those of local caching. They are stored beside the LP's copies, and fetched
  once. tau is taken before storage doubles, so the LP's upload doubles too.
- Step 2 assumes that every object has an open copy. One that has none stays with the origin.
- Steps 2 and 4 do not say which copy takes a closed one's requests. Copies share them in proportion to tauy.
- Step 6 rounds all objects in one GAP, which holds each cache's total as well as each object's. Rounded one
  by one, a cache could gain a request for every object that it holds.
- With `placement_cost`, the LP leaves out an object that its cluster does not store and asks for at most
  once.
- Lemma 5.2 (storage 4s + 2, upload 8u + 4tau, 8 times the origin's traffic) is about the limits that ROUND is
  given, which Algorithm 2 has doubled. Theorem 5.1's 5s + 2 overlooks that. The proof's step 2 also needs one
  tau for all caches. The tests check the lemma in that form, with unit sizes and whole caps.

The bound:

C_lb is the cost if every cache saved what local caching does, with its last object cut to fit, and the origin
were spared all of the upload caps as well. It falls to 0 as caps grow, so the plan's `bound` is the higher of
C_lb and a second bound. That one pools the storage, puts a price on uploaded bytes, and charges each copy its
fetch. Both hold for every plan with whole objects and fractional shares, within the real limits. A plan
without `repair` can go below them.
"""

from solvers.placement.jaiswal.strategy import LpRound

__all__ = ["LpRound"]
