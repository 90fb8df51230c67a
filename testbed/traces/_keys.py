"""Cache keys: a URL without the parts that tell viewers apart and not files."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal

import polars as pl

from testbed.traces._model import id_of

#: A query is worked on with one of these before each parameter.
_AND = "&"
_ORIGIN = r"^((?:[A-Za-z][A-Za-z0-9+.-]*://[^/?]*)?)(.*)"
_USER = r"://[^/@]*@"
_CMCD = r"(?i)&CMCD=[^&]*"
_FILE_PATH = r"(?i)\.[a-z0-9]{2,5}$|\)$"
_SCRIPT_PATH = r"(?i)\.(?:php|aspx?|ashx|jsp|cgi|pl|py|do|action|cfm)$"
#: Any other path may use `token` or the like to say which file is meant.
NAMES_A_FILE = pl.col("path").str.contains(_FILE_PATH) & ~pl.col("path").str.contains(_SCRIPT_PATH)

#: The parameters that show each kind of signature, and those that come with them.
_SIGNATURES = {
    "Key-Pair-Id": "Expires Policy Signature Hash-Algorithm",
    "X-Amz-Signature X-Goog-Signature x-oss-signature": (
        r"X-Amz-[\w-]+ X-Goog-[\w-]+ x-oss-(?:date|expires|credential|signature-version|"
        r"security-token)"
    ),
    "AWSAccessKeyId GoogleAccessId OSSAccessKeyId": "Expires Signature (?:x-amz-)?security-token",
    "KeyName": "Expires Signature URLPrefix",
    "hdnts hdnea hdntl __token__ __gda__ edge-cache-token": "",
    "auth_key": "timestamp",
    "txSecret wsSecret": "txTime wsTime wsABSTime",
    r"wmsAuthSign nimblesessionid wowzatoken\w+ wowzasessionid": "",
    "bcdn_token token_path": r"token expires token_\w+",
    "access_token jwt": "",
}
_AZURE = "sig", "sv se sp sr st spr sip si ss srt sdd ses skoid sktid skt ske sks skv saoid suoid scid"
_VAGUE = {
    "token auth_?token auth signature sig hmac verify secure": (
        "exp expires expiry e acl ip st stime etime start_?time end_?time policy"
    ),
    "md5 sign": "expires e t us",
}
_IN_PATHS = {
    "a signed folder": r"(?i)/[^/]*(?:hmac|hdntl|token)(?:=|%3D)[^/]*(/)",
    "an expiry and a signature": r"^/(?:[0-9]{10}_(?:0x)?[0-9a-f]{32,}|[\w-]{22}==,[0-9]{10})(/)",
    "Wowza's session": r"_w[0-9]{6,10}([_.][^/]*)$",
    "jsessionid": r"(?i);jsessionid=[^/]*()",
}
#: These may be a title's own name, so they are dropped only where the log shows that they vary by viewer.
_SUSPECT_PATHS = (
    r"eyJ[\w-]{8,}\.[\w-]{8,}\.[\w-]*",
    r"(?<=^/)(?:\d{12}/[0-9a-f]{32,}|[0-9a-f]{32,}/(?:[0-9a-fA-F]{8}|\d{10}))(?=/)",
)
_ADDRESS = r"(?<=[=~])(?:\d{1,3}\.){3}\d{1,3}(?![\d.])|(?<=ip=)[0-9a-f]*(?:(?::|%3A)[0-9a-f]*){2,}"


@dataclass(frozen=True)
class KeyChoice:
    """The user's own rules. Each of the two takes the place of the defaults for its part of the URL."""

    drop_query: Literal["all"] | Sequence[str] | None = None
    rewrite: Sequence[tuple[str, str]] | None = None


@dataclass(frozen=True)
class Rule:
    """Replaces `pattern` in the path, or else in the query, where each of `when` is found there.

    A rule with no `label` goes by the names of the parameters that it drops.
    """

    pattern: str
    replacement: str = ""
    label: str = ""
    in_path: bool = False
    when: tuple[str, ...] = ()
    files_only: bool = False

    def applies(self) -> pl.Expr:
        part = pl.col("path" if self.in_path else "query")
        tests = [part.str.contains(each) for each in self.when or (self.pattern,)]
        if self.files_only:
            tests.append(NAMES_A_FILE)
        return pl.all_horizontal(tests)


def _parameters(names: str) -> str:
    return f"(?i)&(?:{'|'.join(names.split())})=[^&]*"


def dropping(names: Collection[str]) -> Rule:
    return Rule(f"&(?:{'|'.join(map(pl.escape_regex, names))})=[^&]*")


_QUERY_RULES = [
    *(
        Rule(_parameters(f"{marks} {more}"), when=(_parameters(marks),))
        for marks, more in _SIGNATURES.items()
    ),
    Rule(_parameters(" ".join(_AZURE)), when=(_parameters("sig"), _parameters("sv"))),
    *(
        Rule(_parameters(f"{marks} {more}"), when=(_parameters(marks),), files_only=True)
        for marks, more in _VAGUE.items()
    ),
]
_PATH_RULES = [Rule(pattern, "${1}", label, in_path=True) for label, pattern in _IN_PATHS.items()]
_SECRET_NAMES = " ".join(
    [*_SIGNATURES, *_VAGUE, "Policy X-Amz-Credential X-Goog-Credential (?:x-amz-)?security-token"]
)


