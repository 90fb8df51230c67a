"""What each of a log's files is, by its name: a manifest, a segment of some track, or something else."""

import polars as pl

from testbed.traces import Trace
from testbed.viewings._model import IS_SEGMENT, Role, role

_MANIFEST = r"(?i)\.(?:m3u8?|mpd)$|\.isml?/manifest$|/manifest\(.*\)$"
_SOUND = "aac|m4a|mp4a|cmfa|isma|ac3|ec3|mp3|opus"
_MEDIA = rf"(?i)\.(?:ts|m2ts|m4[svf]|f?mp4|mp4v|cmfv|ismv|webm|dash|init|header|{_SOUND})$|/fragments\("
_SETUP = r"(?i)init(?:iali[sz]ation)?(?:[^a-z]|$)|=i[,)]|\.header$"
_KEY = r"(?i)\.(?:key|bin)$|(?:^|/)keys?(?:/|$)"
_AUDIO = rf"(?i)\.(?:{_SOUND})$|(?:^|[^a-z])(?:audio|ctaudio|aac|mp4a)(?:[^a-z]|$)|-a[0-9]+[-.]"
_VIDEO = r"(?i)(?:^|[^a-z])(?:ct)?video[=_]|[0-9]{3,4}p(?:[^a-z]|$)|-v[0-9]+[-.]"
_TEXT = (
    r"(?i)(?:^|[^a-z])(?:sub(?:title)?s?|captions?|textstream|wvtt|stpp|thumb(?:nail)?s?|"
    r"i-?frames?)(?:[^a-z]|$)"
)
#: Where a number is one of these, it is no segment's: a file's type, a codec, a picture's height, or a mask.
_NOT_A_COUNT = r"(?i)\.[a-z0-9]{2,5}(?:\?|$)|m3u8|cfm4s|[0-9]{3,4}p(?:[^a-z]|$)|~[0-9]+~"
#: An initialisation segment is smaller than this, and than this share of a usual segment.
_SETUP_BYTES, _SETUP_SHARE = 3000, 0.05
_KEY_BYTES = 16
_MOST_NUMBERS = 8
_COUNTING_S = 120
_MOST_TRACK_DIGITS, _NEARLY_ALL = 4, 0.8

name, path, number = pl.col("name"), pl.col("path"), pl.col("number")


def may_be_video(names: pl.Series) -> bool:
    return names.str.replace(r"\?.*", "").str.contains(f"{_MANIFEST}|{_MEDIA}").any()


def named_files(trace: Trace, parts: list[pl.DataFrame], pattern: str | None) -> pl.DataFrame:
    """By object: `name`, `path`, `size`, `role`, and for segments `track` and `number`.

    Manifests are PLAYLIST. The `title` is null unless the `pattern` gives it. A file whose ranges are the
    segments is `ranged`.
    """
    files = pl.DataFrame({"name": trace.object_names, "size": trace.size_bytes}).with_columns(
        path=name.str.replace(r"\?.*", ""), **_stated(trace), ranged=_ranged(parts, len(trace.object_names))
    )
    given = name.str.extract_groups(pattern or "(?<title>$^)(?<track>)(?<number>)")
    files = files.with_columns(
        title=given.struct["title"],
        track=given.struct["title"] + "/" + given.struct["track"].fill_null(""),
        number=given.struct["number"].cast(pl.Int64, strict=False),
    )
    kind, base = pl.col("object_type"), path.str.extract("[^/]*$", 0)
    is_media = path.str.contains(_MEDIA) | kind.is_in(["a", "v", "av", "i"])
    is_media = is_media.fill_null(False) | number.is_not_null()
    usual_bytes = pl.col("size").filter(is_media).median()
    is_tiny = (pl.col("size") < _SETUP_BYTES) & (pl.col("size") < _SETUP_SHARE * usual_bytes)
    # The title's own name may say anything, so only the end of the path counts.
    end = path.str.extract("(?:[^/]*/){0,4}[^/]*$", 0)
    is_audio = (kind == "a").fill_null(end.str.contains(_AUDIO) & ~end.str.contains(_VIDEO))
    files = files.with_columns(
        role=pl.when(path.str.contains(_MANIFEST) | (kind == "m"))
        .then(Role.PLAYLIST)
        .when(~is_media & (path.str.contains(_KEY) | (kind == "k") | (pl.col("size") == _KEY_BYTES)))
        .then(Role.SETUP)
        .when(~is_media | kind.is_in(["c", "tt"]) | (base.str.contains(_TEXT) & kind.is_null()))
        .then(Role.OTHER)
        .when(~pl.col("ranged") & ((kind == "i") | is_tiny | (base.str.contains(_SETUP) & number.is_null())))
        .then(Role.SETUP)
        .when(is_audio)
        .then(Role.AUDIO)
        .otherwise(Role.VIDEO)
        .cast(pl.Int8)
    )
    numbered = _numbered(files, parts[0]) if pattern is None else files.select("track", "number")
    files = files.with_columns(numbered).with_columns(
        track=pl.when("ranged").then(name).otherwise("track"), ranged=pl.col("ranged") & IS_SEGMENT
    )
    return files.with_columns(
        role=pl.when(IS_SEGMENT & pl.col("track").is_null()).then(Role.OTHER).otherwise(role)
    )


