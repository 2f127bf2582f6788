"""One step of a hidden Markov model whose states are points on segments, and "off the roads".

Costs are negative log likelihoods. A receiver's error drifts slowly, so how the offset from a
road *changes* between fixes says more than its size, and both are weighed. Tails are heavy, so
that one bad fix cannot outweigh a long run of good ones.
"""

import math
from typing import NamedTuple

import numpy as np

from navd.core.roads.geo import offset_m, turn_angle
from navd.core.roads.graph import Graph
from navd.core.roads.model import Kind, reverse, road_of
from navd.core.roads.spatial import (
    HIT_BEARING,
    HIT_COLUMNS,
    HIT_DISTANCE,
    HIT_LAT,
    HIT_LON,
    HIT_ROAD,
    HIT_SHARE,
    Boxes,
    hit_facing,
    roads_near,
)
from navd.core.roads.turns import TICKS_PER_SECOND, Turns
from navd.support.jit import Array, BoolArray, Float64Array, inlined, kernel

# Columns of a table of candidates. Row 0 is off the roads.
SEGMENT, SHARE, COST, LAT, LON, BEARING, EAST, NORTH, PARENT, ROUTE_M = range(10)
COLUMNS = 10
OFF_ROAD = -1
_MOST_ROADS = 24
MOST_CANDIDATES = 2 * _MOST_ROADS + 1
_MOST_REACHED = 256
_BEAM = 25.0  # a candidate that costs this much more than the best is not followed
_PLAUSIBLE_M = 14.0  # half a wide road, and the error of the map
_COST_PER_M_BEYOND = 0.5
_FINE_DEGREES, _MOST_FINE_COST = (
    2.0,
    3.0,
)  # a rougher course mostly shows lanes and the map's errors
_REACHED_SEGMENT, _REACHED_M, _REACHED_COST = range(3)


class Model(NamedTuple):
    offset_weight: float = 0.5
    drift_m: float = 4.0  # how much the offset changes in a second
    detour_m: float = 6.0  # of road beyond the straight line, for a cost of 1
    heading_degrees: float = 20.0
    turn_cost_per_s: float = 0.2
    smaller_road_cost: float = 0.5
    off_route_cost: float = 0.15
    off_road_cost: float = 5.0
    leaving_cost: float = 10.0  # of going off the roads, or back onto them


class Observation(NamedTuple):
    lat: float
    lon: float
    sigma_m: float
    course: float  # negative if unknown
    speed: float
    elapsed_s: float
    moved_m: float
    course_spread: float  # degrees by which courses have lately missed their roads, or 0


class Room(NamedTuple):
    hits: Float64Array
    other_arm: Float64Array  # one more hit
    reached: Float64Array


def new_room() -> Room:
    return Room(
        np.empty((_MOST_ROADS, HIT_COLUMNS)), np.empty(HIT_COLUMNS), np.empty((_MOST_REACHED, 3))
    )


@kernel
def advance(
    graph: Graph,
    turns: Turns,
    boxes: Boxes,
    model: Model,
    room: Room,
    on_route: BoolArray,
    seen: Observation,
    before: Float64Array,
    now: Float64Array,
) -> tuple[int, int]:
    """Fill `now` from `before`, which may be empty. Returns its rows, and the best of them."""
    count = _list_candidates(graph, boxes, room, seen, now)
    least, leader = math.inf, -1
    for row in range(len(before)):
        if before[row, COST] < least:
            least, leader = before[row, COST], row
    for row in range(count):
        # Any candidate can be jumped to, since maps have gaps and drivers break rules.
        now[row, COST], now[row, PARENT] = 2 * model.leaving_cost * (leader >= 0), leader
        if leader >= 0 and row == 0:
            now[row, COST] = model.leaving_cost
        if leader >= 0 and before[0, COST] + model.leaving_cost * (row > 0) < now[row, COST]:
            now[row, COST], now[row, PARENT] = before[0, COST] + model.leaving_cost * (row > 0), 0
    for row in range(1, len(before)):
        if before[row, COST] < _BEAM:
            reached = _reach(
                graph, turns, model, room.reached, before[row], 1.5 * seen.moved_m + 40
            )
            for to in range(1, count):
                _try_step(graph, model, seen, room.reached[:reached], before, row, now[to])
    best = 0
    for row in range(count):
        now[row, COST] += _emission(model, on_route, seen, now[row])
        best = row if now[row, COST] < now[best, COST] else best
    least = now[best, COST]
    for row in range(count):
        now[row, COST] -= least
    return count, best


@inlined
def _list_candidates(
    graph: Graph, boxes: Boxes, room: Room, seen: Observation, now: Float64Array
) -> int:
    now[0, SEGMENT], now[0, LAT], now[0, LON], now[0, ROUTE_M] = OFF_ROAD, seen.lat, seen.lon, 0.0
    count, radius_m = 1, min(30 + 4 * seen.sigma_m, 150.0)
    for nearest in room.hits[: roads_near(graph, boxes, seen.lat, seen.lon, radius_m, room.hits)]:
        for back in range(2):
            if graph.speed[2 * int(nearest[HIT_ROAD]) + back] > 0:
                row, hit = now[count], _likelier_arm(graph, seen, nearest, back, room.other_arm)
                row[SEGMENT], row[ROUTE_M] = 2 * hit[HIT_ROAD] + back, -1.0
                row[SHARE] = 1 - hit[HIT_SHARE] if back else hit[HIT_SHARE]
                row[LAT], row[LON] = hit[HIT_LAT], hit[HIT_LON]
                row[BEARING] = (hit[HIT_BEARING] + 180 * back) % 360
                row[EAST], row[NORTH] = offset_m(row[LAT], row[LON], seen.lat, seen.lon)
                count += 1
    return count


