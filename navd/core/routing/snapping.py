"""From a place to the points on roads where a route may start or end."""

import math
from typing import NamedTuple

import numpy as np

from navd.core.roads.geo import distance_m, turn_angle
from navd.core.roads.graph import Graph
from navd.core.roads.model import BRIDGE, FERRY, MOTORWAY, TUNNEL, Kind, reverse
from navd.core.roads.roadmap import RoadMap
from navd.core.roads.spatial import (
    HIT_BEARING,
    HIT_COLUMNS,
    HIT_DISTANCE,
    HIT_ROAD,
    Boxes,
    roads_near,
)
from navd.core.roads.turns import U_TURN_S
from navd.core.routing.search import MOST_ENDS
from navd.support.errors import NoSegmentError
from navd.support.jit import Array, BoolArray, Float64Array, inlined, kernel

FARTHEST_M = 2_000.0
_RADII_M = (40.0, 300.0, FARTHEST_M)
_ON_THE_ROAD_M = 6.0
_NO_STOPPING_M = 150.0  # how much farther a street may be than a motorway, and still be meant
_UNDERGROUND_M = 500.0  # likewise for a tunnel, even right above it
_WRONG_WAY_M = 25.0  # how much farther a road that runs the car's way may be
_WIDEST_ANGLE = 90.0
_JUNCTION_M = 0.15  # coordinates with six decimals miss a junction by less than this
_ALL = np.zeros(0, np.bool_)


class Place(NamedTuple):
    lat: float
    lon: float
    heading: float | None = None
    door: tuple[float, float] | None = None  # the point by a road that stands for it
    # Of a stop.
    wait_s: float = 0.0
    is_silent: bool = False
    is_kerb_side: bool = False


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
    road_map: RoadMap, place: Place, is_usable: Array = _ALL, farthest_m: float = FARTHEST_M
) -> Snap:
    """`is_usable` says which segments will do."""
    if place.door:
        at_door = snap(road_map, Place(*place.door, place.heading), is_usable, farthest_m)
        return at_door._replace(gap_m=distance_m(place.lat, place.lon, at_door.lat, at_door.lon))
    graph, heading = road_map.graph, math.nan if place.heading is None else float(place.heading)
    hits = np.empty((1024 if len(is_usable) else 64, HIT_COLUMNS))
    where = float(place.lat), float(place.lon), heading, float(farthest_m)
    if (best := _likeliest(graph, road_map.boxes, is_usable, *where, hits)) < 0:
        raise NoSegmentError(
            f"There is no road within {FARTHEST_M / 1000:g} km of {place.lat:g},{place.lon:g} on "
            f"the map {road_map.info.name}; check the place, and that latitude comes first."
        )

    road, gap, share, lat, lon, bearing = hits[best].tolist()
    road, length = int(road), graph.length.item(int(road))
    if min(share, 1 - share) * length > _JUNCTION_M:
        found = [(2 * road, share, bearing), (2 * road + 1, 1 - share, bearing + 180)]
    else:
        junction = graph.tail[2 * road + (share > 0.5)]
        leaving = graph.out[graph.first_out[junction] : graph.first_out[junction + 1]].tolist()
        found = [(segment, 0.0, graph.bearing.item(segment)) for segment in leaving]
        found += [(reverse(segment), 1.0, bearing + 180) for segment, _, bearing in found]
    anchors = [
        Anchor(segment, share, _is_against(place, bearing))
        for segment, share, bearing in found
        if graph.speed.item(segment) and (not len(is_usable) or is_usable[segment])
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


@kernel
def _likeliest(
    graph: Graph,
    boxes: Boxes,
    is_usable: BoolArray,
    lat: float,
    lon: float,
    heading: float,
    farthest_m: float,
    hits: Float64Array,
) -> int:
    """The row of `hits` for the road that is meant, or -1. No heading is NaN."""
    best = -1
    for radius in _RADII_M:
        radius, best, least = min(radius, farthest_m), -1, math.inf
        for row in range(roads_near(graph, boxes, lat, lon, radius, hits)):
            forward = 2 * int(hits[row, HIT_ROAD])
            will_do = len(is_usable) == 0 or is_usable[forward] or is_usable[forward + 1]
            misfit = _misfit(graph, heading, hits[row])
            if will_do and misfit < least:
                best, least = row, misfit
        if least <= radius:
            break
    return best


@inlined
def _misfit(graph: Graph, heading: float, hit: Float64Array) -> float:
    """How unlikely it is that a road is meant, in metres."""
    road, misfit = int(hit[HIT_ROAD]), hit[HIT_DISTANCE]
    goes_forward, goes_back = graph.speed[2 * road] > 0, graph.speed[2 * road + 1] > 0
    if not math.isnan(heading):
        angle = abs(turn_angle(heading, hit[HIT_BEARING]))
        if goes_back and (angle > _WIDEST_ANGLE or not goes_forward):
            angle = 180 - angle
        misfit += _WRONG_WAY_M * min(angle / _WIDEST_ANGLE, 1.0) ** 2
        if angle < _WIDEST_ANGLE / 2 and hit[HIT_DISTANCE] < _WRONG_WAY_M:
            return misfit
    if graph.flags[road] & FERRY:
        return math.inf
    if graph.flags[road] & TUNNEL:
        return misfit + _UNDERGROUND_M
    if hit[HIT_DISTANCE] > _ON_THE_ROAD_M:
        is_express = graph.kind[road] == Kind.TRUNK.value and not goes_back
        if graph.flags[road] & MOTORWAY:
            misfit += _NO_STOPPING_M
        elif is_express or graph.flags[road] & BRIDGE:
            misfit += _NO_STOPPING_M / 5
    return misfit
