"""Section VIII of Jaiswal, Majumder, Naidu and Shrivastava: Figs. 2 to 4, 6 and 7, and the blow-ups."""

from testbed.reproduce.paper import Emulation, Paper
from testbed.reproduce.papers.jaiswal.charts import charts
from testbed.reproduce.papers.jaiswal.claims import claims
from testbed.reproduce.papers.jaiswal.points import measure, points_at

PAPER = Paper(
    setting="100 to 1,000 caches with ten users each, 100 objects, upload caps of 1 to 5 objects, "
    "tau = 1/3, and three epochs with 5% churn. A cost is the number of objects that the origin sends.",
    choices=(
        "The paper gives no popularity law, locality or number of friends. Ours are the workloads' defaults.",
        "It averages five inputs, and we use one. Its Wi-Fi trace (Fig. 5) is not to be had.",
        "Its SANS has ten users a cache in section VIII-B and one in VIII-A, so we show both.",
        "Caps x10 is not its setting: we chose caps large enough to allow its claimed saving. Storage stays "
        "the same, and is not doubled.",
        "Costs are those of plans repaired to the real limits. Fig. 2 and the blow-ups are ROUND's own, "
        "in the first epoch at the largest n.",
        "It does not say what the origin's load falls from. We take no caching.",
    ),
    reduction="6 and 12 caches, 30 objects and two sizes of cluster",
    points=points_at(100, (100, 250, 500, 1000), (2, 5, 10, 25, 50, 100, 200)),
    quick_points=points_at(30, (6, 12), (4, 12)),
    measure=measure,
    charts=charts,
    claims=claims,
    emulation=Emulation("jaiswal", ("popular", "lp-round"), ("byte hit rate", "bill", "mean startup")),
)
