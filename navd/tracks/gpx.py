"""A GPX track as the sentences that a receiver would have sent."""

import codecs
import logging
import math
from collections.abc import Iterator
from datetime import UTC, datetime
from xml.etree import ElementTree

from navd.core.gps.receiver import Fix
from navd.core.gps.writer import gga, rmc
from navd.core.roads.geo import distance_m
from navd.support.errors import NavdError

_Point = tuple[Fix, float | None]
_UNTIMED_MPS = 10.0

log = logging.getLogger(__name__)


def nmea_of_gpx(blocks: Iterator[bytes], name: str) -> Iterator[bytes]:
    """Points with no time are a second apart, or as long as a car would take."""
    time, last = -1.0, None
    for fix, stated in _points(blocks, name):
        seconds = distance_m(*last[:2], *fix[:2]) // _UNTIMED_MPS if last else 0
        time, last = time + max(seconds, 1) if stated is None else stated, fix
        yield gga(time, fix) if stated is None else rmc(time, fix)
    if last is None:
        raise NavdError(
            f"{name} is XML with no track point in it; give a GPX track or an NMEA log."
        )


def _points(blocks: Iterator[bytes], name: str) -> Iterator[_Point]:
    """Of its tracks, or if it has none, of its planned routes."""
    parser: ElementTree.XMLPullParser[ElementTree.Element] = ElementTree.XMLPullParser(["end"])
    count, planned = 0, list[_Point]()
    try:
        # Only numbers are wanted, so any declared encoding will do, and a stray byte too.
        for text in codecs.iterdecode(blocks, "utf-8", errors="replace"):
            parser.feed(text)
            for *_, element in parser.read_events():
                assert isinstance(element, ElementTree.Element)
                if _name(element) == "rtept":
                    planned.append(_read_point(element, f"Point {len(planned) + 1} of {name}"))
                elif _name(element) == "trkpt":
                    count += 1
                    yield _read_point(element, f"Point {count} of {name}")
                    element.clear()
        parser.close()
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        if not (count or planned):
            raise NavdError(f"{name} is not valid GPX ({error}); export it again.") from error
        log.warning("%s breaks off after %d points (%s).", name, count or len(planned), error)
    yield from () if count else planned


def _name(element: ElementTree.Element) -> str:
    return element.tag.rpartition("}")[2]


def _read_point(element: ElementTree.Element, where: str) -> _Point:
    fields = {_name(child): (child.text or "").strip() for child in element.iter()}
    try:
        lat, lon = (float(element.get(key, "")) for key in ("lat", "lon"))
        speed, course = (
            float(fields[key]) if fields.get(key) else None for key in ("speed", "course")
        )
        when = datetime.fromisoformat(fields["time"]) if fields.get("time") else None
        if not (abs(lat) <= 90 and abs(lon) <= 180 and math.isfinite((speed or 0) + (course or 0))):
            raise ValueError("it is not on Earth")
    except ValueError as error:
        raise NavdError(f"{where} is not valid ({error}); correct it.") from error
    time = (
        when.replace(tzinfo=when.tzinfo or UTC).timestamp()
        if when and 1980 <= when.year < 2080
        else None
    )
    return Fix(lat, lon, speed, course, None), time
