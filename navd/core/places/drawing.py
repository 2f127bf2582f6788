"""The roads, water and green areas in a box, for a display to draw."""

import bisect

import numpy as np

from navd.core.roads.geo import METRES_PER_UNIT, UNITS_PER_DEGREE
from navd.core.roads.model import (
    BACKWARD,
    BRIDGE,
    FEATURE_BOUNDS,
    FEATURE_END,
    FEATURE_KINDS,
    FEATURE_LEVELS_M,
    FEATURE_SORT,
    FORWARD,
    TUNNEL,
    Kind,
)
from navd.core.roads.roadmap import RoadMap
from navd.core.roads.spatial import roads_in_box
from navd.protocol import Drawn, Feature
from navd.support.jit import Float64Array, Int32Array, Int64Array, UInt16Array, kernel
from navd.support.polyline import encode_lines

MOST_WAYS = 6_000  # in one reply; the most important are kept
# The coarsest detail, in metres for a pixel, at which each kind is still worth drawing.
_COARSEST = np.array([np.inf, 600, 150, 50, 24, 10, 6, 6, 3, 3, 300])
_KINDS = [kind.name.lower() for kind in Kind]


def roads_within(
    road_map: RoadMap,
    bounds: tuple[float, float, float, float],
    detail_m: float,
    smallest: Kind = Kind.FERRY,
) -> list[Drawn]:
    """Whole ways, drawn in the direction of travel if they have one."""
    graph, stored = road_map.graph, road_map.stored
    south, west, north, east = (degrees * UNITS_PER_DEGREE for degrees in bounds)
    roads = roads_in_box(road_map.boxes, south, west, north, east)
    roads = roads[graph.kind[roads] <= smallest]
    ways = np.unique(road_map.road_way[roads[_COARSEST[graph.kind[roads]] >= detail_m]])
    ways = ways[np.argsort(graph.kind[stored.way_first_road[ways]], kind="stable")[:MOST_WAYS]]
    first_roads = stored.way_first_road[ways]
    first, beyond = (
        graph.first_point[first_roads],
        graph.first_point[stored.way_first_road[ways + 1]],
    )
    flags = graph.flags[first_roads]
    points, spans = np.empty((int((beyond - first).sum()), 2)), np.empty((len(ways), 2), np.int64)
    _thin(graph.points, first, beyond, flags, 2 * detail_m / METRES_PER_UNIT, points, spans)
    return [
        Drawn(
            _KINDS[graph.kind[road]],
            (label := road_map.label(2 * road)).name or label.ref,
            flag & (FORWARD | BACKWARD) != FORWARD | BACKWARD,
            bool(flag & BRIDGE) - bool(flag & TUNNEL),
            line,
            label.ref,
        )
        for road, flag, line in zip(
            first_roads.tolist(), flags.tolist(), encode_lines(points, spans), strict=True
        )
    ]


def features_within(
    road_map: RoadMap, bounds: tuple[float, float, float, float], detail_m: float
) -> list[Feature]:
    """Whole pieces, in the order in which to draw them."""
    table, lines = road_map.stored.features, road_map.stored.feature_lines
    level = bisect.bisect_right(FEATURE_LEVELS_M, detail_m) - 1
    first, beyond = (
        bisect.bisect_left(table[:, FEATURE_SORT], 256 * at) for at in (level, level + 1)
    )
    south, west, north, east = (degrees * UNITS_PER_DEGREE for degrees in bounds)
    low_y, low_x, high_y, high_x = table[first:beyond, FEATURE_BOUNDS:].T
    rows = np.flatnonzero((low_y <= north) & (high_y >= south) & (low_x <= east) & (high_x >= west))
    spans = (
        high_y[rows].astype(np.int64) - low_y[rows] + high_x[rows] - low_x[rows]
    ) * METRES_PER_UNIT
    largest = np.argsort(-spans)[: min(np.count_nonzero(spans > 3 * detail_m), MOST_WAYS)]
    rows = first + np.sort(rows[largest])
    starts = np.where(rows > 0, table[rows - 1, FEATURE_END], 0).tolist()
    return [
        Feature(FEATURE_KINDS[sort % 256], lines[start:end].tobytes().decode("latin-1").split(" "))
        for start, (sort, end) in zip(starts, table[rows, :FEATURE_BOUNDS].tolist(), strict=True)
    ]


@kernel
def _thin(
    stored: Int32Array,
    first: Int32Array,
    beyond: Int32Array,
    flags: UInt16Array,
    least: float,
    points: Float64Array,
    spans: Int64Array,
) -> None:
    count = 0
    for way in range(len(first)):
        spans[way, 0], size, kept = count, beyond[way] - first[way], -1
        for step in range(size):
            at = first[way] + step if flags[way] & FORWARD else beyond[way] - 1 - step
            gap = abs(stored[at, 0] - stored[kept, 0]) + abs(stored[at, 1] - stored[kept, 1])
            if step == 0 or step == size - 1 or gap > least:
                points[count, 0] = stored[at, 0] / UNITS_PER_DEGREE
                points[count, 1] = stored[at, 1] / UNITS_PER_DEGREE
                count, kept = count + 1, at
        spans[way, 1] = count - 1
