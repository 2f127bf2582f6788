"""What driving costs. Every search and every heuristic takes its costs from here.

A route's *weight* is its duration plus penalties. Penalties are far larger than any detour, so
they decide only whether a private or unwanted road is used, and time decides the rest.
"""

import functools
from typing import NamedTuple

import numpy as np

from navd.core.roads.graph import Graph
from navd.core.roads.model import (
    DEEP_FORD,
    DESTINATION_FORWARD,
    FERRY,
    FORD,
    MOTORWAY,
    PRIVATE_FORWARD,
    PRIVATE_GATE,
    SIZE_HEIGHT,
    SIZE_SEGMENT,
    TERMS_RESTRICTED,
    TERMS_SHUT,
    TOLL,
    UNPAVED,
    reverse,
    road_of,
)
from navd.core.roads.roadmap import RoadMap
from navd.core.roads.turns import TICKS_PER_SECOND, Turns
from navd.core.routing.options import RouteOptions
from navd.core.traffic.codes import CRAWL_MPS
from navd.core.traffic.incidents import has_extents, hindrance
from navd.core.traffic.speeds import Speeds, drive_seconds, is_closed
from navd.core.traffic.week import LocalClock, local_clock, week_second
from navd.support.jit import (
    Array,
    Float64Array,
    Int32Array,
    UInt8Array,
    UInt16Array,
    inlined,
    kernel,
)

AVOIDABLE = {"toll": TOLL, "motorway": MOTORWAY, "ferry": FERRY, "unpaved": UNPAVED}
RESTRICTED_ENTRY_S = 86_400.0
AVOIDED_ENTRY_S = 3_600.0
AVOIDED_FACTOR = 10.0
_FORD_S = 600.0
_MOST_CRAWLED_M = 300.0  # on a closed road at an end of a leg
_RESTRICTED, _FORD = 1 << 0, 1 << 1  # in `entries`, where the other bits are avoidable flags
_LIMITED = 1 << 2  # it has a row of `sizes`


class Size(NamedTuple):
    """A vehicle's, in cm and kg, as a map's `sizes`. 0 is small enough for anything."""

    height: int = 0
    width: int = 0
    length: int = 0
    weight: int = 0


class Costs(NamedTuple):
    """The terms of one search, as kernels read them."""

    speeds: Speeds
    clock: LocalClock
    departure: float  # seconds since 1970
    entries: UInt16Array  # by segment: the kinds of road that a car can newly enter by it
    u_turn_penalty_s: float
    schedules: UInt8Array  # for the week from the departure
    limits: Int32Array  # the map's `sizes`; or none, if no vehicle was described
    size: Size
    avoid: int  # flags
    penalised: Int32Array  # segments, ascending
    penalties: Float64Array  # in seconds, for each of those


def costs_of(
    road_map: RoadMap,
    options: RouteOptions,
    speeds: Speeds,
    departure: float,
    u_turn_penalty_s: float = 0.0,
) -> Costs:
    terms = _terms_of(options)
    return Costs(
        speeds,
        local_clock(road_map, departure),
        float(departure),
        road_map.derived.array("entries", lambda: _entries_of(road_map)),
        float(u_turn_penalty_s),
        road_map.calendar.week_from(departure),
        road_map.stored.sizes if any(terms[0]) else road_map.stored.sizes[:0],
        *terms,
    )


@functools.lru_cache(maxsize=16)
def _terms_of(options: RouteOptions) -> tuple[Size, int, Array, Array]:
    """The last fields of `Costs`."""
    vehicle, rows = options.vehicle, np.array(options.penalties, np.float64).reshape(-1, 2)
    cm = [round(100 * (metres or 0)) for metres in (vehicle.height, vehicle.width, vehicle.length)]
    size = Size._make([*cm, round(vehicle.weight_kg or 0)])
    penalised, which = np.unique(rows[:, 0].astype(np.int32), return_inverse=True)
    penalties = np.bincount(which, rows[:, 1]).astype(np.float64)
    return size, sum(AVOIDABLE[name] for name in set(options.avoid)), penalised, penalties


def _entries_of(road_map: RoadMap) -> Array:
    entries = np.zeros(road_map.segments, np.uint16)
    _find_entries(road_map.graph, road_map.stored.marks, entries)
    entries[road_map.stored.sizes[:, SIZE_SEGMENT]] |= _LIMITED
    return entries


@inlined
def _restriction(graph: Graph, segment: int) -> int:
    flags = graph.flags[road_of(segment)] >> (segment & 1)
    return 2 if flags & PRIVATE_FORWARD else 1 if flags & DESTINATION_FORWARD else 0


