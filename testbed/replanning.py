"""How often a planned strategy replans, where the scenario does not say."""

import numpy as np

from solvers.model import Requests
from solvers.planning.day import DAY_S

#: A short run has this many plans.
_FEW = 11
#: A long one has up to this many, and fewer where each covers many sites and objects.
_MOST, _MOST_CELLS, _FEWEST = 100, 10_000_000, 4
#: Plans should come so often that at most this share of the requests is for a title that they lag behind.
_LAGGING = 0.005
_SAMPLE = 2_000_000
_ROUND_S = (
    *(DAY_S * days for days in (364, 91, 28, 14, 7, 2, 1)),
    *(3600.0 * hours for hours in (12, 6, 3, 2, 1)),
    *(60.0 * minutes for minutes in (30, 15, 10, 5, 2, 1)),
    *(30.0, 15.0, 10.0),
)


def default_epoch_s(requests: Requests, cells: int, scale: float) -> float | None:
    """The longest round time that keeps up with new titles. None if one plan will do."""
    first_s, last_s = float(requests.time_s[requests.warmup]), float(requests.time_s[-1])
    run_s, longest_s = last_s - first_s, (last_s - requests.start_s) / _FEW
    most = min(_MOST, max(_FEWEST, _MOST_CELLS // cells, run_s / (DAY_S * scale)))
    lengths_s = [each * scale for each in _ROUND_S if each * scale >= run_s / most]
    if longest_s < _ROUND_S[-1] * scale:
        lengths_s = [longest_s]
    epoch_s = lengths_s[-1] if lengths_s else run_s / most
    title, time_s = requests.obj, requests.time_s
    born_s = np.full(int(title.max()) + 1, np.inf)
    np.minimum.at(born_s, title, time_s)
    rows = slice(requests.warmup, None, 1 + len(time_s) // _SAMPLE)
    time_s, born_s = time_s[rows], born_s[title[rows]]
    for each_s in (each for each in lengths_s if 0 < each <= longest_s):
        if ((time_s > born_s) & (time_s // each_s == born_s // each_s)).mean() <= _LAGGING:
            epoch_s = each_s
            break
    return epoch_s if 0 < epoch_s < run_s or (epoch_s and not requests.warmup) else None
