"""A GPX track as the sentences that a receiver would have sent."""

import logging
import math
from collections.abc import Iterator
from datetime import UTC, datetime
from xml.etree import ElementTree

from navd.errors import NavdError
from navd.gps.receiver import Fix
from navd.gps.writer import gga, rmc

log = logging.getLogger(__name__)


def nmea_of_gpx(blocks: Iterator[bytes], name: str, is_utf8: bool) -> Iterator[bytes]:
    """Points with no time are taken to be a second apart."""
    parser: ElementTree.XMLPullParser[ElementTree.Element] = ElementTree.XMLPullParser(["end"])
    count, time = 0, -1.0
    try:
        for number, block in enumerate(blocks):
            if number == 0:
                block = block.lstrip()
                if is_utf8 and block.startswith(b"<?xml"):  # its declared encoding no longer holds
                    block = block.partition(b"?>")[2]
            parser.feed(block)
            for *_, element in parser.read_events():
                if isinstance(element, ElementTree.Element) and _name(element) in (
                    "trkpt",
                    "rtept",
                ):
                    count += 1
                    fix, stated = _read_point(element, f"Point {count} of {name}")
                    time = time + 1 if stated is None else stated
                    yield gga(time, fix) if stated is None else rmc(time, fix)
                    element.clear()
        parser.close()
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        if count == 0:
            raise NavdError(f"{name} is not valid GPX ({error}); export it again.") from error
        log.warning("%s breaks off after %d points (%s).", name, count, error)
    if count == 0:
        raise NavdError(
            f"{name} is XML with no track point in it; give a GPX track or an NMEA log."
        )


def _name(element: ElementTree.Element) -> str:
    return element.tag.rpartition("}")[2]


def _read_point(element: ElementTree.Element, where: str) -> tuple[Fix, float | None]:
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
