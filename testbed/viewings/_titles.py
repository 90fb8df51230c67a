"""Which manifests and tracks make one title, and which of its tracks are audio."""

import re
from collections import defaultdict
from collections.abc import Iterator

import polars as pl

from testbed.viewings._model import IS_MANIFEST, IS_SEGMENT, Role, role

#: A viewing begins after this much silence. A playlist follows its master within the second.
_SILENCE_S, _FOLLOWS_S = 30.0, 5.0
_RENDITION = (
    r"\d{3,4}p\d*|\d+k(?:bps)?|\d+x\d+|\d+00|144|240|270|360|480|540|576|720|1080|1440|2160|[va]\d+"
    r"|(?:audio|video|stream|rendition|gear|level|layer|media|track|quality)[-_=]?\d+"
    r"|audio|video|avc1?|hevc|hvc1|h26[45]|mp4a|aac|hls|dash|cmaf|lo|low|mid|medium|hi|high|sd|hd|en|und"
)
_RENDITION_FOLDER = re.compile(rf"(?i)(?<=[^/])/(?:(?:{_RENDITION}|qualitylevels\(\d+\))[-_.]?)+$")
_RENDITION_WORD = re.compile(rf"(?i)(?<![a-z0-9])(?:{_RENDITION})(?![a-z0-9])|\.[a-z0-9]+$|[^a-z0-9]")
_DASH = re.compile(r"(?i)\.mpd$|manifest(\(.*\))?$")


def with_titles(files: pl.DataFrame, parts: list[pl.DataFrame]) -> pl.DataFrame:
    """Gives every manifest and segment its `title`, tells masters from playlists, and finds the audio."""
    files = files.with_columns(node=pl.when(IS_MANIFEST).then("name").when(IS_SEGMENT).then("track"))
    nodes = files.drop_nulls("node").unique("node", keep="first", maintain_order=True).with_row_index("code")
    files = files.join(nodes.select("node", "code"), on="node", how="left", maintain_order="left")
    evidence = _evidence(files, parts)
    nodes = nodes.join(evidence, on="code", how="left", maintain_order="left")
    titles = _Titles(nodes)
    found = pl.DataFrame(
        {"title": titles.names, "is_top": titles.is_top}, {"title": pl.String, "is_top": pl.Boolean}
    )[files["code"].fill_null(0)]
    files = files.with_columns(
        title=pl.when(pl.col("code").is_not_null()).then(found["title"]),
        role=pl.when(IS_MANIFEST & found["is_top"]).then(Role.MANIFEST).otherwise(role),
    )
    # Where there is only sound, that is what plays.
    is_radio = (role == Role.AUDIO) & ~(role == Role.VIDEO).any().over("title")
    files = files.with_columns(role=pl.when(is_radio).then(Role.VIDEO).otherwise(role))
    audio = pl.col("code").is_in(_unnamed_audio(files, parts).implode()) & pl.col("object_type").is_null()
    return files.with_columns(role=pl.when(audio).then(Role.AUDIO).otherwise(role)).drop("node", "code")


def _of_nodes(files: pl.DataFrame, rows: pl.DataFrame, *columns: str) -> pl.DataFrame:
    known = files.select("code", "role", *columns)[rows["object"]]
    return rows.select("who", "address", "time_s", "sent_bytes").hstack(known).drop_nulls("code")


def _evidence(files: pl.DataFrame, parts: list[pl.DataFrame]) -> pl.DataFrame:
    """By node, what most viewers did just before they first asked for it.

    They were silent if it `opens` a viewing. Their last manifest is its `leader`, which is `direct` if
    nothing came between.
    """
    time_s, code = pl.col("time_s"), pl.col("code")
    files = files.with_columns(
        depth=pl.col("path").str.count_matches("/", literal=True), length=pl.col("path").str.len_bytes()
    )
    follows = (IS_MANIFEST.shift() & (time_s.diff() <= _FOLLOWS_S)).fill_null(False)
    firsts = []
    for part in parts:
        rows = _of_nodes(files, part, "depth", "length").sort("time_s", "role", "depth", "length")
        gap_s = time_s.diff().over("who")
        last = pl.when(IS_MANIFEST).then(code).shift().forward_fill()
        rows = rows.with_columns(
            # A master's token may differ from its playlists'.
            opens=(gap_s > _SILENCE_S).fill_null(True) & ~follows.over("address"),
            direct=follows.over("who"),
            leader=pl.coalesce(last.over("who"), last.over("address")),
        )
        firsts.append(rows.unique(["who", "code"], keep="first").select("code", "opens", "direct", "leader"))
    return (
        pl.concat(firsts)
        .group_by("code")
        .agg(
            pl.col("opens").mean() > 0.5,
            pl.col("direct").mean() >= 0.5,
            pl.col("leader").drop_nulls().mode().min(),
        )
    )


