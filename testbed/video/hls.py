"""HLS playlists (RFC 8216) of video on demand."""

import math
import re
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import Any

import m3u8

from testbed.errors import InputError
from testbed.video.files import read_text, refusal
from testbed.video.manifests import Manifest, Piece, Rendition, Segment, codec_families, largest_group
from testbed.wording import shown

#: No other tag is parsed, so a fault in one does no harm.
_TAGS = {"#EXTINF"} | {
    f"#EXT-X-{name}"
    for name in [
        "STREAM-INF",
        "I-FRAME-STREAM-INF",
        "IMAGE-STREAM-INF",
        "MEDIA",
        "MAP",
        "KEY",
        "BYTERANGE",
        "GAP",
        "ENDLIST",
        "I-FRAMES-ONLY",
    ]
}
_Parsed = dict[str, Any]


def read_hls(manifest: Manifest) -> list[list[Rendition]]:
    """The one period of a master playlist, or of a media playlist on its own."""
    playlist = _parse(manifest)
    if not playlist["is_variant"]:
        if playlist["is_i_frames_only"]:
            raise manifest.refusal(
                "#EXT-X-I-FRAMES-ONLY", "the playlist is for fast-forward, not normal play."
            )
        return [[Rendition("#EXTINF", 0.0, _segments(manifest, playlist, ()))]]

    @cache
    def segments(element: str, address: str) -> list[Segment]:
        file = manifest.find(element, address)
        media = replace(manifest, name=file.name)
        parsed = _parse(media)
        return [] if parsed["is_i_frames_only"] else _segments(media, parsed, (file,))

    @cache
    def audio(group: str | None) -> Rendition | None:
        offered = [each for each in _audio_media(playlist) if group and each.get("group_id") == group]
        address = max(offered, key=lambda each: each.get("default") == "YES", default={}).get("uri")
        found = address and segments("#EXT-X-MEDIA", address)
        return Rendition("#EXT-X-MEDIA", 0.0, found) if found else None

    ladder = []
    for address, stated in _variants(playlist):
        element = f"#EXT-X-STREAM-INF of {shown(address)}"
        if (rate_bps := stated.get("average_bandwidth") or stated.get("bandwidth", 0)) <= 0:
            raise manifest.refusal(element, "BANDWIDTH is missing, or not a number above 0.")
        if found := segments("#EXT-X-STREAM-INF", address):
            sound = audio(stated.get("audio"))
            is_own = sound and sound.segments == found
            ladder.append(Rendition(element, float(rate_bps), found, None if is_own else sound))
    if not ladder:
        raise manifest.refusal("#EXT-X-STREAM-INF", "every variant is for fast-forward, not normal play.")
    return [ladder]


def playlists_named(manifest: Manifest) -> set[str]:
    """Those that a master playlist refers to, which are therefore no videos of their own."""
    names = set()
    with suppress(InputError):
        # A master playlist that cannot be parsed still says which playlists are its own.
        for quoted, line in re.findall(
            r'(?im)URI="([^"]*\.m3u8[^"]*)"|^ *([^#\n].*\.m3u8.*)', read_text(manifest.path)
        ):
            with suppress(InputError):
                names.add(manifest.find("", quoted or line.strip()).name)
    return names


def _variants(playlist: _Parsed) -> list[tuple[str, _Parsed]]:
    """Those that one player switches between: one codec and dynamic range, and no spare for another."""
    sounds = {each.get("uri") for each in _audio_media(playlist)}
    listed = [(each["uri"], each["stream_info"]) for each in playlist["playlists"]]
    seen = [
        (address, stated)
        for address, stated in listed
        if address not in sounds and (codec_families(stated.get("codecs"))[0] or not stated.get("codecs"))
    ]
    alike = largest_group(
        seen or listed,
        lambda each: (*codec_families(each[1].get("codecs")), each[1].get("video_range", "SDR")),
    )
    by_address: dict[str, _Parsed] = {}
    by_rate: dict[tuple[object, ...], tuple[str, _Parsed]] = {}
    for address, stated in alike:
        if by_address.setdefault(address, stated) is stated:
            by_rate.setdefault((stated.get("bandwidth"), stated.get("resolution")), (address, stated))
    return list(by_rate.values())


