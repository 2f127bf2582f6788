"""Names for segments that hold from one extract of a place to another.

A key is a way's id, the two ends of a stretch of it, and that stretch's first bearing and its
length. It fits a map in which the way still runs between those ends, however it is now cut.
"""

import math
from typing import NamedTuple

import numpy as np

from navd.core.roads.geo import METRES_PER_UNIT, UNITS_PER_DEGREE, turn_angle
from navd.core.roads.graph import Graph, point_span, runs
from navd.core.roads.model import road_of
from navd.core.roads.roadmap import RoadMap
from navd.core.roads.spatial import ANY_WAY, nearest_on_road
from navd.support.jit import Array, BoolArray, Float64Array, Int32Array, Int64Array, inlined, kernel

KEY_WAY, KEY_LAT, KEY_LON, KEY_END_LAT, KEY_END_LON, KEY_BEARING, KEY_LENGTH = range(7)
KEY_COLUMNS = 7
KEY_UNIT = 100  # of a point's units: about a metre
_BEARING_UNIT = 10  # degrees
LENGTH_UNIT_M = 8
_SAME_PLACE_M = 8.0
_SAME_BEARING = 45.0
_LEAST_SHARE = 0.5  # of a road, for it to take a key's value


class Located(NamedTuple):
    segments: Array
    rows: Array  # for each segment, the key that covers it
    misfits: int  # keys that name no stretch of this map