class Keys:
    """Turns each batch of URLs into keys, and remembers what it dropped."""

    def __init__(self, choice: KeyChoice) -> None:
        self.choice = choice
        self.dropped: dict[str, None] = {}
        #: Parameters that stay in the key, and whose values may be secrets all the same.
        self.suspects: set[str] = set()
        self.rules = [
            *(_QUERY_RULES * (choice.drop_query is None)),
            *(_PATH_RULES * (choice.rewrite is None)),
        ]
        if choice.drop_query:
            self.rules.append(Rule("&.*") if choice.drop_query == "all" else dropping(choice.drop_query))
        for pattern, replacement in choice.rewrite or ():
            groups = re.sub(r"\\(\d+)|\\g<(\w+)>", r"${\1\2}", replacement)
            self.rules.append(Rule(pattern, groups, "what workload.key.rewrite matches", in_path=True))

    def of(self, urls: pl.Series, rules: Sequence[Rule] | None = None) -> pl.DataFrame:
        """The column `object`; perhaps `cmcd`; and `token`, a hash of what was dropped, if anything was."""
        parts = split_urls(urls)
        found: dict[str, pl.Series] = {}
        if "query" in parts and parts["query"].str.contains(_CMCD).any():
            found["cmcd"], self.dropped["CMCD"] = parts["query"].str.extract(_CMCD, 0), None
            parts = parts.with_columns(pl.col("query").str.replace_all(_CMCD, ""))
        for rule in self.rules if rules is None else rules:
            name = "path" if rule.in_path else "query"
            if (
                name not in parts
                or not parts[name].str.contains(rule.when[0] if rule.when else rule.pattern).any()
            ):
                continue
            part = pl.when(rule.applies()).then(name)
            taken = parts.select(part.str.extract_all(rule.pattern).list.join("")).to_series()
            if not taken.count():
                continue
            self._note(rule, taken)
            if rule.in_path and rule.replacement == "${1}":
                # What the pattern keeps is no part of the token.
                taken = taken.str.strip_suffix(taken.str.extract(rule.pattern, 1))
            token = taken.to_frame("taken").select(id_of(pl.col("taken"))).to_series()
            found["token"] = token ^ found["token"] if "token" in found else token
            parts = parts.with_columns(
                part.str.replace_all(rule.pattern, rule.replacement).fill_null(pl.col(name))
            )
        return pl.DataFrame({"object": join_urls(parts) if found or "origin" in parts else urls, **found})

    def note(self) -> list[str]:
        listed = ", ".join(list(self.dropped)[:20])
        return [f"Cache keys leave out {listed}. workload.key chooses otherwise."] * bool(listed)

    def mask(self, names: list[str]) -> None:
        """Where a secret is still part of a key, put a number in its place."""
        secret = "|".join([*_SECRET_NAMES.split(), *map(re.escape, self.suspects)])
        patterns = [rf"([?&](?:{secret})=)[^&]+", *(f"(){each}" for each in (*_SUSPECT_PATHS, _ADDRESS))]
        patterns += [
            r"(/)[^/?]*(?:hmac|hdntl|token)(?:=|%3D)[^/?]*(?=/)",
            r"(^/)\d{10}_(?:0x)?[0-9a-f]{32,}(?=/)",
        ]
        patterns += [r"(^/)[\w-]{22}==,\d{10}(?=/)", r"(;jsessionid=)[^/?]*"]
        pattern, numbers = re.compile("|".join(patterns), re.IGNORECASE), dict[str, int]()

        def number(found: re.Match[str]) -> str:
            kept = found[found.lastindex or 0]
            return f"{kept}~{numbers.setdefault(found[0], len(numbers) + 1)}~"

        likely = pl.Series(names, dtype=pl.String).str.contains(r"=|%3[Dd]|eyJ|[0-9a-f]{32}")
        for index in likely.arg_true():
            origin, path = re.match(_ORIGIN, names[index], re.DOTALL).groups()  # type: ignore[union-attr]
            names[index] = origin + pattern.sub(number, path)

    def _note(self, rule: Rule, taken: pl.Series) -> None:
        if rule.in_path:
            self.dropped[f"{rule.label} in the path"] = None
        elif self.choice.drop_query == "all":
            self.dropped["the query"] = None
        else:
            names = (
                taken.drop_nulls().head(1000).str.extract_all("&[^&=]*").explode().unique(maintain_order=True)
            )
            self.dropped |= dict.fromkeys(repr(name[1:41]) for name in names)


def split_urls(urls: pl.Series) -> pl.DataFrame:
    """The column `path`, and those of `origin` and `query` that any of them has."""
    parts = urls.to_frame("path")
    path = pl.col("path")
    if urls.str.contains("?", literal=True).any():
        halves = path.str.splitn("?", 2)
        parts = parts.select(path=halves.struct[0], query=_AND + halves.struct[1])
    if parts["path"].str.contains("://", literal=True).any():
        halves = path.str.extract_groups(_ORIGIN)
        parts = parts.with_columns(origin=halves.struct[0].str.replace(_USER, "://"), path=halves.struct[1])
    return parts


def join_urls(parts: pl.DataFrame) -> pl.Series:
    texts = [pl.col(name) for name in ("origin", "path") if name in parts]
    if "query" in parts:
        texts.append(pl.col("query").str.replace(f"^{_AND}", "?"))
    return parts.select(pl.concat_str(texts, ignore_nulls=True)).to_series()


def check_pattern(pattern: str) -> list[str]:
    """The names of its groups. Raises ValueError if it is no regular expression."""
    try:
        return pl.Series([""]).str.extract_groups(f"({pattern})").struct.fields[1:]
    except pl.exceptions.PolarsError as error:
        why = str(error).strip().split("error:")[-1].strip().splitlines()[0]
        raise ValueError(f"{pattern!r} is not a regular expression that can be used here: {why}.") from None
