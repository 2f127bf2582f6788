"""Finding the roads near a place.

A map stores neighbouring ways together, so a tree of boxes over runs of consecutive roads is a
good R-tree, and one pass over the points builds it.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from navd.core.roads.geo import METRES_PER_UNIT, UNITS_PER_DEGREE, compass
from navd.core.roads.graph import Graph
from navd.support.jit import Array, Float64Array, Int32Array, Int64Array, inlined, kernel

_FAN_OUT = 8
_SAME_WAY = math.cos(math.radians(45))
ANY_WAY = (0.0, 0.0)

# Columns of a table of hits: one row for each road, at its point nearest to the place.
HIT_ROAD, HIT_DISTANCE, HIT_SHARE, HIT_LAT, HIT_LON, HIT_BEARING = range(6)
HIT_COLUMNS = 6

# The offset east and north to a point, how far along its road that is (0 to 1), and the bearing.
_Nearest = tuple[float, float, float, float]


class Boxes(NamedTuple):
    first_of_level: Int64Array  # level 0 has a box for each road, and the last level one for all
    corners: Int32Array  # south, west, north, east


def derive_boxes(graph: Graph) -> Boxes:
    low = np.minimum.reduceat(graph.points, graph.first_point[:-1])
    high = np.maximum.reduceat(graph.points, graph.first_point[:-1])
    levels = [np.hstack((low, high))]
    while len(low) > 1:
        runs = np.arange(0, len(low), _FAN_OUT)
        low, high = np.minimum.reduceat(low, runs), np.maximum.reduceat(high, runs)
        levels.append(np.hstack((low, high)))
    return Boxes(np.cumsum([0, *map(len, levels)]), np.concatenate(levels))


def roads_in_box(boxes: Boxes, south: float, west: float, north: float, east: float) -> Array:
    """Those whose own boxes touch it, found level by level from the top."""
    found, firsts = np.zeros(1, np.int64), boxes.first_of_level.tolist()
    for first, beyond in reversed(list(itertools.pairwise(firsts))):
        found = (_FAN_OUT * found[:, None] + np.arange(_FAN_OUT)).reshape(-1)
        found = found[found < beyond - first]
        low_y, low_x, high_y, high_x = boxes.corners[first + found].T
        found = found[(low_y <= north) & (high_y >= south) & (low_x <= east) & (high_x >= west)]
    return found


@kernel
def roads_near(
    graph: Graph, boxes: Boxes, lat: float, lon: float, radius_m: float, hits: Float64Array
) -> int:
    """Fill `hits` with the roads within the radius, or the nearest of them if it is too short."""
    y, x = lat * UNITS_PER_DEGREE, lon * UNITS_PER_DEGREE
    shrink = max(math.cos(math.radians(lat)), 1e-6)
    reach = radius_m / METRES_PER_UNIT
    top = len(boxes.first_of_level) - 2
    level, index, count = top, 0, 0
    while True:
        box = boxes.first_of_level[level] + index
        if _touches(boxes.corners, box, y, x, reach, reach / shrink):
            if level > 0:
                level, index = level - 1, index * _FAN_OUT
                continue
            count = _keep_hit(graph, index, y, x, shrink, radius_m, hits, count)
        while level < top and _is_last_child(boxes, level, index):
            level, index = level + 1, index // _FAN_OUT
        if level == top:
            return count
        index += 1


@kernel
def hits_among(
    graph: Graph,
    boxes: Boxes,
    roads: Int32Array,
    lat: float,
    lon: float,
    radius_m: float,
    hits: Float64Array,
) -> int:
    """As `roads_near`, of a few roads only."""
    y, x, count = lat * UNITS_PER_DEGREE, lon * UNITS_PER_DEGREE, 0
    shrink, reach = max(math.cos(math.radians(lat)), 1e-6), radius_m / METRES_PER_UNIT
    for road in roads:
        if _touches(boxes.corners, road, y, x, reach, reach / shrink):
            count = _keep_hit(graph, road, y, x, shrink, radius_m, hits, count)
    return count


@inlined
def _touches(corners: Int32Array, box: int, y: float, x: float, tall: float, wide: float) -> bool:
    return (
        corners[box, 0] - tall <= y <= corners[box, 2] + tall
        and corners[box, 1] - wide <= x <= corners[box, 3] + wide
    )


@inlined
def _is_last_child(boxes: Boxes, level: int, index: int) -> bool:
    size = boxes.first_of_level[level + 1] - boxes.first_of_level[level]
    return (index + 1) % _FAN_OUT == 0 or index + 1 == size


@inlined
def _keep_hit(
    graph: Graph,
    road: int,
    y: float,
    x: float,
    shrink: float,
    radius_m: float,
    hits: Float64Array,
    count: int,
) -> int:
    nearest = nearest_on_road(graph, road, y, x, shrink, ANY_WAY)
    distance = math.sqrt(nearest[0] ** 2 + nearest[1] ** 2) * METRES_PER_UNIT
    if distance > radius_m:
        return count
    row = count
    if count == len(hits):
        row = 0
        for other in range(count):
            if hits[other, HIT_DISTANCE] > hits[row, HIT_DISTANCE]:
                row = other
        if hits[row, HIT_DISTANCE] <= distance:
            return count
    _note_hit(hits[row], road, y, x, shrink, nearest)
    return max(count, row + 1)


@inlined
def hit_facing(
    graph: Graph, road: int, lat: float, lon: float, bearing: float, hit: Float64Array
) -> None:
    """The nearest point where the road runs about that way, or else one infinitely far off."""
    y, x = lat * UNITS_PER_DEGREE, lon * UNITS_PER_DEGREE
    shrink = max(math.cos(math.radians(lat)), 1e-6)
    way = math.sin(math.radians(bearing)), math.cos(math.radians(bearing))
    _note_hit(hit, road, y, x, shrink, nearest_on_road(graph, road, y, x, shrink, way))


@inlined
def _note_hit(
    hit: Float64Array, road: int, y: float, x: float, shrink: float, nearest: _Nearest
) -> None:
    east, north, hit[HIT_SHARE], hit[HIT_BEARING] = nearest
    hit[HIT_ROAD], hit[HIT_DISTANCE] = road, math.sqrt(east**2 + north**2) * METRES_PER_UNIT
    hit[HIT_LAT] = (y + north) / UNITS_PER_DEGREE
    hit[HIT_LON] = (x + east / shrink) / UNITS_PER_DEGREE


@inlined
def nearest_on_road(
    graph: Graph, road: int, y: float, x: float, shrink: float, way: tuple[float, float]
) -> _Nearest:
    """Of its stretches that run about one `way`: a unit vector east and north, or `ANY_WAY`."""
    best, best_east, best_north, best_along = math.inf, math.inf, math.inf, 0.0
    best_dx, best_dy, along = 0.0, 1.0, 0.0
    least = _SAME_WAY * (way[0] ** 2 + way[1] ** 2)
    for point in range(graph.first_point[road], graph.first_point[road + 1] - 1):
        east, north = (graph.points[point, 1] - x) * shrink, graph.points[point, 0] - y
        dx = (graph.points[point + 1, 1] - x) * shrink - east
        dy = graph.points[point + 1, 0] - y - north
        length = math.sqrt(dx * dx + dy * dy)
        part = min(max(-(east * dx + north * dy) / length**2, 0.0), 1.0) if length > 0 else 0.0
        east, north = east + part * dx, north + part * dy
        if east * east + north * north < best and dx * way[0] + dy * way[1] >= least * length:
            best, best_east, best_north = east * east + north * north, east, north
            best_along, best_dx, best_dy = along + part * length, dx, dy
        along += length
    share = best_along / along if along > 0 else 0.0
    return best_east, best_north, share, compass(best_dx, best_dy)
