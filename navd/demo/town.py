"""Meridale, a made-up town with a river, a ring road, one-ways and roundabouts."""

import itertools
import math
from pathlib import Path

from navd.core.roads.geo import moved
from navd.demo.osm_writer import OsmWriter

_CENTRE = (52.36, 5.10)
_BLOCK_M = 190.0
_COLUMNS, _ROWS = 8, 5  # on each side of the middle; the river runs down column 0
_RING_M = (2050.0, 1450.0)
_BRIDGES = {0: "Market Bridge", 3: "Mill Bridge", -3: "Ferry Bridge"}
_AVENUES = [
    "Acacia",
    "Birch",
    "Cedar",
    "Damson",
    "Elm",
    "Fir",
    "Garden",
    "Harbour",
    "River",
    "Quay",
    "Juniper",
    "King",
    "Linden",
    "Maple",
    "Nettle",
    "Oak",
    "Poplar",
]
_STREETS = [
    "Anchor",
    "Barley",
    "Ferry",
    "Canal",
    "Dyers",
    "High",
    "Abbey",
    "Baker",
    "Mill",
    "Tanner",
    "Weaver",
]
_ROUNDABOUT_M = 24.0
_SITES = {
    (-7, -0.12): {"railway": "station", "name": "Meridale Station"},
    (7, 0.9): {"amenity": "hospital", "name": "Meridale Hospital"},
    (-2.4, 0.15): {"amenity": "townhall", "name": "Town Hall"},
    (2.5, 1.1): {"amenity": "cafe", "name": "Café Méridien"},
    (-5.5, 3.1): {"amenity": "fuel", "name": "Millside Fuel"},
    (5.5, -3.1): {"amenity": "fuel"},
    (1.5, -1.1): {"amenity": "parking"},
    (3.5, 2.1): {"amenity": "charging_station"},
    (-0.5, 0.6): {"place": "town", "name": "Meridale"},
}
START, END = "Meridale Station", "Meridale Hospital"

Point = tuple[float, float]


def write_town(path: Path) -> None:
    osm = OsmWriter(_CENTRE)
    roundabouts = [(-4, 0), (4, 0)]
    columns = [column for column in range(-_COLUMNS, _COLUMNS + 1) if column]
    for row, name in enumerate(_STREETS, -_ROWS):
        tags = _street_tags(row, name)
        for bank in (columns[:_COLUMNS], columns[_COLUMNS:]):
            _add_street(osm, [(column, row) for column in bank], roundabouts, tags)
        if row in _BRIDGES:
            osm.way(
                [_place(-1, row), _place(0, row), _place(1, row)],
                tags | {"bridge": "yes", "name": _BRIDGES[row]},
            )
    for column, name in enumerate(_AVENUES, -_COLUMNS):
        line = [(column, row) for row in range(-_ROWS, _ROWS + 1)]
        if column:
            kind = (
                "secondary"
                if abs(column) == 4
                else "tertiary"
                if abs(column) == 1
                else "residential"
            )
            _add_street(osm, line, roundabouts, {"highway": kind, "name": f"{name} Avenue"})
        else:
            osm.way(
                [_place(0.3 * math.sin(row), 1.7 * row + 0.5) for _, row in line],
                {"waterway": "river", "name": "Meri"},
            )
    for centre in roundabouts:
        circle = [
            _beside(centre, math.cos(n * math.pi / 6), math.sin(n * math.pi / 6)) for n in range(13)
        ]
        osm.way(circle, {"highway": "primary", "junction": "roundabout"})
    _add_ring(osm)
    for column in (-6, -1, 1, 6):
        osm.node(_place(column, 0), {"highway": "traffic_signals"})
    for at, tags in _SITES.items():
        osm.node(_place(*at), tags)
    for number, column in enumerate(columns, 1):
        osm.node(
            _place(column + 0.5 * (column < 0) - 0.25, 0.1),
            {"addr:street": "High Street", "addr:housenumber": str(number)},
        )
    path.write_text(osm.xml(), "utf-8")


def _street_tags(row: int, name: str) -> dict[str, str]:
    kind, limit = (
        ("primary", 50)
        if row == 0
        else ("secondary", 50)
        if row in _BRIDGES
        else ("residential", 30)
    )
    oneway = {"oneway": "yes" if row > 0 else "-1"} if abs(row) == 1 else {}
    return {"highway": kind, "name": f"{name} Street", "maxspeed": str(limit), **oneway}


def _add_street(
    osm: OsmWriter,
    line: list[tuple[int, int]],
    roundabouts: list[tuple[int, int]],
    tags: dict[str, str],
) -> None:
    for start, end in itertools.pairwise(line):
        east, north = end[0] - start[0], end[1] - start[1]
        first = _beside(start, east, north) if start in roundabouts else _place(*start)
        last = _beside(end, -east, -north) if end in roundabouts else _place(*end)
        osm.way([first, _place(start[0] + east / 2, start[1] + north / 2), last], tags)


def tunnel() -> list[tuple[float, float]]:
    """The latitude and longitude of each of its points, and of one on each side."""
    return [moved(*_CENTRE, *_on_ring(step)) for step in range(16, 21)]


def _on_ring(step: int) -> Point:
    angle = step * math.pi / 36
    squareness = (math.cos(angle) ** 4 + math.sin(angle) ** 4) ** -0.25
    return _RING_M[0] * squareness * math.cos(angle), _RING_M[1] * squareness * math.sin(angle)


def _add_ring(osm: OsmWriter) -> None:
    ring = {"highway": "trunk", "name": "Ring Road", "ref": "R1", "maxspeed": "80"}
    for first, last, more in (
        (-17, 17, {}),
        (17, 19, {"tunnel": "yes"}),
        (19, 53, {}),
        (53, 55, {"bridge": "yes"}),
    ):
        osm.way(list(map(_on_ring, range(first, last + 1))), ring | more)
    spokes = {0: (8, 0), 36: (-8, 0), 14: (4, 5), 22: (-4, 5), 50: (-4, -5), 58: (4, -5)}
    for step, (column, row) in spokes.items():
        name = "High Street" if row == 0 else f"{_AVENUES[column + _COLUMNS]} Avenue"
        osm.way(
            [_place(column, row), _on_ring(step)],
            {"highway": "secondary" if row else "primary", "name": name},
        )


def _place(column: float, row: float) -> Point:
    """Metres east and north. The grid bends with the river."""
    return _BLOCK_M * column + 70 * math.sin(row / 2.2), _BLOCK_M * row + 45 * math.sin(
        column / 2.6
    )


def _beside(centre: tuple[int, int], east: float, north: float) -> Point:
    x, y = _place(*centre)
    return x + _ROUNDABOUT_M * east, y + _ROUNDABOUT_M * north
