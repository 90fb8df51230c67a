"""What HLS playlists and DASH manifests come down to, and how the files that they name are found."""

import posixpath
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, TypeVar
from urllib.parse import quote, unquote, urljoin, urlsplit

from testbed.errors import InputError
from testbed.wording import shown

T = TypeVar("T")

_AUDIO_CODECS = {
    "mp4a",
    "ac-3",
    "ec-3",
    "ac-4",
    "opus",
    "flac",
    "alac",
    "vorbis",
    "mhm1",
    "mha1",
    "dtsc",
    "dtsx",
}
_TEXT_CODECS = {"wvtt", "stpp"}
#: These differ only in where a stream keeps its parameter sets.
_SAME_CODEC = {"avc3": "avc1", "hev1": "hvc1", "dvhe": "dvh1", "vp9": "vp09"}


class Piece(NamedTuple):
    """Bytes of the file that has this path within the folder."""

    name: str
    start: int
    stop: int


class Segment(NamedTuple):
    """One with no `piece` is a gap. Its `headers` are the playlist, key and initialisation segment."""

    piece: Piece | None
    length_s: float
    headers: tuple[Piece, ...]


@dataclass(frozen=True, eq=False)
class Rendition:
    """`element` names it in a message. A rate of 0 is not stated."""

    element: str
    rate_bps: float
    segments: list[Segment]
    audio: "Rendition | None" = None


@dataclass(frozen=True)
class Manifest:
    """One file of a folder whose files have these sizes."""

    folder: Path
    name: str
    size_of: Mapping[str, int]

    @property
    def path(self) -> Path:
        return self.folder / self.name

    @property
    def is_hls(self) -> bool:
        return self.name.lower().endswith(".m3u8")

    @cached_property
    def url(self) -> str:
        return "/" + quote(self.name)

    def refusal(self, element: str, problem: str) -> InputError:
        return InputError(f"{self.path}, {element}: {problem}")

    def whole(self, name: str) -> Piece:
        return Piece(name, 0, self.size_of[name])

    def find(self, element: str, address: str, base: str = "") -> Piece:
        """ffmpeg writes a name as it is, and other programs as a URL.

        A server's file is looked for where wget saves it, and then at its path.
        """
        for written in (address, quote(address), address.replace("\\", "/")):
            url = urlsplit(self.join(element, base or self.url, written))
            for path in (url.netloc + url.path, url.path):
                if (name := posixpath.normpath(unquote(path)).lstrip("/")) in self.size_of:
                    return self.whole(name)
        url = urlsplit(self.join(element, base or self.url, address))
        if url.netloc:
            fix = f"Copy it to {shown(unquote(url.path).lstrip('/'))} in the folder."
            raise self.refusal(element, f"{shown(url.geturl())} is on a server. {fix}")
        raise self.refusal(
            element,
            f"{shown(unquote(url.path).lstrip('/'))} is not in the folder, or is empty. Copy it there.",
        )

    def join(self, element: str, base: str, address: str) -> str:
        try:
            return urljoin(base, address)
        except ValueError:
            raise self.refusal(element, f"{shown(address)} is not a URL.") from None

    def part(self, element: str, file: Piece, start: int, stop: int) -> Piece:
        if not 0 <= start < stop <= file.stop:
            problem = (
                f"bytes {start:,} to {stop - 1:,} are not within {shown(file.name)}, which has {file.stop:,}."
            )
            raise self.refusal(element, f"{problem} Copy the whole file.")
        return Piece(file.name, start, stop)


def codec_families(codecs: str | None) -> tuple[str, str]:
    """Of the video and of the audio, from a list as RFC 6381 has it. Each is empty if there is none."""
    names = [each.strip().partition(".")[0].lower() for each in (codecs or "").split(",")]
    video = next((each for each in names if each not in _AUDIO_CODECS | _TEXT_CODECS), "")
    return _SAME_CODEC.get(video, video), next((each for each in names if each in _AUDIO_CODECS), "")


def largest_group(items: Sequence[T], traits: Callable[[T], Sequence[Hashable]]) -> list[T]:
    """Those that agree in every trait that they state. Of groups that are as large, the first listed."""
    stated = [traits(item) for item in items]
    groups = (
        [
            item
            for item, own in zip(items, stated, strict=True)
            if all(mine in (theirs, "") for mine, theirs in zip(own, kind, strict=True))
        ]
        for kind in dict.fromkeys(stated)
    )
    return max(groups, key=len)
