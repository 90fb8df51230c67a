"""link_use.csv."""

from pathlib import Path

import numpy as np
import polars as pl

from solvers.net.network import Network
from testbed.results.record import LinkUse
from testbed.results.request_table import as_text


def write_link_use(path: Path, network: Network, use: LinkUse) -> None:
    intervals, links = use.sent_bytes.shape
    sites = as_text(site.name for site in network.sites)
    start_s = use.start_s
    capacity_bytes = use.rates_bps / 8 * (use.end_s - start_s)[:, None]
    share = np.divide(
        use.sent_bytes, capacity_bytes, out=np.full(capacity_bytes.shape, np.nan), where=capacity_bytes > 0
    )
    columns = {
        "start_s": np.repeat(start_s, links),
        "end_s": np.repeat(use.end_s, links),
        "from": sites.gather(np.tile([link.tail for link in network.links], intervals)),
        "to": sites.gather(np.tile([link.head for link in network.links], intervals)),
        "sent_bytes": use.sent_bytes.ravel().astype(np.int64),
        "use": share.ravel(),
    }
    pl.DataFrame(columns, nan_to_null=True).write_csv(path, float_precision=4)


def in_one_interval(table: pl.DataFrame) -> pl.DataFrame:
    length_s = pl.col("end_s") - pl.col("start_s")
    use = (pl.col("use") * length_s).sum() / length_s.sum()
    sums = pl.col("start_s").min(), pl.col("end_s").max(), pl.col("sent_bytes").sum(), use
    return table.group_by("from", "to", maintain_order=True).agg(sums).select(table.columns)
