"""`joint`: placement and routing together, on any network.

Method:

1. Each cache takes what its own site gains most from, and a linear program routes the rest. This is the first
   plan.
2. Every limit gets a price, which makes each object a small facility location problem. Objects take turns to
   move toward their best placement, and prices follow the loads (an augmented Lagrangian).
3. Objects are rounded to whole placements, the largest loads first. A knapsack makes each cache fit, and a
   linear program routes again. Steps 2 and 3 repeat up to 12 times. Then objects of the best plan trade
   places under very stiff prices, which evens out the loads on limits that bind together.
4. HiGHS solves programs of up to 400 variables (about caches x sites x objects) exactly, in place of steps 2
   and 3. Up to 6,000, its cuts and heuristics follow them if the gap is still open, except under `tail`,
   where they take far longer than they are worth.
5. Under `origin-bytes`, `cost` and `supported`, many plans are equally good. With `link_limits`, a last
   search takes the one among them with the least sum over the links of rho^2/(1 - rho), at load rho.

Unless time runs out, the same problem gives the same plan. `details.stopped` is `gap`, `stalled` if the
search stopped improving first, or `time_limit` if any step used up its share of the time. A result then has a
note.

The bound:

At any prices, a floor under each object's cost, less what the limits earn, bounds every plan. Each real
object's floor comes from the dual of its own problem, so validity never rests on the search.

`bound` covers every feasible plan with the same `routing`. That includes plans that overload links or replace
stored copies freely, so `gap` also holds the price of `link_limits` and of credit. `details.search_gap`
leaves that out.

For `supported`, the bound is the most that could flow if any request could be turned away. A plan sends those
requests to the origin, where they may crowd out others, so a gap can remain even on a small problem.

Transit:

`objective = "transit"` minimises the origin's highest rate, in bit/s. With a `fill_window`, that is the
greater of the misses in the busiest hour, and the night's misses with its fills. It plans for the least
misses, and if the night would then be the peak, again with a tenth and a hundredth of the time for a copy to
repay its fetch. The first search gets half of `time_limit`. With no window, fills are spread over that time
and added. The bound leaves them out.
"""
