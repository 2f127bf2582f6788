"""The roads nearest to a place, with no judgement of which is meant."""

import numpy as np

from navd.core.roads.geo import turn_angle
from navd.core.roads.model import reverse
from navd.core.roads.packing import node_ids_at
from navd.core.roads.roadmap import RoadMap
from navd.core.roads.shapes import place_along
from navd.core.roads.spatial import HIT_DISTANCE
from navd.core.routing.snapping import FARTHEST_M
from navd.protocol import NearestParams, NearRoad

_RADII_M = (50.0, 400.0, FARTHEST_M)
_MOST_HITS = 512


def nearest_roads(road_map: RoadMap, params: NearestParams) -> list[NearRoad]:
    """Each once, in a direction that may be driven and that fits the place's heading."""
    graph, place = road_map.graph, params.place
    for radius_m in _RADII_M:
        hits, found = road_map.near(place.lat, place.lon, radius_m, _MOST_HITS), []
        for road, gap_m, share, lat, lon, bearing in hits[hits[:, HIT_DISTANCE].argsort()].tolist():
            found += [
                (segment, abs(back - share), gap_m, lat, lon, (bearing + 180 * back) % 360)
                for back in (0, 1)
                if graph.speed[segment := 2 * int(road) + back]
                and (
                    place.heading is None
                    or abs(turn_angle(place.heading, bearing + 180 * back)) <= params.spread + 0.5
                )
            ][:1]
        if len(found) >= params.limit:
            break
    roads = []
    for segment, share, gap_m, lat, lon, heading in found[: params.limit]:
        before = place_along(graph, segment, share)[3]
        ends = node_ids_at(road_map.stored, np.array([before, before + 1 - 2 * (segment & 1)]))
        name, location = road_map.label(segment).name, (round(lon, 6), round(lat, 6))
        is_one_way, nodes = not graph.speed[reverse(segment)], (ends.item(0), ends.item(1))
        roads.append(
            NearRoad(name, location, round(gap_m, 2), round(heading, 1), is_one_way, nodes)
        )
    return roads
