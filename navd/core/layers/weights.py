"""Customization: the weights of the CCH's arcs, from the weights of the roads.

An arc weighs the least of its road and its *lower triangles*: the pairs of arcs that join its ends
by a lower junction. A road whose weight changes affects only its lower end and that one's
ancestors, so traffic customizes just those junctions again. Weights come in three tiers:

- *Base* weights are for free flow.
- *Weekly* weights replace those where traffic is known, and hold at every time.
- An *excess* over either holds for a window of time. Each arc has LANES of them, in 16 bits.
"""

from typing import NamedTuple

import numpy as np

from navd.core.layers.hierarchy import CCH, DOWN, NO_PARENT, UNREACHABLE, UP, arcs_up
from navd.core.roads.graph import Graph
from navd.core.roads.model import reverse
from navd.support.jit import (
    LANES,
    MOST_IN_A_LANE,
    Array,
    BoolArray,
    Int32Array,
    UInt16Array,
    inlined,
    kernel,
    lower_to_sums,
)

EXCESS_SHIFT = 2  # an excess counts in fours, rounded down
_ROOM_FOR_EXCESS = UNREACHABLE - (MOST_IN_A_LANE << EXCESS_SHIFT)


class Weights(NamedTuple):
    base: Int32Array  # a row UP and a row DOWN, by arc
    is_weekly: BoolArray = np.zeros(0, np.bool_)  # by junction, if any is
    weekly: Int32Array = np.zeros((2, 0), np.int32)  # as `base`; only the pages in use take memory
    excess_first: Int32Array = np.zeros(0, np.int32)  # by junction, if any has an excess; or 0
    excess: UInt16Array = np.zeros((2, 0), np.uint16)  # UP and DOWN. The first LANES are zeros


def customize(cch: CCH, graph: Graph, segment_weights: Array) -> Array:
    """Base weights, from a whole number for each segment."""
    weights = Weights(np.empty((2, len(cch.head)), np.int32))
    junctions = np.arange(len(cch.parent), dtype=np.int32)
    _customize(cch, graph, segment_weights, junctions, np.empty_like(junctions), weights)
    return weights.base


def with_weekly(
    cch: CCH, graph: Graph, base: Array, junctions: Array, segment_weights: Array
) -> Weights:
    """`segment_weights` need hold only for the roads up from those junctions."""
    weights = Weights(base, np.zeros(len(cch.parent), np.bool_), np.empty(base.shape, np.int32))
    weights.is_weekly[junctions] = True
    _customize(cch, graph, segment_weights, junctions, np.empty(len(cch.parent), np.int32), weights)
    return weights


def with_room_for_excess(cch: CCH, weights: Weights, junctions: Array) -> Weights:
    first = np.zeros(len(cch.parent), np.int32)
    sizes = LANES * (cch.first_up[junctions + 1] - cch.first_up[junctions])
    first[junctions] = LANES + np.cumsum(sizes) - sizes
    excess = np.zeros((2, LANES + int(sizes.sum())), np.uint16)
    return weights._replace(excess_first=first, excess=excess)


def junctions_above(cch: CCH, graph: Graph, segments: Array) -> Array:
    """Those whose arcs the segments affect, in order."""
    seen, listed = np.zeros(len(cch.parent), np.bool_), np.empty(len(cch.parent), np.int32)
    return np.sort(listed[: _list_ancestors(cch, graph.tail, segments, seen, listed)])


@kernel
def _list_ancestors(
    cch: CCH, tail: Int32Array, segments: Int32Array, seen: BoolArray, listed: Int32Array
) -> int:
    count = 0
    for segment in segments:
        junction = min(tail[segment], tail[reverse(segment)])
        while junction != NO_PARENT and not seen[junction]:
            seen[junction], listed[count], count = True, junction, count + 1
            junction = cch.parent[junction]
    return count


@inlined
def rows_of(
    junction: int, base: Int32Array, is_weekly: BoolArray, weekly: Int32Array
) -> Int32Array:
    """The array that holds a junction's arcs. numba lets a function return only its arguments."""
    if len(is_weekly) and is_weekly[junction]:
        return weekly
    return base


