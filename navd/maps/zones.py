"""The roads that lie in mapped low-emission zones."""

import numpy as np
import shapely

from navd.core.roads.areas import roads_in_polygon
from navd.core.roads.geo import UNITS_PER_DEGREE
from navd.core.roads.graph import Graph
from navd.core.roads.spatial import derive_boxes
from navd.maps.osm.extract import Extract
from navd.support.jit import Array


def low_emission_roads(extract: Extract, graph: Graph) -> Array:
    parts = [np.zeros(0, np.int32)]
    boxes = derive_boxes(graph) if extract.low_emission_zones else None
    for lines in extract.low_emission_zones:
        assert boxes
        edges = [shapely.linestrings(np.array(line)[:, :0:-1] / UNITS_PER_DEGREE) for line in lines]
        area = shapely.build_area(shapely.union_all(edges))
        if area.is_empty:
            extract.dropped["low-emission zones whose outline is not whole"] += 1
        for polygon in shapely.get_parts(area):
            rings = tuple(tuple(ring.coords) for ring in shapely.get_rings(polygon))
            parts.append(roads_in_polygon(graph, boxes, rings))
    return np.unique(np.concatenate(parts))
