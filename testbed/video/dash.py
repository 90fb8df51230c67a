"""DASH manifests (ISO/IEC 23009-1) of video on demand: their periods, and the ladder and audio of each."""

from dataclasses import replace
from datetime import timedelta
from typing import Any
from xml.parsers.expat import ErrorString, ExpatError

from defusedxml import DefusedXmlException, minidom
from mpegdash.nodes import MPEGDASH
from pydantic import TypeAdapter, ValidationError

from testbed.video.dash_segments import Representation, segments_of
from testbed.video.files import read_text, refusal
from testbed.video.manifests import Manifest, Rendition, codec_families, largest_group
from testbed.wording import shown

_DURATION = TypeAdapter(timedelta)


def read_dash(manifest: Manifest) -> list[list[Rendition]]:
    """A ladder for each period that has anything to play."""
    mpd = _parse(manifest)
    if mpd.type == "dynamic":
        raise manifest.refusal("MPD", "the manifest is live, or was cut short. Only whole videos play.")
    periods = []
    for period, length_s in zip(mpd.periods or (), _lengths_s(manifest, mpd), strict=True):
        offered = [
            Representation(manifest, [mpd, period, group, each], length_s)
            for group in period.adaptation_sets or ()
            for each in group.representations or ()
        ]
        if length_s != 0 and (ladder := _ladder(offered)):
            periods.append(ladder)
    if not periods:
        raise manifest.refusal("Period", "there is no Representation of video or audio.")
    return periods


def _ladder(offered: list[Representation]) -> list[Rendition]:
    """What one player switches between, with the first of the main audio."""
    video, audio = (_main([each for each in offered if _kind(each) == kind]) for kind in ("video", "audio"))
    if not (video or audio):
        return []
    sound = _rendition(audio[0]) if video and audio else None
    # An index in WebM cannot be read, so MP4 comes first.
    usable = [each for each in video or audio if "webm" not in (each.stated("mime_type") or "")]
    return [
        replace(_rendition(each), audio=sound) for each in largest_group(usable or video or audio, _traits)
    ]


def _kind(each: Representation) -> str:
    """A fast-forward track is of no kind."""
    properties = [found for level in each.levels[2:] for found in level.essential_properties or ()]
    if (each.stated("max_playout_rate") or 1) > 1 or any(
        "trickmode" in str(p.scheme_id_uri) for p in properties
    ):
        return ""
    return str(each.levels[2].content_type or each.stated("mime_type")).partition("/")[0]


def _main(offered: list[Representation]) -> list[Representation]:
    """Not a commentary, sign language or another angle, unless there is nothing else."""
    roles = [{role.value for role in each.levels[2].roles or ()} or {"main"} for each in offered]
    return [each for each, own in zip(offered, roles, strict=True) if "main" in own] or offered


def _traits(each: Representation) -> tuple[object, ...]:
    group = each.levels[2]
    viewpoints = tuple(view.value for view in group.viewpoints or ())
    return *codec_families(each.stated("codecs")), group.lang or "", viewpoints


def _rendition(each: Representation) -> Rendition:
    if (rate_bps := each.levels[-1].bandwidth or 0) <= 0:
        raise each.refusal("bandwidth is missing, or not a positive number.")
    return Rendition(each.element, float(rate_bps), segments_of(each))


def _lengths_s(manifest: Manifest, mpd: Any) -> list[float | None]:
    """By period. One that is not stated lasts until the next begins, or until the presentation ends."""

    def seconds(element: str, written: str | None) -> float | None:
        try:
            return None if written is None else _DURATION.validate_python(written.strip()).total_seconds()
        except ValidationError:
            raise manifest.refusal(
                element, f"{shown(written or '')} is not a duration such as PT1M30.5S."
            ) from None

    periods = mpd.periods or []
    edges_s = [seconds("Period@start", each.start) for each in periods]
    edges_s.append(seconds("MPD@mediaPresentationDuration", mpd.media_presentation_duration))
    lengths_s, start_s = [], 0.0
    for period, stated_s, end_s in zip(periods, edges_s, edges_s[1:], strict=False):
        start_s, length_s = stated_s or start_s, seconds("Period@duration", period.duration)
        lengths_s.append(end_s - start_s if length_s is None and end_s is not None else length_s)
        start_s += lengths_s[-1] or 0.0
    return lengths_s


def _parse(manifest: Manifest) -> Any:
    """mpegdash's own parser would expand entities, and would take a file that holds a URL for that URL."""
    text = read_text(manifest.path)
    try:
        root = minidom.parseString(text.lstrip()).documentElement
    except DefusedXmlException:
        raise manifest.refusal("DOCTYPE", "a manifest may not declare entities.") from None
    except ExpatError as error:
        line = error.lineno + text[: len(text) - len(text.lstrip())].count("\n")
        raise refusal(manifest.path, line, f"not valid XML: {ErrorString(error.code)}.") from None
    if root.localName != "MPD":
        raise manifest.refusal(root.tagName, "a manifest must be an MPD.")
    # Packagers write names here, where the schema wants numbers.
    for element in root.childNodes:
        for inner in element.childNodes:
            if inner.localName == "AdaptationSet":
                for name in {"id", "group"}.intersection(inner.attributes.keys()):
                    inner.removeAttribute(name)
    mpd = MPEGDASH()
    try:
        mpd.parse(root)
    except ValueError as error:
        faulty = (
            f"{element.tagName}@{name}"
            for element in root.getElementsByTagName("*")
            for name, value in element.attributes.items()
            if str(error).endswith(repr(value))
        )
        raise manifest.refusal(next(faulty, "MPD"), "this must be a whole number.") from None
    return mpd
