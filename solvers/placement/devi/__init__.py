"""Devi, Chetlur and Kalyanaraman, "Object Placement for Cooperative Caches with Bandwidth Constraints".

What it does:

1. Start from the K most popular objects in every cache.
2. Keep only one copy of the last L of them, and use the room for the next (N-1)L objects. L is as large as
   the peer limits allow.
3. Hand out those NL objects, largest bandwidth first, each to the cache with the most upload left. An object
   that no cache can serve to all the others is stored unshared.
4. Fill any spare room, then serve with the bandwidth that is left.

The plan's details give `N`, `K`, `L`, `B_top_bps` (one site's demand for the L objects), `B_inc_bps` (its
demand for the objects brought in), `unshared_objects`, `approximation_ratio` and `adaptations`. The ratio is
Theorem 2's limit on the optimal gain over `popular`, divided by PA's. It is `null` if any adaptation applies,
if popularity falls faster than Zipf's law, or if the formula has no positive value.

Beyond identical caches:

The paper assumes equal caches, sizes, limits and demand. `pa` gives a feasible plan without them, and names
in `adaptations` each case that applied. A member is a cache whose site has viewers.

- `unequal_caches`. Runs with the smallest member. Spare room takes what is still missed most (section
  3.4).
- `unequal_sizes`. Ranks objects by requests and counts room in bytes, passing over objects that do not fit
  (section 3.4).
- `parent_cache`. Caches with no viewers on a member's way to the origin hold the objects between the
  replicated and the shared ones (section 3.4).
- `unequal_demand`. Chooses L from the members' mean demand, and hands out objects by each site's own. A site
  gets no replica it never asks for.
- `unequal_peer_limits`. Chooses L from the smaller of the mean upload and mean download. Routes obey each
  site's own.
- `no_peer_limits`. Shares until L = K or the objects run out.
- `viewers_without_cache`. They borrow what the members leave of the peer bandwidth.
- `caches_off_the_way`. Other caches with no viewers hold and serve what is still missed most.
- `no_peers`, `no_demand`. With fewer than two members, L = 0. With no demand, nothing is placed.
- `own_favourites`. See below.
- `stored_copies`. See Replanning.

`pa` also tries a placement in which each member keeps its own site's favourites, and returns it if it is
better, so it never does worse than `popular`. With unequal caches, sizes or demand, it tries that with all,
half, a quarter and none of step 2's room given to shared objects. `L`, `B_top_bps` and `B_inc_bps` then still
describe step 2.

Replanning:

The paper suggests using what caches already hold to reduce churn, and gives no method. `pa` credits each
stored copy with one more request an epoch, the fetch that keeping it spares, and returns the best of these
plans by that measure:

- PA's plan, with step 3 first offering each object to its present holder.
- That plan with only the changes that pay. Each cache in turn keeps a stored copy unless a proposed one gains
  more than its fetch costs. What a borrowed byte gains depends on how tight the limits are, so eight values
  are tried.
- PA's plan for empty caches, if its gain covers all its fetches.

Caches that hold PA's plan for the same demand get no new copies, and neither does a tie. The reported value
and bound are those of the true demand, so the gap includes what was given up to spare fetches. `L` and the
other details describe the proposal.

The integer program:

`exact = true` gives (1) to (6) to HiGHS, starting from PA's plan. With `partial_borrowing = false` that is
the paper's program, and otherwise shares may be fractions. Stored copies are credited as above. The details
gain `exact`, with `optimal` (proved within `time_limit`) and `improved_on_pa`. A search that is cut short may
end differently each time.

HiGHS's bound is reported where it is tighter, unless `partial_borrowing` is off or `headroom` is set: it then
covers too few plans. The program has about caches x sites with viewers x objects variables, and more than
50,000 are refused. The problem is strongly NP-hard, and far smaller ones can use all the time. HiGHS looks at
the clock only between steps, so a program near that size can overrun `time_limit`.

Our readings:

- Constraints (4) and (5) are printed with upload and download swapped, and ranging over objects. We apply
  each to every site, in its own direction.
- The loop at line 18 never ends once its test fails. We leave it there, keep L <= K, and stop at the last
  object.
- The example's partial borrowing serves half the requests for the unshared object. The limits allow 95%, and
  we use them in full.
- Traffic from a parent is cache-to-cache traffic, so it counts against the peer limits. A parent holds no
  more than it can send, which is section 3.4's restricted case.
- Theorem 2's formula is rebuilt from its proof: (L+1)/L x (R+1)kappa/(Rkappa-1), with kappa from Lemma 2.

The bound:

The paper's integer program borrows all of an object or none, so partial borrowing can beat it. The bound of
`pa` and `popular` holds for every plan with whole objects and fractional shares, on any problem, and ignores
`headroom`.

It puts a price on each site's storage, upload and download, finds each object's best placement at those
prices, and searches for the prices that give the lowest total. Any prices give a valid bound, and the best
give one at least as tight as the paper's LP relaxation. When many sites differ, the search uses a sample of
the objects and a limited number of steps, so the bound can be a little looser. Its time and memory grow with
the square of the number of differing sites.
"""

from solvers.placement.devi.pa import Pa

__all__ = ["Pa"]
