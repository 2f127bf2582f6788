"""Which segments a line runs along, in the direction that it is drawn."""

import math

import numpy as np

from navd.core.roads.geo import compass, offset_m, turn_angle
from navd.core.roads.graph import Graph
from navd.core.roads.model import road_of
from navd.core.roads.roadmap import RoadMap
from navd.core.roads.spatial import (
    HIT_BEARING,
    HIT_COLUMNS,
    HIT_DISTANCE,
    HIT_ROAD,
    HIT_SHARE,
    Boxes,
    roads_near,
)
from navd.support.jit import Array, Float64Array, Int32Array, inlined, kernel

_SAMPLE_M = 4.0
_REACH_M = 20.0
_WIDEST_ANGLE = 35.0
_METRES_PER_DEGREE_OFF = 0.2
# A line that lies on a one-way, against it, is a mistake and not the other carriageway.
_WRONG_WAY_M = 8.0
_CONTINUITY_M = 1.0
_LEAST_SHARE = 0.5  # of a road or of the line; less is a side road brushed in passing
_ENOUGH_M = 40.0
_LONGEST_STEP_M = 50_000.0


class LineMatcher:
    def __init__(self, road_map: RoadMap) -> None:
        self._map = road_map
        self._covered = np.zeros((road_map.segments, 3))  # metres, and the first and last share
        self._touched = np.empty(road_map.segments, np.int32)
        self._hits = np.empty((32, HIT_COLUMNS))

    def match(self, line: Array) -> tuple[Array, Array, Array]:
        """The segments under a line of (lat, lon) rows, and the span of each, as shares."""
        graph, line = self._map.graph, np.ascontiguousarray(line, np.float64)
        count, line_m = _cover(
            graph, self._map.boxes, line, self._hits, self._covered, self._touched
        )
        segments = self._touched[:count]
        (metres, low, high), length = self._covered[segments].T, graph.length[road_of(segments)]
        self._covered[segments] = 0
        keep = metres >= np.minimum(_LEAST_SHARE * np.minimum(length, line_m), _ENOUGH_M)
        half = np.maximum(np.minimum(metres / length, 1.0), high - low) / 2
        middle = ((low + high) / 2).clip(half, 1 - half)
        return segments[keep], (middle - half)[keep], (middle + half)[keep]


@kernel
def _cover(
    graph: Graph,
    boxes: Boxes,
    line: Float64Array,
    hits: Float64Array,
    covered: Float64Array,
    touched: Int32Array,
) -> tuple[int, float]:
    count, total, segment = 0, 0.0, -1
    for at in range(len(line) - 1):
        lat, lon, to_lat, to_lon = line[at, 0], line[at, 1], line[at + 1, 0], line[at + 1, 1]
        east, north = offset_m(lat, lon, to_lat, to_lon)
        metres = math.hypot(east, north)
        if not 0 < metres < _LONGEST_STEP_M:
            continue
        samples, total = math.ceil(metres / _SAMPLE_M), total + metres
        for sample in range(samples):
            part = (sample + 0.5) / samples
            y, x = lat + part * (to_lat - lat), lon + part * (to_lon - lon)
            near = hits[: roads_near(graph, boxes, y, x, _REACH_M, hits)]
            segment, share = _best_segment(graph, near, compass(east, north), segment)
            if segment >= 0 and graph.speed[segment] > 0:
                if covered[segment, 0] == 0:
                    touched[count], covered[segment, 1] = segment, share
                    count += 1
                covered[segment, 0] += metres / samples
                covered[segment, 1] = min(covered[segment, 1], share)
                covered[segment, 2] = max(covered[segment, 2], share)
    return count, total


@inlined
def _best_segment(
    graph: Graph, hits: Float64Array, bearing: float, previous: int
) -> tuple[int, float]:
    best, share, least = -1, 0.0, math.inf
    for hit in range(len(hits)):
        angle = abs(turn_angle(bearing, hits[hit, HIT_BEARING]))
        segment, angle = 2 * int(hits[hit, HIT_ROAD]) + (angle > 90), min(angle, 180 - angle)
        misfit = hits[hit, HIT_DISTANCE] + angle * _METRES_PER_DEGREE_OFF
        misfit += _WRONG_WAY_M * (graph.speed[segment] == 0)
        if hits[hit, HIT_DISTANCE] > _CONTINUITY_M and segment == previous:
            misfit -= _CONTINUITY_M
        if angle <= _WIDEST_ANGLE and misfit < least:
            best, share, least = segment, abs((segment & 1) - hits[hit, HIT_SHARE]), misfit
    return best, share
