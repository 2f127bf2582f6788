"""Areas that a route should keep out of: a request's polygons, and the map's low-emission zones."""

import functools
import weakref

import numpy as np

from navd.core.roads.areas import Polygon, roads_in_polygon
from navd.core.roads.graph import runs
from navd.core.roads.model import road_of
from navd.core.roads.roadmap import RoadMap
from navd.support.jit import Array

_ENTRY_S = 3600.0
_S_PER_M = 2.0  # so that a route which must use an area takes the shortest way through it


def zone_penalties(
    road_map: RoadMap, areas: tuple[Polygon, ...], with_mapped: bool
) -> tuple[Array, Array]:
    """Segments, ascending, and the seconds that each adds to a route's weight."""
    return _penalties(weakref.ref(road_map), areas, with_mapped)


@functools.lru_cache(maxsize=8)
def _penalties(
    held_map: "weakref.ref[RoadMap]", areas: tuple[Polygon, ...], with_mapped: bool
) -> tuple[Array, Array]:
    road_map = held_map()
    assert road_map
    graph, mapped = road_map.graph, road_map.stored.low_emission_roads
    parts = [roads_in_polygon(graph, road_map.boxes, area) for area in areas]
    roads = np.unique(np.concatenate([mapped if with_mapped else mapped[:0], *parts]))
    segments = (2 * roads[:, None] + (0, 1)).reshape(-1).astype(np.int32)
    first = graph.first_out[graph.tail[segments]]
    arms = graph.first_out[graph.tail[segments] + 1] - first
    is_outside = ~np.isin(road_of(graph.out[runs(first, arms)]), roads)
    owners = np.repeat(np.arange(len(segments)), arms)
    is_entry = np.bincount(owners, is_outside, len(segments)) > 0
    return segments, _ENTRY_S * is_entry + _S_PER_M * graph.length[road_of(segments)].astype(float)