def _audio_media(playlist: _Parsed) -> list[_Parsed]:
    return [each for each in playlist["media"] if each.get("type") == "AUDIO"]


def _segments(manifest: Manifest, playlist: _Parsed, first: tuple[Piece, ...]) -> list[Segment]:
    """One of no length is left out. `first` comes before their other headers."""

    @cache
    def headers(key: str | None, init: str | None, init_range: str | None) -> tuple[Piece, ...]:
        found = list(first)
        # A key that a licence server hands out is not among the folder's files, and no cache sees it.
        with suppress(InputError):
            found += [manifest.find("#EXT-X-KEY", key)] if key else []
        if init:
            found.append(_ranged(manifest, "#EXT-X-MAP", manifest.find("#EXT-X-MAP", init), init_range, 0))
        return tuple(found)

    find = cache(partial(manifest.find, "#EXTINF"))
    segments, next_byte = [], 0
    for each in playlist["segments"]:
        if not 0 <= (length_s := each.get("duration", math.nan)) < math.inf:
            raise manifest.refusal(f"#EXTINF of {shown(each['uri'])}", "it needs the segment's seconds.")
        piece, init = None, each.get("init_section", {})
        if length_s and not each["gap_tag"]:
            piece = _ranged(manifest, "#EXT-X-BYTERANGE", find(each["uri"]), each.get("byterange"), next_byte)
        if written := each.get("byterange"):
            next_byte = _bytes(manifest, "#EXT-X-BYTERANGE", written, next_byte).stop
        if length_s:
            needed = headers(each.get("key", {}).get("uri"), init.get("uri"), init.get("byterange"))
            segments.append(Segment(piece, length_s, needed))
    if not segments:
        raise manifest.refusal("#EXTINF", "the playlist has no segments.")
    if not playlist["is_endlist"]:
        raise manifest.refusal(
            "#EXT-X-ENDLIST",
            "it is missing, so this is live or cut short. Only whole videos play, except under `up`.",
        )
    return segments


def _ranged(manifest: Manifest, tag: str, file: Piece, written: str | None, next_byte: int) -> Piece:
    if not written:
        return file
    part = _bytes(manifest, tag, written, next_byte)
    return manifest.part(tag, file, part.start, part.stop)


def _bytes(manifest: Manifest, tag: str, written: str, next_byte: int) -> range:
    """A range with no offset follows the one before."""
    if not (found := re.fullmatch(r"\s*([0-9]{1,18})(?:@([0-9]{1,18}))?", written)):
        raise manifest.refusal(tag, f"{shown(written)} is not a length and an offset, such as 1000@0.")
    start = int(found[2] or next_byte)
    return range(start, start + int(found[1]))


def _parse(manifest: Manifest) -> _Parsed:
    text = read_text(manifest.path)
    blank, lines = text[: text.index(text.split()[0])].count("\n"), text.strip().splitlines()
    if not lines[0].startswith("#EXTM3U"):
        raise refusal(manifest.path, blank + 1, "a playlist starts with #EXTM3U.")
    # The lines of the latest tag, and of the latest that announces a file.
    latest = announced = 1

    def is_ignored(line: str, number: int, _data: _Parsed, state: _Parsed) -> bool:
        nonlocal latest, announced
        tag = line.partition(":")[0]
        if tag in ("#EXTINF", "#EXT-X-STREAM-INF"):
            if state["expect_playlist"] or "duration" in state.get("segment", ()):
                raise refusal(manifest.path, blank + announced, "no file's name follows this tag.")
            announced = number
        latest = number if tag in _TAGS else latest
        return tag not in _TAGS

    try:
        playlist: _Parsed = m3u8.parse(text + "\n#EXTINF:0", custom_tags_parser=is_ignored)
    except (ValueError, KeyError, OverflowError):
        raise refusal(manifest.path, blank + latest, f"{shown(lines[latest - 1])} cannot be read.") from None
    # That was the tag added above, which checks that the last one had its file.
    playlist["segments"].pop()
    listed = iter([each["uri"] for each in playlist["playlists"] or playlist["segments"]])
    for number, line in enumerate(map(str.strip, lines), blank + 1):
        if line[:1] not in "#" and line != next(listed, None):
            raise refusal(
                manifest.path, number, "a file's name needs #EXTINF or #EXT-X-STREAM-INF before it."
            )
    return playlist