@kernel
def _find_entries(graph: Graph, marks: UInt8Array, entries: UInt16Array) -> None:
    """An entry is a property of the segment, not the turn, so that heuristics can include it."""
    for junction in range(len(graph.first_out) - 1):
        leaving = graph.out[graph.first_out[junction] : graph.first_out[junction + 1]]
        most_open, common = 2, TOLL | MOTORWAY | FERRY | UNPAVED
        for segment in leaving:
            if graph.speed[reverse(segment)] > 0:
                most_open = min(most_open, _restriction(graph, reverse(segment)))
                common &= graph.flags[road_of(segment)]
        for segment in leaving:
            entries[segment] = (
                graph.flags[road_of(segment)] & (TOLL | MOTORWAY | FERRY | UNPAVED) & ~common
            )
            if _restriction(graph, segment) > most_open or marks[segment] & (
                PRIVATE_GATE | DEEP_FORD
            ):
                entries[segment] |= _RESTRICTED
            if marks[segment] & FORD:
                entries[segment] |= _FORD


@inlined
def entry_penalty(costs: Costs, segment: int) -> float:
    entry, row = costs.entries[segment], row_of(costs.penalised, segment)
    penalty = costs.penalties[row] if row >= 0 else 0.0
    if entry == 0:
        return penalty
    penalty += RESTRICTED_ENTRY_S * (entry & _RESTRICTED) + _FORD_S * (entry & _FORD != 0)
    penalty += AVOIDED_ENTRY_S * (entry & costs.avoid != 0)
    return penalty + (_size_penalty(costs, segment) if entry & _LIMITED else 0.0)


@inlined
def row_of(ascending: Int32Array, number: int) -> int:
    """By binary search: the first row that holds the number, or -1."""
    low, high = 0, len(ascending)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ascending[middle] < number else (low, middle)
    return low if low < len(ascending) and ascending[low] == number else -1


@inlined
def _size_penalty(costs: Costs, segment: int) -> float:
    """Infinite if the vehicle does not fit."""
    row = row_of(costs.limits[:, SIZE_SEGMENT], segment)
    if row < 0:
        return 0.0
    limits = costs.limits[row, SIZE_HEIGHT:]
    for measure in range(len(costs.size)):
        if 0 < limits[measure] < costs.size[measure]:
            return np.inf
    return AVOIDED_ENTRY_S * (0 < limits[-1] < costs.size.weight)


@inlined
def weight_factor(graph: Graph, costs: Costs, segment: int) -> float:
    return AVOIDED_FACTOR if costs.avoid and graph.flags[road_of(segment)] & costs.avoid else 1.0


@inlined
def piece_seconds(
    graph: Graph, costs: Costs, segment: int, start: float, end: float, elapsed: float
) -> tuple[float, float]:
    """The time to drive between two shares of a segment, from `elapsed` seconds after departure.

    Also gives the part of a closure that this drives through, from 0 to 1.
    """
    speeds, length, time = costs.speeds, graph.length[road_of(segment)], costs.departure + elapsed
    metres = (end - start) * length
    seconds = drive_seconds(speeds, costs.clock, segment, graph.speed[segment], metres, time)
    shut = end - start if is_closed(speeds, segment) else 0.0
    if not has_extents(speeds.incidents, segment):
        return seconds, shut
    delay, met = hindrance(speeds.incidents, segment, (start, end), length, time, seconds)
    return seconds + delay, max(shut, met)


@inlined
def end_piece_cost(
    graph: Graph, costs: Costs, segment: int, start: float, end: float, elapsed: float
) -> tuple[float, float, float]:
    """Seconds, weight and closed part of a leg's first or last piece, which may be closed."""
    seconds, shut = piece_seconds(graph, costs, segment, start, end, elapsed)
    penalty = entry_penalty(costs, segment) if start == 0 and end > 0 else 0.0
    if shut > 0:
        crawled_m = min((end - start) * graph.length[road_of(segment)], _MOST_CRAWLED_M)
        seconds = max(seconds, crawled_m / CRAWL_MPS)
        penalty += AVOIDED_ENTRY_S * shut
    return seconds, seconds * weight_factor(graph, costs, segment) + penalty, shut


@inlined
def turn_cost(
    turns: Turns, costs: Costs, segment: int, turn: int, elapsed: float
) -> tuple[float, float]:
    """Seconds and weight of a turn off a segment. The weight is infinite while it is banned."""
    seconds = turns.ticks[turn] / TICKS_PER_SECOND
    weight = seconds
    if len(turns.terms) > 1 and turns.terms_row[turn]:
        minute = week_second(costs.clock, segment, costs.departure + elapsed) // 60
        terms = turns.terms[turns.terms_row[turn]]
        if _holds(costs.schedules[terms[TERMS_SHUT]], minute):
            return seconds, np.inf
        weight += RESTRICTED_ENTRY_S * _holds(costs.schedules[terms[TERMS_RESTRICTED]], minute)
    if costs.u_turn_penalty_s and turns.segment[turns.next_state[turn]] == reverse(segment):
        weight += costs.u_turn_penalty_s
    return seconds, weight


@inlined
def _holds(schedule: UInt8Array, week_minute: int) -> bool:
    return (schedule[week_minute >> 3] >> (week_minute & 7)) & 1 == 1


def penalties_in(weight: float) -> float:
    """The part of a weight that comes from entering restricted roads."""
    return weight // RESTRICTED_ENTRY_S * RESTRICTED_ENTRY_S
