"""HLS playlists (RFC 8216) of video on demand."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from testbed.errors import InputError
from testbed.video.files import finite, read_text
from testbed.video.manifests import Manifest, Presentation, Rendition

_ATTRIBUTE = re.compile(r'([A-Z0-9-]+)=(?:"([^"]*)"|([^,]*))')
_AUDIO_CODECS = re.compile(r"(\s*(mp4a|ac-3|ec-3|opus|flac)[^,]*,?)+", re.IGNORECASE)
_RANGES = "segments that are byte ranges of one file are not supported. Encode without single_file."


def read_hls(manifest: Manifest) -> Presentation:
    """A master playlist, or a media playlist on its own."""
    lines = _lines(manifest)
    if not any(tag == "#EXT-X-STREAM-INF" for _, tag, _ in lines):
        return Presentation([_media(manifest, 1, alone=True)])
    rungs: list[Rendition] = []
    sound_only: list[Rendition] = []
    audio_group, audios = "", {}
    for number, tag, value, address in _with_addresses(manifest, lines, "#EXT-X-STREAM-INF"):
        attributes = _attributes(value)
        if tag == "#EXT-X-MEDIA" and attributes.get("TYPE") == "AUDIO" and "URI" in attributes:
            if attributes.get("DEFAULT") == "YES" or attributes.get("GROUP-ID") not in audios:
                audios[attributes.get("GROUP-ID")] = number, attributes["URI"]
        elif address:
            if not (rate_bps := finite(attributes.get("BANDWIDTH", ""))) or rate_bps < 0:
                raise manifest.refusal(number, "BANDWIDTH is missing, or not a number above 0.")
            rung = replace(_media(replace(manifest, name=manifest.find(*address)), number), rate_bps=rate_bps)
            (sound_only if _AUDIO_CODECS.fullmatch(attributes.get("CODECS", "")) else rungs).append(rung)
            audio_group = audio_group or attributes.get("AUDIO", "")
    if not rungs or audio_group not in audios:
        return Presentation(rungs or sound_only)
    number, name = audios[audio_group]
    return Presentation(rungs, _media(replace(manifest, name=manifest.find(number, name)), number))


def playlists_named(manifest: Manifest) -> set[str]:
    """Those that a master playlist refers to, which are therefore no videos of their own."""
    addresses = [
        (number, _attributes(value).get("URI", "") if tag else value)
        for number, tag, value in _lines(manifest)
    ]
    return {manifest.find(number, address) for number, address in addresses if ".m3u8" in address.lower()}


def _media(manifest: Manifest, line: int, alone: bool = False) -> Rendition:
    lines = _lines(manifest)
    rendition = Rendition(line, setup=[] if alone else [manifest.name])
    for number, tag, value, address in _with_addresses(manifest, lines, "#EXTINF"):
        attributes = _attributes(value)
        if tag == "#EXT-X-BYTERANGE" or (tag == "#EXT-X-MAP" and "BYTERANGE" in attributes):
            raise manifest.refusal(number, _RANGES)
        if tag == "#EXT-X-MAP":
            rendition.setup.append(manifest.find(number, attributes.get("URI", "")))
        elif tag == "#EXT-X-KEY":
            _add_key(manifest, rendition, number, attributes)
        elif address:
            if (length_s := finite(value.partition(",")[0])) is None or length_s <= 0:
                raise manifest.refusal(number, "#EXTINF needs the segment's seconds, above 0.")
            rendition.segments.append(manifest.find(*address))
            rendition.lengths_s.append(length_s)
    if not rendition.segments:
        raise manifest.refusal(lines[-1][0], "the playlist has no segments.")
    if not any(tag == "#EXT-X-ENDLIST" for _, tag, _ in lines):
        raise manifest.refusal(
            lines[-1][0], "#EXT-X-ENDLIST is missing, so this is live or cut short. Only whole videos play."
        )
    return rendition


def _add_key(manifest: Manifest, rendition: Rendition, line: int, attributes: dict[str, str]) -> None:
    """One that a licence server hands out is not among the folder's files, and no cache sees it."""
    with suppress(InputError):
        name = manifest.find(line, attributes.get("URI", ""))
        if name in rendition.setup or name in rendition.keys.values():
            return
        if rendition.segments:
            rendition.keys[len(rendition.segments)] = name
        else:
            rendition.setup.append(name)


def _lines(manifest: Manifest) -> list[tuple[int, str, str]]:
    """Each line's number, tag and value. An address has no tag."""
    lines = []
    for number, whole in enumerate(read_text(manifest.path).split("\n"), 1):
        if (line := whole.strip()).startswith("#EXT"):
            tag, _, value = line.partition(":")
            lines.append((number, tag, value))
        elif line and not line.startswith("#"):
            lines.append((number, "", line))
    if not lines or lines[0][1] != "#EXTM3U":
        raise manifest.refusal(lines[0][0] if lines else 1, "a playlist starts with #EXTM3U.")
    return lines


def _with_addresses(
    manifest: Manifest, lines: list[tuple[int, str, str]], announcing: str
) -> Iterator[tuple[int, str, str, tuple[int, str] | None]]:
    """Every tag. One that is `announcing` comes with the address that follows it, and that address's line."""
    waiting = None
    for number, tag, value in [*lines, (lines[-1][0], announcing, "")]:
        if tag == announcing:
            if waiting:
                raise manifest.refusal(waiting[0], f"no file's name follows this {announcing}.")
            waiting = number, tag, value
        elif tag:
            yield number, tag, value, None
        elif waiting:
            yield *waiting, (number, value)
            waiting = None
        else:
            raise manifest.refusal(number, f"a file's name needs {announcing} before it.")


def _attributes(value: str) -> dict[str, str]:
    return {name: quoted or plain for name, quoted, plain in _ATTRIBUTE.findall(value)}
