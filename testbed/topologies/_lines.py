"""The lines of a format that has one record on each."""

import re
from collections.abc import Iterator

from testbed.topologies._model import FORMATS_READ, UnreadableError

MAX_LINE_CHARACTERS = 10_000


def lines_of(text: str, comments: tuple[str, ...] = ("#",)) -> Iterator[tuple[str, str]]:
    """The place and text of each line that is neither blank nor a comment."""
    number, position = 1, 0
    for match in re.finditer(r".+", text):
        number += text.count("\n", position, match.start())
        position = match.end()
        if len(match[0]) > MAX_LINE_CHARACTERS:
            raise UnreadableError(
                f"line {number} has over {MAX_LINE_CHARACTERS:,} characters. {FORMATS_READ}"
            )
        if (line := match[0].strip()) and not line.startswith(comments):
            yield f"line {number}", match[0]
