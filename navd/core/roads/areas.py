"""The roads that lie in a polygon."""

import numpy as np

from navd.core.roads.geo import UNITS_PER_DEGREE
from navd.core.roads.graph import Graph, runs
from navd.core.roads.spatial import Boxes, roads_in_box
from navd.support.jit import Array

Polygon = tuple[tuple[tuple[float, float], ...], ...]  # GeoJSON's rings: the outline, then holes
_EDGE_DEGREES = 2e-5  # about 2 m. A road along the outline, or one that ends on it, is outside


def roads_in_polygon(graph: Graph, boxes: Boxes, rings: Polygon) -> Array:
    """Those that have any part inside it."""
    import shapely  # 10 MB, which a car that is given no area never pays for

    area = shapely.make_valid(shapely.Polygon(rings[0], rings[1:]))
    if (inside := area.buffer(-_EDGE_DEGREES)).is_empty:  # a thin one was drawn as a barrier
        inside = area
    west, south, east, north = (round(side * UNITS_PER_DEGREE) for side in area.bounds)
    roads = np.unique(roads_in_box(boxes, south, west, north, east))
    first = graph.first_point[roads]
    sizes = graph.first_point[roads + 1] - first
    points = graph.points[runs(first, sizes), ::-1] / UNITS_PER_DEGREE
    lines = shapely.linestrings(points, indices=np.repeat(np.arange(len(roads)), sizes))
    shapely.prepare(inside)
    return roads[shapely.intersects(inside, lines)].astype(np.int32)
