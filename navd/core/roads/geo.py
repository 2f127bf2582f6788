"""Distances and bearings, on a plane that touches the Earth where they are measured."""

import math

from navd.support.jit import inlined

UNITS_PER_DEGREE = 10_000_000  # points are whole numbers of this unit, as in OpenStreetMap
METRES_PER_DEGREE = 6_371_008.8 * math.pi / 180
METRES_PER_UNIT = METRES_PER_DEGREE / UNITS_PER_DEGREE


@inlined
def offset_m(lat: float, lon: float, to_lat: float, to_lon: float) -> tuple[float, float]:
    """Metres east and north from one place to another, both in degrees."""
    east = (to_lon - lon + 180.0) % 360.0 - 180.0
    shrink = math.cos(math.radians((lat + to_lat) / 2))
    return east * shrink * METRES_PER_DEGREE, (to_lat - lat) * METRES_PER_DEGREE


@inlined
def compass(east: float, north: float) -> float:
    return math.degrees(math.atan2(east, north)) % 360.0


@inlined
def turn_angle(before: float, after: float) -> float:
    """The change between two bearings, from -180 (left) to 180 (right)."""
    change = after - before
    return change - 360.0 * math.floor(change / 360.0 + 0.5)  # % is slow in kernels


def distance_m(lat: float, lon: float, to_lat: float, to_lon: float) -> float:
    return math.hypot(*offset_m(lat, lon, to_lat, to_lon))


def moved(lat: float, lon: float, east: float, north: float) -> tuple[float, float]:
    lon += east / (METRES_PER_DEGREE * max(math.cos(math.radians(lat)), 1e-6))
    return lat + north / METRES_PER_DEGREE, (lon + 180.0) % 360.0 - 180.0
