"""Works out lower bounds on the weights of the CCH's arcs. Each takes time, and the map's size."""

import math
from typing import NamedTuple

import numpy as np

from navd.core.layers.hierarchy import CCH, DOWN, UNREACHABLE, UP
from navd.core.layers.weights import (
    Weights,
    begin_excess,
    customize,
    junctions_above,
    lower_excess,
    relax_lower_triangles,
    with_room_for_excess,
    with_weekly,
)
from navd.core.roads.geo import METRES_PER_DEGREE, UNITS_PER_DEGREE, distance_m
from navd.core.roads.graph import Graph
from navd.core.roads.model import reverse, road_of
from navd.core.roads.roadmap import RoadMap
from navd.core.routing.costs import Costs, entry_penalty, seconds_at_top_speed, weight_factor
from navd.core.traffic.fastest import Tops, Windows, fast_reports, find_fastest, tops_of, weekly_top
from navd.core.traffic.incidents import EXTENT_SEGMENT, least_seconds
from navd.core.traffic.speeds import Speeds, is_closed
from navd.core.traffic.week import SLOT_S
from navd.support.jit import LANES, Array, Float32Array, Float64Array, Int32Array, inlined, kernel

UNITS_PER_SECOND = 100
_SHORTEST_WINDOW_S = 300.0
_MOST_TIMED_SEGMENTS = 800_000  # at about 55 bytes each. Those that are nearest count
LatLon = tuple[float, float]


class WeeklyBounds(NamedTuple):
    """They hold at any time, under these profiles and any reports that are no faster."""

    weights: Weights
    week: Array  # stands for the profiles
    tops: Tops
    fast: dict[int, float]  # as `fast_reports`

    def hold_for(self, graph: Graph, speeds: Speeds) -> bool:
        if speeds.week is not self.week:
            return False
        fast = fast_reports(graph.speed, speeds, self.tops)
        return all(mps <= self.fast.get(segment, 0) for segment, mps in fast.items())


class TimedBounds(NamedTuple):
    """They hold under these speeds from the windows' start, and are tight round the centre."""

    weights: Weights
    speeds: Speeds
    tops: Tops
    windows: Windows
    centre: LatLon
    radius_m: float

    def hold_for(self, speeds: Speeds) -> bool:
        own, other = self.speeds.incidents, speeds.incidents
        is_alike = own.facts is other.facts and own.least_term == other.least_term
        return is_alike and speeds.rows is self.speeds.rows

    def are_tight_at(self, place: LatLon) -> bool:
        return distance_m(*self.centre, *place) < self.radius_m / 2


def base_bounds(road_map: RoadMap, cch: CCH, costs: Costs) -> Array:
    weights = np.empty(road_map.segments, np.int32)
    _find_free_weights(road_map.graph, road_map.turns.wait, costs, weights)
    return customize(cch, road_map.graph, weights)


def weekly_bounds(road_map: RoadMap, cch: CCH, costs: Costs, base: Array) -> WeeklyBounds:
    graph, speeds, tops = road_map.graph, costs.speeds, tops_of(costs.speeds)
    fast = fast_reports(graph.speed, speeds, tops)
    segments = np.concatenate((speeds.profiled, speeds.in_areas, np.array(list(fast), np.int32)))
    junctions, weights = junctions_above(cch, graph, segments), np.empty(len(graph.tail), np.int32)
    _find_weekly_weights(graph, road_map.turns.wait, costs, tops, junctions, weights)
    return WeeklyBounds(with_weekly(cch, graph, base, junctions, weights), speeds.week, tops, fast)


def timed_bounds(
    road_map: RoadMap, cch: CCH, costs: Costs, weekly: WeeklyBounds, start: float, centre: LatLon
) -> TimedBounds:
    speeds, windows = costs.speeds, _windows_from(start)
    segments = np.concatenate((speeds.profiled, speeds.in_areas, _live_segments(speeds)))
    segments, radius_m = _nearest(road_map.graph, segments, centre)
    junctions = junctions_above(cch, road_map.graph, segments)
    weights = with_room_for_excess(cch, weekly.weights, junctions)
    _fill_in(road_map, cch, costs, windows, junctions, weights)
    return TimedBounds(weights, speeds, weekly.tops, windows, centre, radius_m)


def amended(road_map: RoadMap, cch: CCH, costs: Costs, bounds: TimedBounds) -> TimedBounds | None:
    """For other reports and incidents, by customizing only above those. None if they do not fit."""
    segments = np.concatenate([_live_segments(one) for one in (bounds.speeds, costs.speeds)])
    junctions, weights = junctions_above(cch, road_map.graph, segments), bounds.weights
    has_room = weights.excess_first[junctions] > 0
    if not (has_room.all() or bounds.radius_m < math.inf):
        return None
    weights = weights._replace(excess=weights.excess.copy())
    _fill_in(road_map, cch, costs, bounds.windows, junctions[has_room], weights)
    return bounds._replace(weights=weights, speeds=costs.speeds)