class _Titles:
    """A file belongs to the nearest master above it.

    In a folder of many, it goes by their names or its leader.
    """

    def __init__(self, nodes: pl.DataFrame) -> None:
        self.names: list[str | None] = nodes["title"].to_list()
        self.is_top = [False] * nodes.height
        #: By folder, the stem and the title of each of its masters.
        self._tops: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)
        #: By folder, the titles of the masters that open viewings there, by the ending of their names.
        self._openers: dict[tuple[str, str], dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
        order = pl.col("path").str.count_matches("/", literal=True), "code"
        columns = "code", "node", "opens", "direct", "leader"
        manifests = nodes.filter(IS_MANIFEST).sort(order).select(columns).rows()
        for code, name, opens, direct, _ in manifests:
            if _DASH.search(name.partition("?")[0]) or (opens and not direct):
                self._add_top(code, name, opens)
        for code, name, _, direct, leader in manifests:
            if not self.is_top[code]:
                self._add_playlist(code, name, leader if direct else None)
        self._add_tracks(nodes.filter(IS_SEGMENT).select("code", "node", "path", "leader").rows())

    def _add_top(self, code: int, name: str, opens: bool) -> None:
        """An HLS and a DASH manifest of one folder or one stem describe the same video."""
        folder, base = _place(name)
        stem, _, ending = base.rpartition(".")
        tops, openers = self._tops[folder], self._openers[folder]
        twin = tops.get(stem) or (
            next(iter(tops.values())) if len(tops) == 1 and ending not in openers else None
        )
        self.names[code] = tops[stem] = twin or name
        self.is_top[code] = True
        openers[ending].update([name] * opens)

    def _add_playlist(self, code: int, name: str, leader: int | None) -> None:
        folder, base = _place(name)
        home = self._home(name)
        title = home or (None if leader is None else self.names[leader])
        if title is None:
            return self._add_top(code, name, opens=False)
        self.names[code] = title
        if not home:
            self._tops[folder][base.rpartition(".")[0]] = title

    def _add_tracks(self, tracks: list[tuple[int, str, str, int | None]]) -> None:
        """Where the user has named the tracks' titles, the manifests take those."""
        renamed: dict[str, str] = {}
        for code, track, path, leader in tracks:
            given = self.names[code]
            found = self._home(path if given else track) or (None if leader is None else self.names[leader])
            if given and found:
                renamed.setdefault(found, given)
            self.names[code] = given or found or _without_renditions(track)
        self.names = [renamed.get(name or "", name) for name in self.names]

    def _home(self, name: str) -> str | None:
        (scope, folder), base = _place(name)
        for above in _folders(folder):
            if tops := self._tops.get((scope, above)):
                rest = f"{folder}/{base}"[len(above) + 1 :]
                stems = (rest[: end.start()] for end in reversed(list(re.finditer(r"[\W_]|(?<=\D)\d", rest))))
                if title := next((tops[stem] for stem in stems if stem in tops), None):
                    return title
                is_crowded = len(tops) > 2 or any(
                    len(each) > 1 for each in self._openers[scope, above].values()
                )
                return None if is_crowded else next(iter(tops.values()))
        return None


def _place(name: str) -> tuple[tuple[str, str], str]:
    """The folder and the name within it. Files under different tokens that are kept are never one title's."""
    path, _, query = name.partition("?")
    folder, _, base = path.rpartition("/")
    return ("".join(re.findall(r"~\d+~", query)), folder), base


def _folders(folder: str) -> Iterator[str]:
    yield folder
    while folder:
        yield (folder := folder.rpartition("/")[0])


def _without_renditions(track: str) -> str:
    """A name for a title whose manifest the log lacks."""
    (scope, folder), base = _place(track)
    while (above := _RENDITION_FOLDER.sub("", folder)) != folder:
        folder = above
    return f"{folder}/{_RENDITION_WORD.sub('', base)}{scope}"


def _unnamed_audio(files: pl.DataFrame, parts: list[pl.DataFrame]) -> pl.Series:
    """A viewer who keeps changing between tracks is playing two at once, and the smaller is the audio."""
    code, by = pl.col("code"), ("who", "title")
    files = files.with_columns(
        has_audio=(role == Role.AUDIO).any().over("title"), title=pl.col("title").hash()
    )
    votes = []
    for part in parts:
        rows = _of_nodes(files, part, "title", "has_audio").filter(
            (role == Role.VIDEO) & ~pl.col("has_audio")
        )
        tracks = (
            rows.with_columns(changes=(code != code.shift()).mean().over(by), rows=pl.len().over(by))
            .filter(pl.col("rows") >= 4)
            .group_by(*by, "code")
            .agg(pl.col("changes", "rows").first(), pl.len(), size=pl.col("sent_bytes").median())
        )
        may_be = (pl.col("changes") >= 0.6) & (pl.col("len") >= pl.col("rows") / 4)
        is_audio = may_be & (pl.col("size") == pl.col("size").filter(may_be).min().over(by))
        votes.append(tracks.select("code", "len", audio=is_audio.fill_null(False) * pl.col("len")))
    return pl.concat(votes).group_by("code").sum().filter(2 * pl.col("audio") > pl.col("len"))["code"]
