"""Saved places as GPX waypoints."""

import logging
from collections.abc import Iterable
from pathlib import Path
from xml.sax.saxutils import escape

from navd.protocol import SavedPlace
from navd.support.errors import NavdError
from navd.support.streams import open_stream
from navd.support.text import printable
from navd.tracks.markup import elements

log = logging.getLogger(__name__)


def gpx_of_places(places: Iterable[SavedPlace]) -> bytes:
    points = (
        f'<wpt lat="{place.lat:.7f}" lon="{place.lon:.7f}">'
        f"<name>{escape(printable(place.name))}</name>"
        f"<desc>{escape(printable(place.address))}</desc></wpt>\n"
        for place in places
    )
    head = '<gpx version="1.1" creator="navd" xmlns="http://www.topografix.com/GPX/1/1">\n'
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{head}{"".join(points)}</gpx>\n'.encode()


def places_in_gpx(path: Path) -> list[SavedPlace]:
    places = []
    for count, (_, point) in enumerate(elements(open_stream(path)[1], {"wpt"}), 1):
        try:
            lat, lon = (float(point.get(key, "").replace(",", ".")) for key in ("lat", "lon"))
        except ValueError:
            lat = lon = float("nan")
        if not (abs(lat) <= 90 and abs(lon) <= 180):
            log.warning("Skipping waypoint %d of %s, which has no valid position.", count, path)
            continue
        name = point.get("name", "")[:180].strip() or f"Waypoint {count}"
        places.append(SavedPlace(name, lat, lon, point.get("desc", "")[:200]))
    if not places:
        raise NavdError(f"{path} holds no GPX waypoint; export your places as GPX.")
    return places
