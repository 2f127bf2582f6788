"""Where a DATEX II record lies. Location codes alone, such as ALERT-C's, give no place."""

import functools
import math
import re
from collections.abc import Iterator
from typing import Any, Literal
from xml.etree.ElementTree import Element

from navd.centre.incidents.records import Line, Where, compass_of, number_or_none, point_at
from navd.centre.incidents.trees import attribute, first, text_of, texts

_MEMBERS = ("locationContainedInItinerary", "locationContainedInGroup")
# The elements that hold a line's points, in the order of travel.
_ENDS = (
    (
        "linearCoordinatesStartPoint",
        "linearCoordinatesIntermediatePoint",
        "linearCoordinatesEndPoint",
    ),
    ("start", "intermediate", "end"),
    ("from", "to"),
    ("openlrLocationReferencePoint", "openlrLastLocationReferencePoint"),
)
_POINTS = ("pointByCoordinates", "point", "openlrCoordinate", "openlrCoordinates")
_DISPLAY = ("locationForDisplay", "coordinatesForDisplay")
_DIRECTIONS = (
    *("tpegDirection", "directionOnLinearSection", "directionAtPoint", "alertCDirectionCoded"),
    *("directionBoundOnLinearSection", "directionBoundAtPoint", "alertCAffectedDirection"),
    *("directionRelativeOnLinearSection", "directionRelativeAtPoint"),
)
_BOTH = {"both", "bothWays", "allDirections"}
_RAMP = re.compile("(?i)slipRoad|connect|InterchangeLink|exitRamp|entryRamp")
_PARALLEL = re.compile("(?i)parallel|serviceRoad|layBy")
_STRETCH = re.compile(
    r"(?:^|[: ])(?:Linear|Area)\b|alertCLinear|alertCArea|[lL]inear(?:Location|Within)"
)
_DEGREES = re.compile(r"(?i)^$|WGS|CRS:?84|LatLon|ETRS89$|\b(?:4326|4258|4979|4937)\b")


def places_of(location: Element, is_ramp: bool) -> list[Where]:
    """Raises ValueError with a clause."""
    members = [member for name in _MEMBERS for member in location.iter(name)] or [location]
    near = _first_point(location, *_DISPLAY)
    found = [
        _described(line, member, is_ramp) for member in members for line in _lines(member, near)
    ]
    if lines := [place for place in found if len(place.line) > 1]:
        # Publishers add a line's location codes, or its display point, as a member of its own.
        is_both_ways = any(not _BOTH.isdisjoint(texts(one, *_DIRECTIONS)) for one in members)
        for place in lines:
            place.is_both_ways = is_both_ways
            place.roads = place.roads or _roads(location)
    return lines or found


def _described(line: Line, member: Element, is_ramp: bool) -> Where:
    words = texts(member, *_DIRECTIONS)
    compass = next((found for word in words if (found := compass_of(word)) is not None), None)
    stated = first(member, "bearing")
    # A bearing of 0 is what some publishers write for none.
    bearing = number_or_none(stated) if len(line) == 1 else None
    kind = "ramp" if is_ramp else _carriageway(member)
    place = Where(line, _roads(member), bearing, compass, not _BOTH.isdisjoint(words), True, kind)
    types = " ".join((member.get("type", ""), *(node.tag for node in member.iter())))
    place.is_only_shown = len(line) == 1 and bool(_STRETCH.search(types))
    return place


def _carriageway(member: Element) -> Literal["main", "ramp", "parallel"] | None:
    named = texts(member, "carriageway") or texts(member, "locationDescriptor")
    if named and all(map(_RAMP.search, named)):
        return "ramp"
    if named and all(_PARALLEL.search(name) or _RAMP.search(name) for name in named):
        return "parallel"
    return "main" if set(named) in ({"mainCarriageway"}, {"dualCarriageway"}) else None


def _roads(member: Element) -> tuple[str, ...]:
    links = (
        name
        for name in member.iter("name")
        if "linkName" in texts(name, "tpegOtherPointDescriptorType")
    )
    named = (
        *texts(member, "roadNumber", "roadName"),
        *(first(name, "descriptor") for name in links),
    )
    return tuple(dict.fromkeys(filter(None, named)))


def _lines(member: Element, near: tuple[float, float] | None) -> list[Line]:
    """The most exact that it gives: shapes, two ends, a point, or the point to show on a map."""
    if shapes := [_shape(node, near) for node in member.iter() if text_of(node.find("posList"))]:
        return shapes
    for names in _ENDS:
        line = [point for name in names for point in _points(member, name)]
        if len(line) > 1:
            return [list(dict.fromkeys(line))]
    point = _first_point(member, *_POINTS, *_DISPLAY)
    return [[point]] if point else []


def _points(member: Element, name: str) -> Iterator[tuple[float, float]]:
    for node in member.iter(name):
        if lat := first(node, "latitude"):
            yield point_at(lat, first(node, "longitude"))


def _first_point(member: Element, *names: str) -> tuple[float, float] | None:
    return next((point for name in names for point in _points(member, name)), None)


def _shape(node: Element, near: tuple[float, float] | None) -> Line:
    try:
        numbers = [float(word) for word in re.split(r"[\s,]+", text_of(node.find("posList")))]
    except ValueError:
        raise ValueError("its `posList` is not numbers") from None
    system, step = attribute(node, "srsName"), 3 if attribute(node, "srsDimension") == "3" else 2
    if len(numbers) % step:
        raise ValueError("its `posList` is cut short")
    pairs = list(zip(numbers[::step], numbers[1::step], strict=True))
    # Latitude comes first, or easting; but not with every publisher, which the display point shows.
    orders = [pairs, [(b, a) for a, b in pairs]][:: -1 if re.search("CRS:?84", system) else 1]
    if not _DEGREES.search(system):
        orders = [line for order in orders if (line := _unprojected(order, system))]
    orders = [line for line in orders if all(abs(a) <= 90 and abs(b) <= 180 for a, b in line)]
    if not orders:
        raise ValueError(f"its `posList` does not fit its coordinate system, {system[:40]!r}")
    return min(orders, key=lambda line: math.dist(line[0], near) if near else 0)


def _unprojected(pairs: list[tuple[float, float]], system: str) -> Line:
    """Empty unless they lie near the area that the system is meant for."""
    transformer, (west, south, east, north) = _transformer(system)
    line = [(lat, lon) for lon, lat in transformer.itransform(pairs)]
    margin = 20  # degrees of longitude, since countries use one UTM zone for all their width
    is_near = all(
        west - margin < lon < east + margin and south - 2 < lat < north + 2 for lat, lon in line
    )
    return line if is_near and math.isfinite(line[0][0]) else []


@functools.lru_cache(maxsize=16)
def _transformer(system: str) -> tuple[Any, tuple[float, float, float, float]]:
    import pyproj  # few feeds need it

    try:
        source = pyproj.CRS.from_epsg(int((re.findall(r"\d{4,6}", system) or ["0"])[-1]))
    except pyproj.exceptions.CRSError:
        raise ValueError(f"its coordinate system {system[:40]!r} has no known EPSG code") from None
    bounds = source.area_of_use.bounds if source.area_of_use else (-180, -90, 180, 90)
    return pyproj.Transformer.from_crs(source, "EPSG:4326", always_xy=True), bounds
