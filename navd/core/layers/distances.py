"""The distance from any junction to a set of targets, up and down the CCH.

Where a junction's arcs have an excess, each column holds for a longer window of time. A route that
weighs no more than some bound, and still has a distance to go, has taken no longer than the bound
less that distance. So each arc takes the first column whose window reaches that far. That bounds
each road's speed for the time at which this trip can reach it, much as Werner and Zeitz do.
"""

from typing import NamedTuple

import numpy as np

from navd.core.layers.hierarchy import CCH, DOWN, NO_PARENT, UNREACHABLE, UP, arcs_up
from navd.core.layers.weights import EXCESS_SHIFT, Weights, excess_place, rows_of
from navd.support.jit import LANES, Float64Array, Int32Array, UInt8Array, inlined

MOST_TARGETS = 32


class Columns(NamedTuple):
    least_left: Float64Array  # for each column, the least distance to go at which it holds
    penalty: int  # whole multiples of this in a distance take no time


class Distances(NamedTuple):
    """Room for the distances to one set of targets, worked out as they are asked for.

    It starts as zeros, so that only the part which a search reaches takes memory.
    """

    nearness: Int32Array  # by junction: UNREACHABLE less the distance going only downwards
    stamp: Int32Array  # by junction: the number of the query that `known` is for
    known: Int32Array
    column: UInt8Array  # by junction: that of the arcs which end at it
    stack: Int32Array


def new_distances(cch: CCH) -> Distances:
    junctions = len(cch.parent)
    return Distances(
        np.zeros(junctions, np.int32),
        np.zeros(junctions, np.int32),
        np.empty(junctions, np.int32),
        np.zeros(junctions, np.uint8),
        np.empty(junctions + MOST_TARGETS, np.int32),
    )


@inlined
def add_target(room: Distances, junction: int, distance: int) -> None:
    room.nearness[junction] = max(room.nearness[junction], UNREACHABLE - distance)


@inlined
def spread_targets(
    cch: CCH, weights: Weights, columns: Columns, room: Distances, climbers: Int32Array
) -> int:
    """Carry distances up from the targets' junctions, `climbers`, through each ancestor once."""
    visited = 0
    while True:
        junction = NO_PARENT
        for climber in climbers:
            if climber != NO_PARENT and (junction == NO_PARENT or climber < junction):
                junction = climber
        if junction == NO_PARENT:
            return visited
        here, place, visited = room.nearness[junction], excess_place(weights, junction), visited + 1
        rows, column = rows_of(junction, *weights[:3]), column_for(columns, UNREACHABLE - here)
        if here and place and column < LANES:
            at = np.uint32(place + column)
            for arc in arcs_up(cch, junction):
                head = np.uint32(cch.head[arc])
                weight = rows[DOWN, arc] + (np.int32(weights.excess[DOWN, at]) << EXCESS_SHIFT)
                room.nearness[head] = max(room.nearness[head], here - weight)
                at += np.uint32(LANES)
        elif here:
            for arc in arcs_up(cch, junction):
                head = np.uint32(cch.head[arc])
                room.nearness[head] = max(room.nearness[head], here - rows[DOWN, arc])
        for slot in range(len(climbers)):
            if climbers[slot] == junction:
                climbers[slot] = cch.parent[junction]


@inlined
def forget_target(cch: CCH, room: Distances, junction: int) -> None:
    while junction != NO_PARENT:
        room.nearness[junction] = 0
        junction = cch.parent[junction]


@inlined
def distance_from(
    cch: CCH, weights: Weights, columns: Columns, room: Distances, query: int, start: int
) -> tuple[int, int]:
    """The distance to the targets, and how many junctions it took to work that out."""
    depth, junction = 0, start
    while junction != NO_PARENT and room.stamp[junction] != query:
        room.stack[depth] = junction
        junction, depth = cch.parent[junction], depth + 1
    for slot in range(depth - 1, -1, -1):
        junction = room.stack[slot]
        # Kept to 32 bits, so that the loops take twice as many at once.
        best = np.int32(UNREACHABLE - room.nearness[junction])
        rows, at = rows_of(junction, *weights[:3]), np.uint32(excess_place(weights, junction))
        if at:
            for arc in arcs_up(cch, junction):
                head = np.uint32(cch.head[arc])
                column = room.column[head]
                excess = weights.excess[UP, at + column % np.uint8(LANES)] * (column < LANES)
                weight = rows[UP, arc] + (np.int32(excess) << EXCESS_SHIFT)
                best = min(best, np.int32(weight + room.known[head]))
                at += np.uint32(LANES)
            room.column[junction] = column_for(columns, int(best))
        else:
            for arc in arcs_up(cch, junction):
                head = np.uint32(cch.head[arc])
                best = min(best, np.int32(rows[UP, arc] + room.known[head]))
        room.stamp[junction], room.known[junction] = query, best
    return room.known[start], depth


@inlined
def column_for(columns: Columns, distance: int) -> int:
    """LANES if no window reaches far enough."""
    left = distance if distance < columns.penalty else distance % columns.penalty
    column = 0
    for lane in range(LANES):
        column += left < columns.least_left[lane]
    return column