@inlined
def _likelier_arm(
    graph: Graph, seen: Observation, nearest: Float64Array, back: int, other: Float64Array
) -> Array:
    """At a hairpin, a fix may lie nearer to the arm that runs the other way."""
    drawn = seen.course + 180.0 * back  # how the road would be drawn under the car
    is_against = seen.course >= 0 and abs(turn_angle(drawn, nearest[HIT_BEARING])) > 90
    if is_against and nearest[HIT_DISTANCE] < _PLAUSIBLE_M:
        hit_facing(graph, int(nearest[HIT_ROAD]), seen.lat, seen.lon, drawn, other)
        if other[HIT_DISTANCE] < _PLAUSIBLE_M + seen.sigma_m:
            return other
    return nearest


@inlined
def _heavy_tailed(squared: float) -> float:
    """Student's t with four degrees of freedom, of a squared standard score."""
    return 2.5 * math.log1p(squared / 4)


@inlined
def _emission(model: Model, on_route: BoolArray, seen: Observation, row: Float64Array) -> float:
    # Fixes less than a second apart share their error, so each counts for less.
    weight = min(seen.elapsed_s, 1.0)
    if row[SEGMENT] == OFF_ROAD:
        return weight * model.off_road_cost
    offset_m = math.hypot(row[EAST], row[NORTH])
    cost = model.offset_weight * _heavy_tailed((offset_m / seen.sigma_m) ** 2)
    cost += max(offset_m - _PLAUSIBLE_M - 2 * seen.sigma_m, 0.0) * _COST_PER_M_BEYOND
    if seen.course >= 0:
        spread = model.heading_degrees * (1 + 4 / max(seen.speed, 0.5))
        cost += _heavy_tailed((turn_angle(seen.course, row[BEARING]) / spread) ** 2)
    if seen.course >= 0 and seen.course_spread:
        # A good course tells a ramp from its motorway long before the position can.
        fine = _heavy_tailed((turn_angle(seen.course, row[BEARING]) / seen.course_spread) ** 2)
        cost += min(fine, _MOST_FINE_COST) * min(_FINE_DEGREES / seen.course_spread, 1.0) ** 2
    if len(on_route) and not on_route[int(row[SEGMENT])]:
        cost += model.off_route_cost
    return weight * cost


@inlined
def _reach(
    graph: Graph,
    turns: Turns,
    model: Model,
    reached: Float64Array,
    start: Float64Array,
    most_m: float,
) -> int:
    """The segments near a candidate, with the metres to their starts and the turns' cost."""
    reached[0, _REACHED_SEGMENT], reached[0, _REACHED_COST] = start[SEGMENT], 0.0
    reached[0, _REACHED_M] = -start[SHARE] * graph.length[road_of(int(start[SEGMENT]))]
    count, at = 1, 0
    while at < count:
        segment = int(reached[at, _REACHED_SEGMENT])
        metres = reached[at, _REACHED_M] + graph.length[road_of(segment)]
        for turn in range(turns.first[segment], turns.first[segment + 1] if metres < most_m else 0):
            onto = turns.segment[turns.next_state[turn]]
            cost = reached[at, _REACHED_COST]
            cost += model.turn_cost_per_s * turns.ticks[turn] / TICKS_PER_SECOND
            is_smaller = graph.kind[road_of(onto)] > max(
                graph.kind[road_of(segment)], Kind.RESIDENTIAL.value
            )
            cost += model.smaller_road_cost * is_smaller
            is_new = count < len(reached)
            for other in range(count):
                is_new &= (
                    reached[other, _REACHED_SEGMENT] != onto or reached[other, _REACHED_M] > metres
                )
            if is_new:
                reached[count, _REACHED_SEGMENT], reached[count, _REACHED_M] = onto, metres
                reached[count, _REACHED_COST] = cost
                count += 1
        at += 1
    return count


@inlined
def _try_step(
    graph: Graph,
    model: Model,
    seen: Observation,
    reached: Float64Array,
    before: Float64Array,
    row: int,
    to: Float64Array,
) -> None:
    start = before[row]
    east, north = offset_m(start[LAT], start[LON], to[LAT], to[LON])
    straight_m, into_m = (
        math.hypot(east, north),
        to[SHARE] * graph.length[road_of(int(to[SEGMENT]))],
    )
    least, least_m = math.inf, 0.0
    if int(to[SEGMENT]) == reverse(int(start[SEGMENT])):  # turned round in the road
        least, least_m = 0.7 * model.leaving_cost, -1.0
    slack_m = model.detour_m * max(seen.elapsed_s, 1.0)
    for at in range(len(reached)):
        if reached[at, _REACHED_SEGMENT] == to[SEGMENT]:
            metres = reached[at, _REACHED_M] + into_m
            cost = reached[at, _REACHED_COST] + abs(metres - straight_m) / slack_m
            if cost < least:
                least, least_m = cost, max(metres, 0.0)
    drift = (to[EAST] - start[EAST]) ** 2 + (to[NORTH] - start[NORTH]) ** 2
    cost = (
        start[COST] + least + _heavy_tailed(drift / (model.drift_m**2 * max(seen.elapsed_s, 1.0)))
    )
    if cost < to[COST]:
        to[COST], to[PARENT], to[ROUTE_M] = cost, row, least_m
