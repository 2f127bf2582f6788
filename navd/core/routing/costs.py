"""What driving costs. Every search and every heuristic takes its costs from here.

A route's *weight* is its duration plus preferences and penalties. Penalties are far larger than
any detour, so they decide only whether a private or unwanted road is used.
"""

import functools
import math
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
    TIMED_AMOUNT,
    TIMED_SCHEDULE,
    TIMED_SEGMENT,
    TIMED_SUBJECT,
    TIMED_TOLL,
    TOLL,
    UNPAVED,
    reverse,
    road_of,
)
from navd.core.roads.roadmap import RoadMap
from navd.core.roads.turns import TICKS_PER_SECOND, Turns
from navd.core.routing.options import RouteOptions
from navd.core.routing.preferences import BORDER_S, TOLL_S, preferences_of
from navd.core.routing.zones import zone_penalties
from navd.core.traffic.codes import CRAWL_MPS
from navd.core.traffic.incidents import has_extents, hindrance
from navd.core.traffic.speeds import Speeds, drive_seconds, is_closed
from navd.core.traffic.week import LocalClock, local_clock, week_second
from navd.protocol import Vehicle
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
LOW_EMISSION_ZONE = "low_emission_zone"
RESTRICTED_ENTRY_S = 86_400.0
AVOIDED_ENTRY_S = 3_600.0
AVOIDED_FACTOR = 10.0
FORD_S = 600.0
_NO_PENALTIES = np.zeros(0, np.int32), np.zeros(0)
_MOST_CRAWLED_M = 300.0  # on a closed road at an end of a leg
_RESTRICTED, _FORD = 1 << 0, 1 << 1  # in `entries`, where the other bits are avoidable flags
_LIMITED, _TIMED = 1 << 2, 1 << 3  # it has a row of `sizes`, and of `timed_rules`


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
    preferences: UInt16Array  # by segment, in ticks
    countries: UInt8Array  # by locale, if the map has several: a number for its country
    u_turn_penalty_s: float
    schedules: UInt8Array  # for the week from the departure
    limits: Int32Array  # the map's `sizes`; or none, if no vehicle was described
    size: Size
    timed_rules: Int32Array  # the map's
    top_mps: float  # the vehicle's
    avoid: int  # flags
    border_s: float  # for crossing one
    penalised: Int32Array  # segments, ascending
    penalties: Float64Array  # in seconds, for each of those


def costs_of(
    road_map: RoadMap,
    options: RouteOptions,
    speeds: Speeds,
    departure: float,
    u_turn_penalty_s: float = 0.0,
) -> Costs:
    size, penalised, penalties = _terms_of(road_map, options)
    top_kmh = options.vehicle.max_speed_kmh
    return Costs(
        speeds,
        local_clock(road_map, departure),
        float(departure),
        road_map.derived.array("entries", lambda: _entries_of(road_map)),
        road_map.derived.array("preferences", lambda: preferences_of(road_map.graph)),
        road_map.countries,
        float(u_turn_penalty_s),
        road_map.calendar.week_from(departure),
        road_map.stored.sizes if any(size) else road_map.stored.sizes[:0],
        size,
        road_map.stored.timed_rules,
        top_kmh / 3.6 if top_kmh else math.inf,
        sum(AVOIDABLE.get(name, 0) for name in options.avoid),
        AVOIDED_ENTRY_S if "border" in options.avoid else BORDER_S,
        penalised,
        penalties,
    )


def _terms_of(road_map: RoadMap, options: RouteOptions) -> tuple[Size, Array, Array]:
    """The vehicle's size, and the penalised segments with their penalties."""
    size = _size_of(options.vehicle)
    if not options.avoid_areas and LOW_EMISSION_ZONE not in options.avoid:
        return size, *_NO_PENALTIES
    return size, *zone_penalties(road_map, options.avoid_areas, LOW_EMISSION_ZONE in options.avoid)


@functools.lru_cache(maxsize=16)
def _size_of(vehicle: Vehicle) -> Size:
    cm = [round(100 * (metres or 0)) for metres in (vehicle.height, vehicle.width, vehicle.length)]
    return Size._make([*cm, round(vehicle.weight_kg or 0)])


def _entries_of(road_map: RoadMap) -> Array:
    entries = np.zeros(road_map.segments, np.uint16)
    _find_entries(road_map.graph, road_map.stored.marks, entries)
    entries[road_map.stored.sizes[:, SIZE_SEGMENT]] |= _LIMITED
    entries[road_map.stored.timed_rules[:, TIMED_SEGMENT]] |= _TIMED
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
    penalty = costs.preferences[segment] / TICKS_PER_SECOND
    penalty += costs.penalties[row] if row >= 0 else 0.0
    if entry == 0:
        return penalty
    penalty += RESTRICTED_ENTRY_S * (entry & _RESTRICTED) + FORD_S * (entry & _FORD != 0)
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
def seconds_at_top_speed(graph: Graph, segment: int, metres: float, top_mps: float) -> float:
    return 0.0 if graph.flags[road_of(segment)] & FERRY else metres / top_mps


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
    seconds = max(seconds, seconds_at_top_speed(graph, segment, metres, costs.top_mps))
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
    if costs.u_turn_penalty_s or len(costs.countries) or len(costs.timed_rules):
        onto = turns.segment[turns.next_state[turn]]
        weight += costs.u_turn_penalty_s * (onto == reverse(segment))
        weight += costs.border_s * crosses_a_border(costs, segment, onto)
        if costs.entries[onto] & _TIMED:
            weight += _timed_penalty(costs, segment, onto, costs.departure + elapsed)
    return seconds, weight


@inlined
def crosses_a_border(costs: Costs, segment: int, onto: int) -> bool:
    if not len(costs.countries):
        return False
    locales = costs.clock.road_locale
    return costs.countries[locales[road_of(segment)]] != costs.countries[locales[road_of(onto)]]


@inlined
def _timed_penalty(costs: Costs, segment: int, onto: int, time: float) -> float:
    """A vehicle that was within a limit's stretch when that began may drive on."""
    for measure in range(len(costs.size)):
        limit = timed_amount(costs, onto, measure, time)
        if 0 < limit < costs.size[measure] and limit != timed_amount(costs, segment, measure, time):
            return np.inf
    if timed_amount(costs, onto, TIMED_TOLL, time) > timed_amount(costs, segment, TIMED_TOLL, time):
        return TOLL_S + AVOIDED_ENTRY_S * (costs.avoid & TOLL != 0)
    return 0.0


@inlined
def timed_amount(costs: Costs, segment: int, subject: int, time: float) -> int:
    """The least amount of a segment's timed rules about one subject that hold, or 0."""
    rules, least = costs.timed_rules, 0
    row = row_of(rules[:, TIMED_SEGMENT], segment)
    while 0 <= row < len(rules) and rules[row, TIMED_SEGMENT] == segment:
        minute = week_second(costs.clock, segment, time) // 60
        if rules[row, TIMED_SUBJECT] == subject and _holds(
            costs.schedules[rules[row, TIMED_SCHEDULE]], minute
        ):
            least = min(least, rules[row, TIMED_AMOUNT]) if least else rules[row, TIMED_AMOUNT]
        row += 1
    return least


@inlined
def _holds(schedule: UInt8Array, week_minute: int) -> bool:
    return (schedule[week_minute >> 3] >> (week_minute & 7)) & 1 == 1


def penalties_in(weight: float) -> float:
    """The part of a weight that comes from entering restricted roads."""
    return weight // RESTRICTED_ENTRY_S * RESTRICTED_ENTRY_S
