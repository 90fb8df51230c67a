"""A forecast: the coming epoch will be like the same hours a day ago, and the last period besides.

cachebed simulate FILE --plugin same_time_yesterday.py --strategy pa --set strategy.forecast=yesterday
"""

import numpy as np
from numpy.typing import NDArray

from solvers.plugin import Forecast, History, register_forecast

DAY_S = 86_400


@register_forecast("yesterday")
class Yesterday(Forecast):
    """The mean of the last period's rates and those of a day before."""

    def predict(self, history: History) -> NDArray[np.float64]:
        since_s = history.now_s - DAY_S
        periods = [each for each in history.periods if since_s < each.end_s <= since_s + history.epoch_s]
        periods.append(history.periods[-1])
        counts = np.sum([each.counts for each in periods], axis=0, dtype=float)
        return np.asarray(counts / (sum(each.end_s - each.start_s for each in periods) or 1.0))