@inlined
def excess_place(weights: Weights, junction: int) -> int:
    return weights.excess_first[junction] if len(weights.excess_first) else 0


@kernel
def _customize(
    cch: CCH,
    graph: Graph,
    by_segment: Int32Array,
    junctions: Int32Array,
    arc_to: Int32Array,
    weights: Weights,
) -> None:
    for junction in junctions:
        rows = rows_of(junction, *weights[:3])
        for arc in arcs_up(cch, junction):
            arc_to[cch.head[arc]], rows[UP, arc], rows[DOWN, arc] = arc, UNREACHABLE, UNREACHABLE
        for segment in graph.out[graph.first_out[junction] : graph.first_out[junction + 1]]:
            if graph.tail[reverse(segment)] > junction:
                arc = arc_to[graph.tail[reverse(segment)]]
                rows[UP, arc] = min(rows[UP, arc], by_segment[segment])
                rows[DOWN, arc] = min(rows[DOWN, arc], by_segment[reverse(segment)])
        for below in range(cch.first_down[junction], cch.first_down[junction + 1]):
            low, tail = cch.down_arc[below], cch.down_tail[below]
            lower = rows_of(tail, *weights[:3])
            up, down = lower[UP, low], lower[DOWN, low]
            for high in range(np.uint32(low + 1), np.uint32(cch.first_up[tail + 1])):
                across = np.uint32(arc_to[np.uint32(cch.head[high])])
                rows[UP, across] = min(rows[UP, across], down + lower[UP, high])
                rows[DOWN, across] = min(rows[DOWN, across], lower[DOWN, high] + up)


@inlined
def begin_excess(cch: CCH, weights: Weights, junction: int, arc_to: Int32Array) -> None:
    """Give a junction's arcs the greatest excess, and note which of them leads to each head."""
    rows, place = rows_of(junction, *weights[:3]), weights.excess_first[junction]
    for arc in arcs_up(cch, junction):
        arc_to[cch.head[arc]] = arc
        for way in (UP, DOWN):
            most = MOST_IN_A_LANE if rows[way, arc] < _ROOM_FOR_EXCESS else 0
            for at in range(np.uint32(place), np.uint32(place + LANES)):
                weights.excess[way, at] = most
        place += LANES


@inlined
def lower_excess(
    cch: CCH, weights: Weights, junction: int, arc: int, way: int, lane: int, weight: int
) -> None:
    """So that in one window an arc weighs no more than a road along it."""
    at = weights.excess_first[junction] + LANES * (arc - cch.first_up[junction]) + lane
    excess = max(weight - rows_of(junction, *weights[:3])[way, arc], 0) >> EXCESS_SHIFT
    weights.excess[way, at] = min(weights.excess[way, at], excess)


@inlined
def relax_lower_triangles(cch: CCH, weights: Weights, junction: int, arc_to: Int32Array) -> None:
    """A triangle's excess is that of its two arcs, plus what they weigh more than the third."""
    rows, ups, downs = rows_of(junction, *weights[:3]), weights.excess[UP], weights.excess[DOWN]
    origin = weights.excess_first[junction] - LANES * cch.first_up[junction]
    for below in range(cch.first_down[junction], cch.first_down[junction + 1]):
        low, tail = cch.down_arc[below], cch.down_tail[below]
        lower, step = rows_of(tail, *weights[:3]), LANES if weights.excess_first[tail] else 0
        at = other = weights.excess_first[tail] + step * (low - cch.first_up[tail])
        up, down = lower[UP, low], lower[DOWN, low]
        for high in range(np.uint32(low + 1), np.uint32(cch.first_up[tail + 1])):
            across, other = np.uint32(arc_to[np.uint32(cch.head[high])]), other + step
            place = origin + LANES * across
            more_up = (down + lower[UP, high] - rows[UP, across]) >> EXCESS_SHIFT
            more_down = (lower[DOWN, high] + up - rows[DOWN, across]) >> EXCESS_SHIFT
            lower_to_sums(ups, place, downs, at, ups, other, min(more_up, MOST_IN_A_LANE))
            lower_to_sums(downs, place, downs, other, ups, at, min(more_down, MOST_IN_A_LANE))
