"""The shape of a run of segments, as points."""

from collections.abc import Sequence

import numpy as np

from navd.core.roads.geo import UNITS_PER_DEGREE, compass
from navd.core.roads.graph import Graph, place_of, point_span, step_length, step_m
from navd.core.roads.model import road_of
from navd.support.jit import Array, Float64Array, Int32Array, Int64Array, inlined, kernel


def room_for_shape(graph: Graph, segments: Array) -> tuple[Array, Array]:
    """For `trace` to fill: rows of (lat, lon), and the row where each piece starts or all end."""
    points = np.empty((_most_points(graph.first_point, segments), 2))
    return points, np.empty(len(segments) + 1, np.int64)


def points_along(graph: Graph, run: Sequence[tuple[int, float, float]]) -> Array:
    """Rows of (lat, lon) along some segments, each given with its first and last share."""
    segments = np.array([segment for segment, _, _ in run], np.int32)
    points, piece_first = room_for_shape(graph, segments)
    return points[: trace(graph, segments, run[0][1], run[-1][2], points, piece_first)]


@kernel
def place_along(graph: Graph, segment: int, share: float) -> tuple[float, float, float, int]:
    """The latitude, longitude and bearing at a share of a segment, and the point before it."""
    first, last, step = point_span(graph, segment)
    left, point = share * graph.length[road_of(segment)], first
    length = step_length(graph, point, point + step)
    while point + step != last and left >= length:
        left, point = left - length, point + step
        length = step_length(graph, point, point + step)
    part = 1.0 if share >= 1 or length == 0 else min(left / length, 1.0)
    (lat, lon), (to_lat, to_lon) = place_of(graph, point), place_of(graph, point + step)
    east, north = step_m(graph, point, point + step)
    return lat + part * (to_lat - lat), lon + part * (to_lon - lon), compass(east, north), point


@kernel
def _most_points(first_point: Int32Array, segments: Int32Array) -> int:
    count = 2
    for segment in segments:
        count += first_point[road_of(segment) + 1] - first_point[road_of(segment)]
    return count


@inlined
def trace(
    graph: Graph,
    segments: Int32Array,
    start: float,
    end: float,
    points: Float64Array,
    piece_first: Int64Array,
) -> int:
    points[0, 0], points[0, 1], _, before_start = place_along(graph, segments[0], start)
    end_lat, end_lon, _, before_end = place_along(graph, segments[-1], end)
    count = 1
    for piece in range(len(segments)):
        piece_first[piece] = count - 1
        first, last, step = point_span(graph, segments[piece])
        first = before_start if piece == 0 else first
        last = before_end if piece == len(segments) - 1 else last
        for point in range(first + step, last + step, step):
            lat, lon = place_of(graph, point)
            count = _append(points, count, lat, lon)
    count = _append(points, count, end_lat, end_lon)
    piece_first[len(segments)] = count - 1
    return count


@inlined
def _append(points: Float64Array, count: int, lat: float, lon: float) -> int:
    if abs(lat - points[count - 1, 0]) + abs(lon - points[count - 1, 1]) < 1 / UNITS_PER_DEGREE:
        return count
    points[count, 0], points[count, 1] = lat, lon
    return count + 1
