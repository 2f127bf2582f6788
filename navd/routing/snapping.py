"""From a place to the points on roads where a route may start or end."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from navd.errors import NoSegmentError
from navd.jit import Array
from navd.roads.geo import turn_angle
from navd.roads.model import BRIDGE, FERRY, MOTORWAY, TUNNEL, Kind
from navd.roads.roadmap import RoadMap
from navd.roads.spatial import HIT_DISTANCE, HIT_ROAD
from navd.roads.turns import U_TURN_S
from navd.routing.search import MOST_ENDS

FARTHEST_M = 2_000.0
_RADII_M = (40.0, 300.0, FARTHEST_M)
_ON_THE_ROAD_M = 6.0
_NO_STOPPING_M = 150.0  # how much farther a street may be than a motorway, and still be meant
_WRONG_WAY_M = 25.0  # how much farther a road that runs the car's way may be
_WIDEST_ANGLE = 90.0
_JUNCTION_M = 0.15  # coordinates with six decimals miss a junction by less than this


class Place(NamedTuple):
    lat: float
    lon: float
    heading: float | None = None


class Anchor(NamedTuple):
    state: int
    share: float  # of the way along its segment
    turns_round: bool = False


class Snap(NamedTuple):
    """One point, on each segment that passes through it."""

    lat: float
    lon: float
    gap_m: float
    anchors: list[Anchor]


def snap(
    road_map: RoadMap,
    place: Place,
    is_usable: Callable[[Array], Array] | None = None,
    farthest_m: float = FARTHEST_M,
) -> Snap:
    """`is_usable` says which of an array of segments will do."""
    graph = road_map.graph
    ranked: list[tuple[float, list[float]]] = []
    for radius in _RADII_M:
        radius = min(radius, farthest_m)
        hits = road_map.near(place.lat, place.lon, radius, 64 if is_usable is None else 1024)
        if is_usable is not None:
            forward = 2 * hits[:, HIT_ROAD].astype(int)
            hits = hits[is_usable(forward) | is_usable(forward + 1)]
        ranked = sorted((_misfit(road_map, place, hit), hit) for hit in hits.tolist())
        if ranked and ranked[0][0] <= radius:
            break
    if not ranked:
        raise NoSegmentError(
            f"There is no road within {FARTHEST_M / 1000:g} km of {place.lat:g},{place.lon:g} on "
            f"the map {road_map.info.name}; check the place, and that latitude comes first."
        )

    _, (road, gap, share, lat, lon, bearing) = ranked[0]
    road, length = int(road), graph.length.item(int(road))
    if min(share, 1 - share) * length > _JUNCTION_M:
        found = [(2 * road, share, bearing), (2 * road + 1, 1 - share, bearing + 180)]
    else:
        junction = graph.tail[2 * road + (share > 0.5)]
        leaving = graph.out[graph.first_out[junction] : graph.first_out[junction + 1]].tolist()
        found = [(segment, 0.0, graph.bearing.item(segment)) for segment in leaving]
        found += [(segment ^ 1, 1.0, bearing + 180) for segment, _, bearing in found]
    anchors = [
        Anchor(segment, share, _is_against(place, bearing))
        for segment, share, bearing in found
        if graph.speed[segment] > 0 and (is_usable is None or is_usable(np.array(segment)))
    ]
    return Snap(lat, lon, gap, anchors[:MOST_ENDS])


def table_of(anchors: list[Anchor], u_turn_penalty_s: float = 0.0) -> Array:
    """Starts or targets for the search."""
    return np.array(
        [
            (state, share, U_TURN_S * turns, u_turn_penalty_s * turns)
            for state, share, turns in anchors
        ]
    )


def _is_against(place: Place, bearing: float) -> bool:
    return place.heading is not None and abs(turn_angle(place.heading, bearing)) > _WIDEST_ANGLE


def _misfit(road_map: RoadMap, place: Place, hit: list[float]) -> float:
    """How unlikely it is that a road is meant, in metres."""
    graph, road, misfit = road_map.graph, int(hit[HIT_ROAD]), hit[HIT_DISTANCE]
    if place.heading is not None:
        angle = abs(turn_angle(place.heading, hit[-1]))
        angles = (a for back, a in enumerate((angle, 180 - angle)) if graph.speed[2 * road + back])
        angle = min(angles)
        misfit += _WRONG_WAY_M * min(angle / _WIDEST_ANGLE, 1.0) ** 2
        if angle < _WIDEST_ANGLE / 2 and hit[HIT_DISTANCE] < _WRONG_WAY_M:
            return misfit
    if hit[HIT_DISTANCE] > _ON_THE_ROAD_M:
        flags = graph.flags.item(road)
        is_express = graph.kind.item(road) == Kind.TRUNK and not graph.speed[2 * road + 1]
        if flags & (MOTORWAY | FERRY | TUNNEL):
            misfit += _NO_STOPPING_M
        elif is_express or flags & BRIDGE:
            misfit += _NO_STOPPING_M / 5
    return misfit
