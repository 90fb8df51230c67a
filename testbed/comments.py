"""Reads the `#:` comments that describe a class's fields, for the JSON Schema and the manual."""

import inspect
import re
from functools import cache

_DESCRIBED = re.compile(r"((?:^    #: .*\n)+)    (\w+):", re.MULTILINE)


@cache
def own_comments(kind: type) -> dict[str, str]:
    """By field, in order. A class with no source file, such as a plug-in's, has none."""
    try:
        source = inspect.getsource(kind)
    except (OSError, TypeError):
        return {}
    return {name: " ".join(text.replace("#: ", "").split()) for text, name in _DESCRIBED.findall(source)}


def comment_on(kind: type, name: str) -> str:
    """Its own, or else the one that it inherits."""
    return next((own_comments(base)[name] for base in kind.__mro__ if name in own_comments(base)), "")