def keys_of(road_map: RoadMap, segments: Array) -> Array:
    graph, roads = road_map.graph, road_of(segments)
    ends = np.column_stack((graph.first_point[roads], graph.first_point[roads + 1] - 1))
    ends = np.where((segments & 1)[:, None], ends[:, ::-1], ends)
    return np.column_stack(
        (
            road_map.stored.way_ids[road_map.road_way[roads]],
            (graph.points[ends].reshape(-1, 4) + KEY_UNIT // 2) // KEY_UNIT,
            np.rint(graph.bearing[segments] / _BEARING_UNIT),
            np.rint(graph.length[roads] / LENGTH_UNIT_M),
        )
    ).astype(np.int64)


def locate(road_map: RoadMap, keys: Array) -> Located:
    ways, way_ids = road_map.ways_by_id
    low, high = (np.searchsorted(way_ids, keys[:, KEY_WAY], side) for side in ("left", "right"))
    row_of, fits = np.zeros(road_map.segments, np.int32), np.zeros(len(keys), np.bool_)
    first_road = road_map.stored.way_first_road
    _locate(road_map.graph, first_road, ways, np.ascontiguousarray(keys), low, high, row_of, fits)
    # Only the ways that were named are looked through, since the rest of the map may be large.
    named = np.unique(ways[runs(low, high - low)])
    segments = runs(2 * first_road[named], 2 * (first_road[named + 1] - first_road[named]))
    segments = segments[row_of[segments] > 0].astype(np.int32)
    return Located(segments, row_of[segments] - 1, len(keys) - int(fits.sum()))


def locate_parts(road_map: RoadMap, keys: Array, shares: Array) -> tuple[Array, Array]:
    """For the part of each key's stretch between two shares, the parts of segments that it covers.

    Returns the row of `keys` for each, and rows of a segment with the shares of that.
    """
    ways, way_ids = road_map.ways_by_id
    low, high = (np.searchsorted(way_ids, keys[:, KEY_WAY], side) for side in ("left", "right"))
    rows, named = np.repeat(np.arange(len(keys)), high - low), ways[runs(low, high - low)]
    spans = road_map.stored.way_first_road[np.column_stack((named, named + 1))]
    asked = np.ascontiguousarray(keys[rows]), np.ascontiguousarray(shares[rows], np.float64)
    parts = np.empty((0, 4))
    while (count := _locate_parts(road_map.graph, spans, *asked, parts)) > len(parts):
        parts = np.empty((count, 4))
    return rows[parts[:, 0].astype(int)], parts[:, 1:]


def segments_of_rows(located: Located, key_numbers: Array) -> tuple[Array, Array]:
    """Rows that each name a key, once for each segment that it covers; and those segments."""
    order = np.argsort(located.rows, kind="stable")
    first, beyond = (
        np.searchsorted(located.rows[order], key_numbers, side) for side in ("left", "right")
    )
    rows = np.repeat(np.arange(len(key_numbers)), beyond - first)
    return rows, located.segments[
        order[first[rows] + np.arange(len(rows)) - np.searchsorted(rows, rows)]
    ]


@kernel
def _locate(
    graph: Graph,
    way_first_road: Int32Array,
    ways: Int32Array,
    keys: Int64Array,
    low: Int64Array,
    high: Int64Array,
    row_of: Int32Array,
    fits: BoolArray,
) -> None:
    for row in range(len(keys)):
        for way in ways[low[row] : high[row]]:
            first, beyond = way_first_road[way], way_first_road[way + 1]
            if _mark_same_segments(graph, first, beyond, keys[row], row, row_of):
                fits[row] = True
            else:
                fits[row] |= _cover_stretch(graph, first, beyond, keys[row], row, row_of)


@inlined
def _mark_same_segments(
    graph: Graph, first_road: int, beyond_road: int, key: Int64Array, row: int, row_of: Int32Array
) -> bool:
    """There are two where a way doubles back on itself, and a jam on one is on both."""
    found = False
    for segment in range(2 * first_road, 2 * beyond_road):
        if _is_same(graph, segment, key):
            row_of[segment], found = row + 1, True
    return found


@inlined
def _is_same(graph: Graph, segment: int, key: Int64Array) -> bool:
    start, end, _ = point_span(graph, segment)
    return (
        _is_at(graph, start, key[KEY_LAT], key[KEY_LON])
        and _is_at(graph, end, key[KEY_END_LAT], key[KEY_END_LON])
        and _bearing_fits(key, graph.bearing[segment])
        and _length_fits(key, graph.length[road_of(segment)])
        and graph.speed[segment] > 0
    )


@kernel
def _locate_parts(
    graph: Graph, spans: Int32Array, keys: Int64Array, shares: Float64Array, parts: Float64Array
) -> int:
    """`spans` has the roads of each key's way. Returns the number of parts, fit or not."""
    count = 0
    for row in range(len(keys)):
        first, beyond, before = spans[row, 0], spans[row, 1], count
        for segment in range(2 * first, 2 * beyond):
            if _is_same(graph, segment, keys[row]):
                count = _note(parts, count, row, segment, shares[row, 0], shares[row, 1])
        start, end = (
            _stretch_on_way(graph, first, beyond, keys[row]) if count == before else (0.0, 0.0)
        )
        one, other = start + (end - start) * shares[row, 0], start + (end - start) * shares[row, 1]
        low, high = min(one, other), max(one, other)  # metres from the start of the road in hand
        for road in range(first, beyond):
            segment, length = 2 * road + (end < start), graph.length[road]
            near, far = max(low, 0.0) / length, min(high, length) / length
            # A key's ends are only near the junctions, and must not close the roads beyond.
            is_enough = (far - near) * length > min(_SAME_PLACE_M, min(length, high - low) / 2)
            if is_enough and graph.speed[segment] > 0:
                near, far = (1 - far, 1 - near) if end < start else (near, far)
                count = _note(parts, count, row, segment, near, far)
            low, high = low - length, high - length
    return count


@inlined
def _note(parts: Float64Array, count: int, row: int, segment: int, start: float, end: float) -> int:
    if count < len(parts):
        parts[count, 0], parts[count, 1], parts[count, 2], parts[count, 3] = (
            row,
            segment,
            start,
            end,
        )
    return count + 1


@inlined
def _is_at(graph: Graph, point: int, lat: int, lon: int) -> bool:
    y, x = graph.points[point, 0] + KEY_UNIT // 2, graph.points[point, 1] + KEY_UNIT // 2
    return y // KEY_UNIT == lat and x // KEY_UNIT == lon


@inlined
def _bearing_fits(key: Int64Array, bearing: float) -> bool:
    return abs(turn_angle(float(key[KEY_BEARING]) * _BEARING_UNIT, bearing)) <= _SAME_BEARING


@inlined
def _length_fits(key: Int64Array, metres: float) -> bool:
    return abs(float(key[KEY_LENGTH]) * LENGTH_UNIT_M - metres) <= 2 * _SAME_PLACE_M + 0.1 * metres


@inlined
def _place_on_way(graph: Graph, first: int, beyond: int, lat: int, lon: int) -> tuple[float, float]:
    """Metres along a way to its point nearest to a place, and its bearing there; -1 if far."""
    y, x = float(lat) * KEY_UNIT, float(lon) * KEY_UNIT
    shrink = math.cos(math.radians(y / UNITS_PER_DEGREE))
    nearest, best_along, best_bearing, along = _SAME_PLACE_M, -1.0, 0.0, 0.0
    for road in range(first, beyond):
        east, north, share, bearing = nearest_on_road(graph, road, y, x, shrink, ANY_WAY)
        distance = math.hypot(east, north) * METRES_PER_UNIT
        if distance < nearest:
            nearest, best_along, best_bearing = (
                distance,
                along + share * graph.length[road],
                bearing,
            )
        along += graph.length[road]
    return best_along, best_bearing


@inlined
def _cover_stretch(
    graph: Graph, first: int, beyond: int, key: Int64Array, row: int, row_of: Int32Array
) -> bool:
    start, end = _stretch_on_way(graph, first, beyond, key)
    along, covers = 0.0, False
    for road in range(first, beyond):
        segment, length = 2 * road + (end < start), graph.length[road]
        overlap = min(along + length, max(start, end)) - max(along, min(start, end))
        if overlap >= _LEAST_SHARE * length and graph.speed[segment] > 0:
            row_of[segment], covers = row + 1, True
        along += length
    return covers


@inlined
def _stretch_on_way(graph: Graph, first: int, beyond: int, key: Int64Array) -> tuple[float, float]:
    """The metres along a way at which a key starts and ends; or two zeros, if it does not fit."""
    start, _ = _place_on_way(graph, first, beyond, key[KEY_LAT], key[KEY_LON])
    end, _ = _place_on_way(graph, first, beyond, key[KEY_END_LAT], key[KEY_END_LON])
    is_ring = graph.tail[2 * first] == graph.tail[2 * beyond - 1]  # either way round may be meant
    if is_ring or min(start, end) < 0 or not _length_fits(key, abs(end - start)):
        return 0.0, 0.0
    return start, end
