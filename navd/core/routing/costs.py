"""What driving costs. Every search and every estimate takes its costs from here.

A route's *weight* is its duration plus penalties. Penalties are far larger than any detour, so
they decide only whether a private or unwanted road is used, and time decides the rest.
"""

from typing import NamedTuple

import numpy as np

from navd.core.roads.graph import Graph
from navd.core.roads.model import (
    DESTINATION_FORWARD,
    FERRY,
    MOTORWAY,
    PRIVATE_FORWARD,
    PRIVATE_GATE,
    TOLL,
    UNPAVED,
)
from navd.core.roads.turns import TICKS_PER_SECOND, Turns, is_banned
from navd.core.traffic.codes import CRAWL_MPS
from navd.core.traffic.speeds import Speeds, drive_seconds, is_closed
from navd.core.traffic.week import LocalClock, week_second
from navd.support.jit import Array, inlined, kernel

AVOIDABLE = {"toll": TOLL, "motorway": MOTORWAY, "ferry": FERRY, "unpaved": UNPAVED}
RESTRICTED_ENTRY_S = 86_400.0
AVOIDED_ENTRY_S = 3_600.0
AVOIDED_FACTOR = 10.0
_RESTRICTED = 1 << 0  # in `entries`, where the other bits are avoidable flags


class Costs(NamedTuple):
    """The terms of one search."""

    speeds: Speeds
    clock: LocalClock
    departure: float  # seconds since 1970
    entries: Array  # by segment: the kinds of road that a car can newly enter by it
    avoid: int  # flags
    u_turn_penalty_s: float


def find_entries(graph: Graph, marks: Array) -> Array:
    entries = np.zeros(len(graph.tail), np.uint16)
    _find_entries(graph, marks, entries)
    return entries


@inlined
def _restriction(graph: Graph, segment: int) -> int:
    flags = graph.flags[segment >> 1] >> (segment & 1)
    return 2 if flags & PRIVATE_FORWARD else 1 if flags & DESTINATION_FORWARD else 0


@kernel
def _find_entries(graph: Graph, marks: Array, entries: Array) -> None:
    """An entry is a property of the segment, not the turn, so that estimates can include it."""
    for junction in range(len(graph.first_out) - 1):
        leaving = graph.out[graph.first_out[junction] : graph.first_out[junction + 1]]
        most_open, common = 2, TOLL | MOTORWAY | FERRY | UNPAVED
        for segment in leaving:
            if graph.speed[segment ^ 1] > 0:
                most_open = min(most_open, _restriction(graph, segment ^ 1))
                common &= graph.flags[segment >> 1]
        for segment in leaving:
            entries[segment] = (
                graph.flags[segment >> 1] & (TOLL | MOTORWAY | FERRY | UNPAVED) & ~common
            )
            if _restriction(graph, segment) > most_open or marks[segment] & PRIVATE_GATE:
                entries[segment] |= _RESTRICTED


@inlined
def entry_penalty(costs: Costs, segment: int) -> float:
    entry = costs.entries[segment]
    return RESTRICTED_ENTRY_S * (entry & _RESTRICTED) + AVOIDED_ENTRY_S * (entry & costs.avoid != 0)


@inlined
def weight_factor(graph: Graph, costs: Costs, segment: int) -> float:
    return AVOIDED_FACTOR if costs.avoid and graph.flags[segment >> 1] & costs.avoid else 1.0


@inlined
def segment_seconds(
    graph: Graph, costs: Costs, segment: int, share: float, elapsed: float
) -> float:
    """The time to drive a share of a segment, entered `elapsed` seconds after departure."""
    metres, free = share * graph.length[segment >> 1], graph.speed[segment]
    return drive_seconds(
        costs.speeds, costs.clock, segment, free, metres, costs.departure + elapsed
    )


@inlined
def end_piece_cost(
    graph: Graph, costs: Costs, segment: int, start: float, end: float, elapsed: float
) -> tuple[float, float]:
    """Seconds and weight of a trip's first or last piece, which may be on a closed road."""
    seconds = segment_seconds(graph, costs, segment, end - start, elapsed)
    penalty = entry_penalty(costs, segment) if start == 0 and end > 0 else 0.0
    if is_closed(costs.speeds, segment, costs.departure) and end > start:
        seconds = max(seconds, (end - start) * graph.length[segment >> 1] / CRAWL_MPS)
        penalty += AVOIDED_ENTRY_S * (end - start)
    return seconds, seconds * weight_factor(graph, costs, segment) + penalty


@inlined
def turn_cost(
    turns: Turns, costs: Costs, segment: int, turn: int, elapsed: float
) -> tuple[float, float]:
    """Seconds and weight of a turn off a segment. The weight is infinite while it is banned."""
    seconds = turns.ticks[turn] / TICKS_PER_SECOND
    if len(turns.schedules) > 1 and turns.schedule[turn]:
        minute = week_second(costs.clock, costs.departure + elapsed) // 60
        if is_banned(turns, turn, minute):
            return seconds, np.inf
    if costs.u_turn_penalty_s and turns.segment[turns.next_state[turn]] == segment ^ 1:
        return seconds, seconds + costs.u_turn_penalty_s
    return seconds, seconds


def penalties_in(weight: float) -> float:
    """The part of a weight that comes from entering restricted roads."""
    return weight // RESTRICTED_ENTRY_S * RESTRICTED_ENTRY_S


jit_penalties_in = inlined(penalties_in)
