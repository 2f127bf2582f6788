"""Moves each large site to where a car should go: its terminal, entrance or car park."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from navd.core.places.index import Site
from navd.core.roads.geo import METRES_PER_UNIT, UNITS_PER_DEGREE
from navd.maps.osm.access import Tags

Corner = tuple[int, int]

# For each kind of site, how far from a bare point its way in may be, in metres.
LARGE_KINDS = {
    **{"aerodrome": 2500, "station": 150, "hospital": 150, "mall": 150, "university": 0},
    **{"stadium": 0, "zoo": 0, "theme_park": 0, "exhibition_centre": 0, "terminal": 0},
    "parking": 0,
}
_RANKS = ("terminal", "main", "entrance", "parking", "parking_entrance")  # the best first
_EDGE_M = 15.0  # an entrance lies on the outline itself
_TERMINAL_M = 200.0  # and a terminal may stand outside the airfield's
_CELL = UNITS_PER_DEGREE // 50


class WayIn(NamedTuple):
    rank: int
    smallness: float  # less for a larger terminal or car park
    lat: int
    lon: int


def way_in(tags: Tags, corners: list[Corner]) -> WayIn | None:
    entrance = tags.get("entrance") or (tags.get("railway") == "train_station_entrance" and "main")
    if tags.get("access") in ("private", "no", "permit", "employees", "staff", "delivery"):
        return None
    if tags.get("aeroway") == "terminal" and not any(
        w in tags.get("name", "").lower() for w in ("cargo", "freight")
    ):
        kind = "terminal"
    elif entrance in ("main", "yes"):
        kind = "main" if entrance == "main" else "entrance"
    elif tags.get("amenity") in ("parking", "parking_entrance"):
        kind = tags["amenity"]
    else:
        return None
    lats, lons = zip(*corners, strict=True)
    area = (max(lats) - min(lats)) * (max(lons) - min(lons))
    return WayIn(
        _RANKS.index(kind), -area, (min(lats) + max(lats)) // 2, (min(lons) + max(lons)) // 2
    )


def at_their_ways_in(
    sites: Iterable[tuple[Site, list[Corner]]], ways_in: list[WayIn]
) -> Iterator[Site]:
    """Each site comes with its outline, or its one point."""
    cells, for_cars = defaultdict(list), defaultdict(list)
    for way_in in ways_in:
        cells[way_in.lat // _CELL, way_in.lon // _CELL].append(way_in)
        if _RANKS[way_in.rank] == "parking_entrance":  # a car park's other doors are for people
            for_cars[way_in.lat // _CELL, way_in.lon // _CELL].append(way_in)
    for site, outline in sites:
        y, x = site.lat // _CELL, site.lon // _CELL
        held = for_cars if site.kind == "parking" else cells
        reach = range(-2, 3) if site.kind == "aerodrome" else range(-1, 2)
        near = (way_in for dy in reach for dx in reach for way_in in held.get((y + dy, x + dx), ()))
        is_airport = site.kind == "aerodrome"
        wanted = [
            way_in
            for way_in in near
            if (way_in.rank > 0 or is_airport) and _belongs(way_in, site, outline)
        ]
        best = min(
            wanted,
            key=lambda way_in: (*way_in[:2], _metres(site[:2], way_in[2:]), way_in),
            default=None,
        )
        if best and best.rank == 0:  # and on to the terminal's own door
            doors = [
                way_in
                for way_in in wanted
                if way_in.rank == 1 and _metres(best[2:], way_in[2:]) < 150
            ]
            best = min(doors, default=best)
        yield site._replace(lat=best.lat, lon=best.lon) if best else site


def _belongs(way_in: WayIn, site: Site, outline: list[Corner]) -> bool:
    if len(outline) < 4:
        is_its_own = way_in.rank == 0 or site.kind != "aerodrome"
        return (
            is_its_own
            and way_in.rank != 2
            and _metres(site[:2], way_in[2:]) < LARGE_KINDS[site.kind]
        )
    lats, lons = zip(*outline, strict=True)
    slack = 2 * (_TERMINAL_M if way_in.rank == 0 else _EDGE_M) / METRES_PER_UNIT
    if not (
        min(lats) - slack < way_in.lat < max(lats) + slack
        and min(lons) - slack < way_in.lon < max(lons) + slack
    ):
        return False
    crossings = sum(
        (y0 > way_in.lat) != (y1 > way_in.lat)
        and x0 + (way_in.lat - y0) / (y1 - y0) * (x1 - x0) > way_in.lon
        for (y0, x0), (y1, x1) in zip(outline, [*outline[1:], outline[0]], strict=True)
    )
    return (
        way_in.rank == 0
        or crossings % 2 == 1
        or any(_metres(corner, way_in[2:]) < _EDGE_M for corner in outline)
    )


def _metres(one: tuple[int, ...], other: tuple[int, ...]) -> float:
    shrink = math.cos(math.radians(one[0] / UNITS_PER_DEGREE))
    return math.hypot(one[0] - other[0], (one[1] - other[1]) * shrink) * METRES_PER_UNIT
