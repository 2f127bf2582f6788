"""The shape of a run of segments, as points and as encoded polylines."""

import numpy as np

from navd.core.roads.geo import UNITS_PER_DEGREE, jit_compass
from navd.core.roads.graph import Graph, place_of, point_span, step_length, step_m
from navd.support.jit import Array, inlined, kernel

_MOST_LETTERS = 14  # that one point can take in a polyline
_SPACE = ord(" ")


def room_for_shape(graph: Graph, segments: Array) -> tuple[Array, Array]:
    """For `trace` to fill: rows of (lat, lon), and the row where each piece starts or all end."""
    points = np.empty((_most_points(graph.first_point, segments), 2))
    return points, np.empty(len(segments) + 1, np.int64)


def polylines(points: Array, spans: Array, decimals: int = 6) -> list[str]:
    """Google's encoding of each (first, last) span of rows. One point is given twice.

    The spans may cover the points at most twice over.
    """
    letters = np.empty(_MOST_LETTERS * 2 * (len(points) + 2 * len(spans)), np.uint8)
    count = _encode(points, spans, 10.0**decimals, letters)
    return letters[:count].tobytes().decode().split(" ")[:-1]


def decode_polyline(text: str) -> list[tuple[float, float]]:
    """With six decimals."""
    steps, value, shift = [], 0, 0
    for letter in text.encode():
        value, shift = value | ((letter - 63) & 31) << shift, shift + 5
        if letter - 63 < 32:
            steps.append(~(value >> 1) if value & 1 else value >> 1)
            value = shift = 0
    return [
        (lat, lon) for lat, lon in (np.cumsum(np.reshape(steps, (-1, 2)), axis=0) / 1e6).tolist()
    ]


@kernel
def place_along(graph: Graph, segment: int, share: float) -> tuple[float, float, float, int]:
    """The latitude, longitude and bearing at a share of a segment, and the point before it."""
    first, last, step = point_span(graph, segment)
    left, point = share * graph.length[segment >> 1], first
    length = step_length(graph, point, point + step)
    while point + step != last and left >= length:
        left, point = left - length, point + step
        length = step_length(graph, point, point + step)
    part = 1.0 if share >= 1 or length == 0 else min(left / length, 1.0)
    (lat, lon), (to_lat, to_lon) = place_of(graph, point), place_of(graph, point + step)
    east, north = step_m(graph, point, point + step)
    return lat + part * (to_lat - lat), lon + part * (to_lon - lon), jit_compass(east, north), point


@kernel
def _most_points(first_point: Array, segments: Array) -> int:
    count = 2
    for segment in segments:
        count += first_point[(segment >> 1) + 1] - first_point[segment >> 1]
    return count


@inlined
def trace(
    graph: Graph, segments: Array, start: float, end: float, points: Array, piece_first: Array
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
def _append(points: Array, count: int, lat: float, lon: float) -> int:
    if abs(lat - points[count - 1, 0]) + abs(lon - points[count - 1, 1]) < 1 / UNITS_PER_DEGREE:
        return count
    points[count, 0], points[count, 1] = lat, lon
    return count + 1


@kernel
def _encode(points: Array, spans: Array, scale: float, letters: Array) -> int:
    """Returns the number of letters. A space ends each line."""
    count = 0
    for span in range(len(spans)):
        first, last = spans[span, 0], spans[span, 1]
        y = x = 0
        for row in range(first, max(last, first + 1) + 1):
            to_y = int(np.rint(points[min(row, last), 0] * scale))
            to_x = int(np.rint(points[min(row, last), 1] * scale))
            count = _put(letters, _put(letters, count, to_y - y), to_x - x)
            y, x = to_y, to_x
        letters[count], count = _SPACE, count + 1
    return count


@inlined
def _put(letters: Array, count: int, value: int) -> int:
    value = ~(value << 1) if value < 0 else value << 1
    while value >= 32:
        letters[count] = (32 | (value & 31)) + 63
        value, count = value >> 5, count + 1
    letters[count] = value + 63
    return count + 1
