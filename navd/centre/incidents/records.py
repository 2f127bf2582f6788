"""What every format comes to: records, as their publisher gives them."""

import math
import re
from dataclasses import dataclass, field
from typing import Any, Literal

from navd.centre.incidents.periods import Period

Line = list[tuple[float, float]]  # latitudes and longitudes; one point, two ends or a whole shape
Kind = Literal[
    "closure", "roadworks", "lane_closure", "accident", "queue", "hazard", "weather", "event",
    "restriction", "detour", "other",
]  # fmt: skip
# The share of a road's speed that is left in each kind of queue, after DATEX II's definitions.
QUEUE_SHARES = {"stationary": 0.08, "queuing": 0.2, "slow": 0.5, "heavy": 0.8}
_COMPASS = ("north", "northeast", "east", "southeast", "south", "southwest", "west", "northwest")
_BEARINGS = {
    name: 45.0 * at
    for at, word in enumerate(_COMPASS)
    for name in (word, "".join(part[0] for part in re.findall("north|south|east|west", word)))
}


@dataclass
class Where:
    line: Line
    roads: tuple[str, ...] = ()  # numbers or names
    bearing: float | None = None  # of travel, at a point
    compass: float | None = None  # as the signs have it, which may be far from the bearing
    is_both_ways: bool = False
    is_ordered: bool = True  # the format says that a line runs the way of travel
    carriageway: Literal["main", "ramp", "parallel"] | None = None
    is_only_shown: bool = False  # the point is for display, and stands for a stretch or an area


@dataclass
class Record:
    id: str
    kind: Kind = "other"
    closed: bool = False  # the whole road, to cars
    text: str = ""
    start: float = -math.inf
    end: float = math.inf
    periods: list[Period] | None = None  # if it does not hold all the time between those
    places: list[Where] = field(default_factory=list)
    is_over: bool = False  # ended or cancelled, whatever its times say
    delay_s: float | None = None
    kmh: float | None = None  # a speed, or a temporary limit
    speed_share: float | None = None
    fault: str | None = None  # why it cannot be used, as a clause


def compass_of(word: object) -> float | None:
    """From `N`, `northbound`, `NORTH_EAST_BOUND` and their like."""
    return _BEARINGS.get(re.sub("[^a-z]|bound", "", str(word).lower()))


def number_or_none(value: Any) -> float | None:
    """A positive one, since publishers write 0 for what they do not know."""
    try:
        return number if 0 < (number := float(value)) < math.inf else None
    except (TypeError, ValueError):
        return None


def point_at(lat: Any, lon: Any) -> tuple[float, float]:
    """Raises ValueError with a clause."""
    try:
        if abs(float(lat)) <= 90 and abs(float(lon)) <= 180:
            return float(lat), float(lon)
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError("its coordinates are not degrees of latitude and longitude")


def lines_of(geometry: Any) -> list[Line]:
    """Of a GeoJSON geometry. An area has none. Raises ValueError with a clause."""
    if not isinstance(geometry, dict):
        return []
    if geometry.get("type") == "GeometryCollection":
        return [line for part in list_of(geometry.get("geometries")) for line in lines_of(part)]
    coordinates = geometry.get("coordinates")
    parts_by_type: dict[str, list[Any]] = {
        "Point": [[coordinates]],
        "MultiPoint": [coordinates],
        "LineString": [coordinates],
        "MultiLineString": list_of(coordinates),
    }
    parts = parts_by_type.get(str(geometry.get("type")), [])
    pairs = ([[*list_of(point), None, None] for point in list_of(part)] for part in parts)
    return [[point_at(pair[1], pair[0]) for pair in line] for line in pairs if line]


def list_of(value: Any) -> list[Any]:
    """Publishers leave a list out, or give its one item bare."""
    return value if isinstance(value, list) else [] if value is None else [value]


def dict_of(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}
