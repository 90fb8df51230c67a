"""What a player says of its session and its next request, by CTA-5004 (Common Media Client Data)."""

import re
from urllib.parse import unquote, urljoin, urlsplit

from flask import Request

_NEXT_OBJECT = re.compile(r'(?:^|,)\s*nor=\(?"([^"]*)"')
_SESSION = re.compile(r'(?:^|,)\s*sid="([\w.-]{1,64})"', re.ASCII)


def session_id(request: Request) -> str:
    found = _SESSION.search(request.headers.get("CMCD-Session") or request.args.get("CMCD", ""))
    return found[1] if found else ""


def next_path(request: Request) -> str | None:
    """The path that `nor` names, from the header or the query. It is only a hint, so others are ignored."""
    found = _NEXT_OBJECT.search(request.headers.get("CMCD-Request") or request.args.get("CMCD", ""))
    try:
        # The value is a URL relative to this request's, which is then encoded once more.
        url = found and urljoin(request.base_url, unquote(found[1]))
        return unquote(urlsplit(url).path) if url else None
    except ValueError:
        return None
