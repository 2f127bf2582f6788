"""Puts speed cameras on the segments that they watch."""

import numpy as np

from navd.core.roads.geo import UNITS_PER_DEGREE
from navd.core.roads.graph import Graph
from navd.core.roads.model import Kind
from navd.core.roads.spatial import HIT_COLUMNS, derive_boxes, roads_near
from navd.maps.osm.extract import Extract
from navd.support.jit import Array

_REACH_M = 30.0
_SIDE_ROAD_M = 15.0  # how much farther a main road may be than a side road, and still be meant
_ON_THE_ROAD_M = 0.5


def camera_rows(extract: Extract, graph: Graph) -> Array:
    rows, hits = set(), np.empty((32, HIT_COLUMNS))
    boxes = derive_boxes(graph) if extract.cameras else None
    for (_, lat, lon), tags in extract.cameras.items():
        assert boxes
        where = lat / UNITS_PER_DEGREE, lon / UNITS_PER_DEGREE
        near = hits[: roads_near(graph, boxes, *where, _REACH_M, hits)].tolist()
        if not near:
            extract.dropped["speed cameras that are near no road"] += 1
            continue
        _, road, gap_m, share = min(
            (
                gap_m
                + _SIDE_ROAD_M * (graph.kind[int(road)] > Kind.TERTIARY and gap_m > _ON_THE_ROAD_M),
                int(road),
                gap_m,
                share,
            )
            for road, gap_m, share, *_ in near
        )
        facing = tags.get("direction") if gap_m <= _ON_THE_ROAD_M else None
        for backward, away in enumerate(("backward", "forward")):
            if facing != away and graph.speed[2 * road + backward]:
                metres = abs(backward - share) * graph.length[road]
                rows.add((2 * road + backward, round(metres)))
    return np.array(sorted(rows), np.int32).reshape(-1, 2)
