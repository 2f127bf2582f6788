"""Tracks in GeoJSON: lines with a list of times, or points with a time each."""

from collections.abc import Iterator
from typing import Any

import msgspec

from navd.support.errors import NavdError
from navd.support.tables import TIME_FIELDS, fields_among

_MOST_BYTES = 64 << 20
_TIME_LISTS = ("coordTimes", "times", "timestamps", "time")
_DEEPEST = 4


def geojson_fields(blocks: Iterator[bytes], name: str) -> Iterator[dict[str, str]]:
    """The `lat`, `lon` and `time` of each point of its lines; or with no line, of its points."""
    content = bytearray()
    for block in blocks:
        content += block
        if len(content) > _MOST_BYTES:
            raise NavdError(
                f"{name} is over {_MOST_BYTES >> 20} MB of GeoJSON; split it, or use GPX."
            )
    try:
        document = msgspec.json.decode(
            content.decode(errors="replace").strip("\0\x1a \t\r\n\ufeff")
        )
    except (msgspec.DecodeError, RecursionError) as error:
        raise NavdError(f"{name} is not valid GeoJSON ({error}); export it again.") from error
    shapes = list(_shapes(document, {}, 0))
    has_lines = any(kind != "Point" for kind, _, _ in shapes)
    last = None
    for kind, coordinates, properties in shapes:
        if (kind != "Point") == has_lines:
            times = _times(kind, properties)
            for at, point in enumerate(coordinates):
                numbers = point if isinstance(point, list) else []
                fields = dict(zip(("lon", "lat"), map(str, numbers), strict=False))
                time = times[at] if at < len(times) else None
                # A line may end with the next one's first point, and no time for it.
                if (time or not times) and (fields, time) != last:
                    yield fields | {"time": "" if time is None else str(time)}
                last = fields, time


def _shapes(
    node: Any, properties: dict[str, Any], depth: int
) -> Iterator[tuple[str, list[Any], dict[str, Any]]]:
    """Each geometry's type, points and properties."""
    if not isinstance(node, dict) or depth > _DEEPEST:
        return
    properties = node["properties"] if isinstance(node.get("properties"), dict) else properties
    kind, points = node.get("type"), node.get("coordinates")
    if isinstance(points, list) and kind in (
        "Point",
        "MultiPoint",
        "LineString",
        "MultiLineString",
    ):
        yield (
            kind,
            {"Point": [points], "MultiLineString": _flat(points)}.get(kind, points),
            properties,
        )
    for inner in _flat([node.get(key) for key in ("features", "geometry", "geometries")]):
        yield from _shapes(inner, properties, depth + 1)


def _times(kind: str, properties: dict[str, Any]) -> list[Any]:
    if kind == "Point":
        named = fields_among(list(properties), TIME_FIELDS)
        return [properties[named["time"]]] if "time" in named else []
    inner = properties.get("coordinateProperties")
    lists = (
        holder.get(key)
        for holder in (properties, inner)
        if isinstance(holder, dict)
        for key in _TIME_LISTS
    )
    times = _flat(next((one for one in lists if isinstance(one, list)), []))
    return times if any(times) else []


def _flat(items: list[Any]) -> list[Any]:
    return [one for item in items for one in (item if isinstance(item, list) else [item])]