def _windows_from(start: float) -> Windows:
    """Each ends with a slot, since one that ran just into the next would take that one's speeds."""
    first = math.ceil((start + _SHORTEST_WINDOW_S) / SLOT_S)
    return Windows(start, SLOT_S * np.arange(first, first + LANES, dtype=np.float64))


def _live_segments(speeds: Speeds) -> Array:
    return np.append(speeds.reported, speeds.incidents.extents[:, EXTENT_SEGMENT].astype(np.int32))


def _nearest(graph: Graph, segments: Array, centre: LatLon) -> tuple[Array, float]:
    """And the radius that holds them, which is infinite if none was left out."""
    if len(segments) <= _MOST_TIMED_SEGMENTS:
        return segments, math.inf
    points = graph.points[graph.first_point[road_of(segments)]].astype(np.float32)
    north, east = (points[:, axis] / UNITS_PER_DEGREE - centre[axis] for axis in (0, 1))
    degrees = np.hypot(north, east * math.cos(math.radians(centre[0])))
    radius = np.partition(degrees, _MOST_TIMED_SEGMENTS)[_MOST_TIMED_SEGMENTS]
    return segments[degrees < radius], float(radius * METRES_PER_DEGREE)


def _fill_in(
    road_map: RoadMap, cch: CCH, costs: Costs, windows: Windows, junctions: Array, weights: Weights
) -> None:
    room = np.empty(len(cch.parent), np.int32), np.empty(LANES)
    _find_excess(
        cch, road_map.graph, road_map.turns.wait, costs, windows, junctions, weights, *room
    )


@inlined
def _least_weight(
    graph: Graph, wait: Float32Array, costs: Costs, segment: int, seconds: float
) -> int:
    length = graph.length[road_of(segment)]
    seconds = max(seconds, seconds_at_top_speed(graph, segment, length, costs.top_mps))
    weight = seconds * weight_factor(graph, costs, segment) + wait[segment]
    weight += entry_penalty(costs, segment)
    if weight < math.inf:
        return int(min(weight * UNITS_PER_SECOND, UNREACHABLE // 16))
    return UNREACHABLE


@inlined
def _seconds(graph: Graph, segment: int, mps: float) -> float:
    return graph.length[road_of(segment)] / mps if graph.speed[segment] > 0 else math.inf


@kernel
def _find_free_weights(graph: Graph, wait: Float32Array, costs: Costs, weights: Int32Array) -> None:
    for segment in range(len(weights)):
        seconds = _seconds(graph, segment, graph.speed[segment])
        weights[segment] = _least_weight(graph, wait, costs, segment, seconds)


@kernel
def _find_weekly_weights(
    graph: Graph,
    wait: Float32Array,
    costs: Costs,
    tops: Tops,
    junctions: Int32Array,
    weights: Int32Array,
) -> None:
    for junction in junctions:
        for leaving in graph.out[graph.first_out[junction] : graph.first_out[junction + 1]]:
            for way in range(2 if graph.tail[reverse(leaving)] > junction else 0):
                segment = reverse(leaving) if way == DOWN else leaving
                top = weekly_top(costs.speeds, tops, segment, graph.speed[segment])
                seconds = _seconds(graph, segment, top)
                weights[segment] = _least_weight(graph, wait, costs, segment, seconds)


@kernel
def _find_excess(
    cch: CCH,
    graph: Graph,
    wait: Float32Array,
    costs: Costs,
    windows: Windows,
    junctions: Int32Array,
    weights: Weights,
    arc_to: Int32Array,
    fastest: Float64Array,
) -> None:
    speeds = costs.speeds
    for junction in junctions:
        begin_excess(cch, weights, junction, arc_to)
        for leaving in graph.out[graph.first_out[junction] : graph.first_out[junction + 1]]:
            other, length = graph.tail[reverse(leaving)], graph.length[road_of(leaving)]
            for way in range(2 if other > junction else 0):
                segment = leaving if way == UP else reverse(leaving)
                if graph.speed[segment] == 0 or is_closed(speeds, segment):
                    continue
                find_fastest(speeds, costs.clock, windows, segment, graph.speed[segment], fastest)
                weight, last_s = 0, -1.0
                for lane in range(LANES):
                    span = windows.start, windows.ends[lane]
                    seconds = length / fastest[lane]
                    seconds = least_seconds(speeds.incidents, segment, length, seconds, *span)
                    if seconds != last_s:
                        weight, last_s = (
                            _least_weight(graph, wait, costs, segment, seconds),
                            seconds,
                        )
                    lower_excess(cch, weights, junction, arc_to[other], way, lane, weight)
        relax_lower_triangles(cch, weights, junction, arc_to)