def _stated(trace: Trace) -> dict[str, pl.Series | pl.Expr]:
    """What CMCD says of each object.

    Of a file that is asked for in ranges, it says most about its segments.
    """
    kinds = {"object_type": pl.String, "length_ms": pl.UInt16, "kbps": pl.UInt16, "live": pl.Boolean}
    if "object_type" not in trace.details:
        return {column: pl.lit(None, kind) for column, kind in kinds.items()}
    said = trace.details.select(*kinds, object=trace.obj).filter(pl.col("object_type").is_not_null())
    kind = pl.col("object_type")
    by_object = said.group_by("object").agg(kind.min(), pl.col("length_ms", "kbps", "live").max())
    objects = pl.DataFrame({"object": pl.int_range(len(trace.object_names), eager=True)})
    table = objects.join(by_object, on="object", how="left", maintain_order="left")
    return {column: table[column].cast(kind) for column, kind in kinds.items()}


def _ranged(parts: list[pl.DataFrame], objects: int) -> pl.Series:
    """Most of whose requests are for ranges. A segment may be asked for again from where it broke off."""
    counts = pl.concat(
        part.group_by("object").agg(more=2 * pl.col("start").count().cast(pl.Int64) - pl.len())
        for part in parts
    )
    ranged = counts.group_by("object").agg(pl.col("more").sum()).filter(pl.col("more") > 0)["object"]
    return pl.repeat(False, objects, eager=True).scatter(ranged, True)


def _parted_from_playlists(segments: pl.DataFrame, files: pl.DataFrame) -> pl.DataFrame:
    """ffmpeg puts a number straight after the playlist's name, so v1.m3u8's v10.ts is renamed v1_0.ts."""
    stems = files.filter(role == Role.PLAYLIST).select(path.str.extract(r"^(.*[0-9])\.m3u8$")).to_series()
    if not stems.count():
        return segments
    parts = path.str.extract_groups(r"^(.*[^0-9])([0-9]+)\.[^./]*$")
    segments = segments.with_columns(parts.struct.rename_fields(["head", "digits"]).struct.unnest())
    head, digits, stem = pl.col("head"), pl.col("digits"), pl.col("stem")
    choices = (
        pl.when(
            (head + digits.str.head(count)).is_in(stems.drop_nulls().implode())
            & digits.str.slice(count).str.contains("^(?:0|[1-9][0-9]*)$")
        ).then(head + digits.str.head(count))
        for count in range(_MOST_TRACK_DIGITS, 0, -1)
    )
    are_named_so = stem.is_not_null().mean().over(head) >= _NEARLY_ALL
    parted = pl.when(are_named_so).then(stem + "_" + name.str.strip_prefix(stem))
    return segments.with_columns(stem=pl.coalesce(choices)).with_columns(name=parted.fill_null(name))


def _numbered(files: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
    """Of the numbers in a file's name, the segment's takes the most values as a viewer watches.

    With the number left out, the name is its track's.
    """
    table = files.select("role", "ranged", "name", "path").with_row_index("object")
    table = _parted_from_playlists(table.filter(IS_SEGMENT & ~pl.col("ranged")), files)
    table = table.with_columns(base=name.str.extract(r"^(?:[^?]*/)?(.*)$")).with_columns(
        pieces=pl.col("base").str.extract_all(f"{_NOT_A_COUNT}|[0-9]+|[^0-9]")
    )
    is_number = pl.element().str.contains("^[0-9]{1,18}$")
    table = table.with_columns(
        places=pl.col("pieces").list.eval(is_number.arg_true().reverse()),
        shape=pl.col("pieces")
        .list.eval(pl.when(is_number).then(pl.lit("#")).otherwise(pl.element()))
        .list.join(""),
    ).filter(pl.col("places").list.len() > 0)
    choices = [
        pl.col("pieces").list.get(pl.col("places").list.get(back, null_on_oob=True), null_on_oob=True).hash()
        for back in range(_MOST_NUMBERS)
    ]
    values = table.select(
        pl.col("object").cast(pl.Int32), "shape", *(each.alias(str(n)) for n, each in enumerate(choices))
    )
    counts = (
        rows.join(values, on="object")
        .group_by("shape", "who", (pl.col("time_s") // _COUNTING_S))
        .agg(pl.col(str(back)).n_unique() - 1 for back in range(_MOST_NUMBERS))
        .group_by("shape")
        .agg(pl.col(str(back)).sum() for back in range(_MOST_NUMBERS))
        .select("shape", votes=pl.concat_list(str(back) for back in range(_MOST_NUMBERS)))
        .filter(pl.col("votes").list.max() > 0)
        .select("shape", back=pl.col("votes").list.arg_max())
    )
    usual = counts["back"].mode().min() or 0
    back = pl.col("back").fill_null(usual).clip(0, pl.col("places").list.len() - 1)
    place, pieces = pl.col("places").list.get(back), pl.col("pieces")
    table = table.join(counts, on="shape", how="left").select(
        "object",
        number=pieces.list.get(place).cast(pl.Int64),
        track=name.str.strip_suffix(pl.col("base"))
        + pieces.list.head(place).list.join("")
        + "#"
        + pieces.list.slice(place + 1).list.join(""),
    )
    return (
        files.with_row_index("object")
        .select("object")
        .join(table, on="object", how="left", maintain_order="left")
        .drop("object")
    )
