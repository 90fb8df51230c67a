"""The keys that say how a log's URLs are read."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, PlainValidator

from testbed.scenario.keys.section import Section
from testbed.scenario.keys.values import Text
from testbed.scenario.keys.written import WrittenAs

_GROUPS = ("title", "track", "number")


def _groups(pattern: str) -> list[str]:
    from testbed.traces import check_pattern  # It brings Polars, which is slow to import.

    return check_pattern(pattern)


def _is_texts(value: object) -> bool:
    return isinstance(value, list | tuple) and all(isinstance(each, str) for each in value)


def _parameters(value: Any) -> Literal["all"] | tuple[str, ...]:
    if value != "all" and not _is_texts(value):
        raise ValueError('give "all", or a list of the parameters\' names, as in ["token"].')
    return "all" if value == "all" else tuple(value)


def _rewrites(value: Any) -> tuple[tuple[str, str], ...]:
    if not isinstance(value, list | tuple) or not all(_is_texts(each) and len(each) == 2 for each in value):
        raise ValueError(
            'give a list of pairs of a pattern and its replacement, as in [["^/[0-9a-f]+/", "/"]].'
        )
    for pattern, _ in value:
        _groups(pattern)
    return tuple(map(tuple, value))


def _with_groups(pattern: str) -> str:
    groups = _groups(pattern)
    if lacking := [name for name in _GROUPS if name not in groups]:
        raise ValueError(f"the pattern has no group (?P<{lacking[0]}>...). It needs {', '.join(_GROUPS)}.")
    return pattern


SegmentNames = Annotated[Text, AfterValidator(_with_groups)]


class CacheKeySection(Section):
    #: The parameters to leave out, or `"all"`.
    drop_query: (
        Annotated[
            Literal["all"] | tuple[str, ...],
            PlainValidator(_parameters),
            WrittenAs(lambda: (Literal["all"], list[str])),
        ]
        | None
    ) = None
    #: Pairs of a regular expression, without look-around, and its replacement, for the path.
    rewrite: (
        Annotated[
            tuple[tuple[str, str], ...], PlainValidator(_rewrites), WrittenAs(lambda: [list[list[str]]])
        ]
        | None
    ) = None
