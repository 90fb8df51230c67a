"""What HLS playlists and DASH manifests come down to, and how the files that they name are found."""

import posixpath
from collections.abc import Container
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, urlsplit

from testbed.errors import InputError
from testbed.video.files import refusal
from testbed.wording import shown


@dataclass
class Rendition:
    """Files go by their paths within the folder.

    A rate of 0 is not stated. `line` is in the video's manifest.
    """

    line: int
    rate_bps: float = 0.0
    setup: list[str] = field(default_factory=list)
    segments: list[str] = field(default_factory=list)
    lengths_s: list[float] = field(default_factory=list)
    #: By segment, where the key changes. The first segment's is in `setup`.
    keys: dict[int, str] = field(default_factory=dict)
    from_s: float = 0.0


@dataclass
class Presentation:
    rungs: list[Rendition]
    audio: Rendition | None = None


@dataclass(frozen=True)
class Manifest:
    """One file of a folder that holds the files `names`."""

    folder: Path
    name: str
    names: Container[str]

    @property
    def path(self) -> Path:
        return self.folder / self.name

    def refusal(self, line: int, problem: str) -> InputError:
        return refusal(self.path, line, problem)

    def find(self, line: int, address: str) -> str:
        """ffmpeg writes a name as it is, and other programs as a URL."""
        if "://" in address or address.startswith("//"):
            raise self.refusal(
                line, f"{shown(address)} is on a server. Name the files by their paths in the folder."
            )
        for written in (address, unquote(urlsplit(address).path), address.replace("\\", "/")):
            name = posixpath.normpath(posixpath.join(posixpath.dirname(self.name), written)).lstrip("/")
            if name in self.names:
                return name
        raise self.refusal(line, f"{shown(address)} is not in the folder, or is empty. Copy it there.")
