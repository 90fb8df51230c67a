"""Finds the parts of URLs that a log shows to vary by viewer for the same file.

Such a part has values that belong to one client each. Without it, the URLs of different clients coincide,
and the responses to them have the same size.
"""

from collections.abc import Iterator

import polars as pl

from testbed.traces._keys import NAMES_A_FILE, Keys, Rule, dropping, split_urls

_MOST_CANDIDATES, _DEEPEST, _LONGEST_SPAN = 12, 8, 3
#: The shares of the requests whose value has one client, and of the bytes whose sizes agree.
_PRIVATE, _AGREEING = 0.8, 0.8
#: A value of this length could not be a viewer's choice of language or size.
_OPAQUE = 16
_EPOCH = "[12][0-9]{9}(?:[0-9]{3})?"
_MAY_BE_A_TOKEN = "(?:[^/]*[0-9][^/]*|[^/]{20,})"
_SHORTEST_FOLDER = 8


def learn(keys: Keys, requests: pl.DataFrame) -> list[Rule]:
    """From the columns `object`, `client`, `size` and `start`, of which the last two may be null."""
    rows = requests.unique(["object", "client", "start"]).with_row_index("row")
    rows = rows.hstack(split_urls(rows["object"]))
    rules = list(_in_queries(keys, rows)) if "query" in rows else []
    return [
        *(rules if keys.choice.drop_query is None else ()),
        *(_in_paths(rows) if keys.choice.rewrite is None else ()),
    ]


def _in_queries(keys: Keys, rows: pl.DataFrame) -> Iterator[Rule]:
    rows = rows.drop_nulls("query")
    halves = pl.col("query").str.splitn("=", 2)
    parameters = (
        rows.select("row", "client", "path", pl.col("query").str.split("&"))
        .explode("query")
        .select("row", "client", "path", name=halves.struct[0], value=halves.struct[1])
        .drop_nulls("value")
    )
    found = (
        parameters.group_by("name")
        .agg(
            pl.len(),
            values=pl.col("value").n_unique(),
            is_epoch=pl.col("value").str.contains(f"^{_EPOCH}$").all(),
        )
        .sort("len", "name", descending=True)
        .head(4 * _MOST_CANDIDATES)
    )
    lengths, private = {}, []
    for name, _, values, is_epoch in found.rows():
        own = parameters.filter(pl.col("name") == name)
        lengths[name] = _usual_length(own)
        if _is_private(own) and lengths[name] >= _OPAQUE and _spans_files(own):
            keys.suspects.add(name)
        if values > 1 and (is_epoch or _is_private(own)):
            private.append(name)
    private = private[:_MOST_CANDIDATES]
    # One of them may name a file that only one client wanted.
    for names in (private, *([name for name in private if name != kept] for kept in private)):
        if not names:
            continue
        rule, query = dropping(names), pl.col("query")
        signed = rows.filter(query.str.contains(rule.pattern))
        stems = signed.with_columns(stem=pl.col("path") + query.str.replace_all(rule.pattern, ""))
        if _is_one_file(stems, opaque=max(lengths[name] for name in names) >= _OPAQUE):
            yield rule
            return


def _in_paths(rows: pl.DataFrame) -> Iterator[Rule]:
    path = pl.col("path")
    rows = rows.filter(path.str.contains(f"/[^/]{{{_SHORTEST_FOLDER},}}/"))
    for depth in range(_DEEPEST if rows.height else 0):
        for span in range(1, _LONGEST_SPAN + 1):
            before = f"(?:/[^/]*){{{depth}}}"
            when = f"^{before}(?:/{_MAY_BE_A_TOKEN}){{{span}}}/"
            pattern = f"^({before})((?:/[^/]{{{_SHORTEST_FOLDER},}}){{{span}}})/"
            signed = rows.filter(path.str.contains(when) & path.str.contains(pattern))
            if signed.is_empty():
                break
            # An expiry goes with its signature, even if viewers share it.
            if signed["path"].str.contains(f"{pattern}{_EPOCH}/").all():
                continue
            signed = signed.with_columns(
                value=path.str.extract(pattern, 2),
                stem=path.str.replace(pattern, "${1}/"),
                top=path.str.extract("^/[^/]*", 0) if depth else pl.lit(""),
            )
            rules = [
                Rule(
                    f"^({before})(?:/[^/]{{{shortest},}}){{{span}}}/",
                    "${1}/",
                    f"folder {depth + 1}",
                    in_path=True,
                    when=(when, f"^{pl.escape_regex(top)}/"),
                )
                for top, shortest in _signed_trees(signed, depth)
            ]
            if rules:
                yield from rules
                # The folders after it have moved up.
                return


def _signed_trees(signed: pl.DataFrame, depth: int) -> Iterator[tuple[str, int]]:
    """Each first folder under which the values are tokens, and the length of their shortest folder."""
    for top in signed["top"].value_counts(sort=True)["top"].head(_MOST_CANDIDATES):
        own = signed.filter(pl.col("top") == top)
        lengths = own["value"].str.slice(1).str.split("/").explode().str.len_chars()
        # Further down, a title that one client watched looks the same, and only sizes can tell.
        opaque = not depth and _usual_length(own) >= _OPAQUE
        if _is_private(own) and _is_one_file(own, opaque):
            yield top, int(lengths.min())  # type: ignore[arg-type]


def _usual_length(rows: pl.DataFrame) -> float:
    return float(rows.select(pl.col("value").str.len_chars().median()).item())


def _is_private(rows: pl.DataFrame) -> bool:
    """A viewer's address may change, but seldom."""
    return bool(rows.select((pl.col("client").n_unique().over("value") == 1).mean()).item() >= _PRIVATE)


def _spans_files(rows: pl.DataFrame) -> bool:
    return bool(rows.select(pl.col("path").n_unique().over("value").max()).item() > 1)


def _is_one_file(rows: pl.DataFrame, opaque: bool) -> bool:
    """Whether URLs with the same `stem` are. Sizes that are all alike, or unknown, show nothing."""
    by, size = ("stem", "start"), pl.col("size")
    is_shared = (pl.col("object").n_unique().over(by) > 1) & (
        (pl.col("client").n_unique().over(by) > 1) | pl.col("client").is_null()
    )
    urls = rows.filter(is_shared).group_by(*by, "object", "path").agg(size.max().fill_null(0))
    if urls["path"].n_unique() < 2 and not (urls.height > 2 and urls.select(NAMES_A_FILE.all()).item()):
        return False
    # The largest response of each stem agrees with itself, so it does not count.
    largest = size.max().over(by)
    others = urls.with_columns(largest=largest).filter(size.rank("ordinal", descending=True).over(by) > 1)
    weight = pl.col("largest") + 1
    agreeing = others.select((weight * (size >= 0.99 * pl.col("largest"))).sum() / weight.sum()).item()
    return bool(agreeing >= _AGREEING and (opaque or _vary(others["largest"])))


def _vary(sizes: pl.Series) -> bool:
    """Most of the bytes are in files whose sizes differ from each other."""
    alike = sizes.to_frame("size").group_by("size").agg(total=pl.col("size").sum())["total"]
    return len(alike) > 2 and bool(alike.max() < alike.sum() / 2)  # type: ignore[operator]
