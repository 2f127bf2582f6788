"""Customization: the weights of the CCH's arcs, from the weights of the roads.

An arc weighs the least of its road and its *lower triangles*: the pairs of arcs that join its ends
by a lower junction. The *base* weights are for free flow. A road whose weight changes affects only
its lower end and that one's ancestors, so traffic customizes just those junctions again. They get
*timed* weights, one for each of LANES windows of time, and all others keep the base's.
"""

from typing import NamedTuple

import numpy as np

from navd.core.layers.hierarchy import CCH, DOWN, NO_PARENT, UNREACHABLE, UP, arcs_up
from navd.core.roads.graph import Graph
from navd.core.roads.model import reverse
from navd.support.jit import LANES, Array, Int32Array, inlined, kernel, lower_to_sums


class Weights(NamedTuple):
    base: Int32Array  # a row UP and a row DOWN, by arc
    timed_first: Int32Array  # by junction, if any has timed weights: where they start, or 0
    timed: Int32Array  # a row UP and a row DOWN, with LANES numbers for each arc


def customize(cch: CCH, graph: Graph, segment_weights: Array) -> Array:
    """From a whole number for each segment."""
    base = np.full((2, len(cch.head)), UNREACHABLE, np.int32)
    _customize_all(cch, graph, segment_weights, np.empty(len(cch.parent), np.int32), base)
    return base


def unchanged(base: Array) -> Weights:
    return Weights(base, np.zeros(0, np.int32), np.zeros((2, 0), np.int32))


def room_above(cch: CCH, graph: Graph, base: Array, segments: Array) -> tuple[Weights, Array]:
    """For the junctions that those segments affect; and those junctions, in order."""
    timed_first, listed = (
        np.zeros(len(cch.parent), np.int32),
        np.empty(len(cch.parent), np.int32),
    )
    junctions = np.sort(listed[: _list_ancestors(cch, graph.tail, segments, timed_first, listed)])
    sizes = LANES * (cch.first_up[junctions + 1] - cch.first_up[junctions])
    timed_first[junctions] = LANES + np.cumsum(sizes) - sizes
    timed = np.full((2, LANES + int(sizes.sum())), UNREACHABLE, np.int32)
    return Weights(base, timed_first, timed), junctions


@kernel
def _list_ancestors(
    cch: CCH, tail: Int32Array, segments: Int32Array, seen: Int32Array, listed: Int32Array
) -> int:
    count = 0
    for segment in segments:
        junction = min(tail[segment], tail[reverse(segment)])
        while junction != NO_PARENT and not seen[junction]:
            seen[junction], listed[count], count = 1, junction, count + 1
            junction = cch.parent[junction]
    return count


@kernel
def _customize_all(
    cch: CCH, graph: Graph, by_segment: Int32Array, arc_to: Int32Array, base: Int32Array
) -> None:
    for junction in range(len(cch.parent)):
        for arc in arcs_up(cch, junction):
            arc_to[cch.head[arc]] = arc
        for segment in graph.out[graph.first_out[junction] : graph.first_out[junction + 1]]:
            if graph.tail[reverse(segment)] > junction:
                arc = arc_to[graph.tail[reverse(segment)]]
                base[UP, arc] = min(base[UP, arc], by_segment[segment])
                base[DOWN, arc] = min(base[DOWN, arc], by_segment[reverse(segment)])
        for below in range(cch.first_down[junction], cch.first_down[junction + 1]):
            low = cch.down_arc[below]
            up, down = base[UP, low], base[DOWN, low]
            for high in range(
                np.uint32(low + 1), np.uint32(cch.first_up[cch.down_tail[below] + 1])
            ):
                across = np.uint32(arc_to[np.uint32(cch.head[high])])
                base[UP, across] = min(base[UP, across], down + base[UP, high])
                base[DOWN, across] = min(base[DOWN, across], base[DOWN, high] + up)


@inlined
def note_places(cch: CCH, weights: Weights, junction: int, place_of: Int32Array) -> None:
    """For each of a junction's heads, where the timed weights of the arc to it start."""
    place = weights.timed_first[junction]
    for arc in arcs_up(cch, junction):
        place_of[cch.head[arc]], place = place, place + LANES


@inlined
def relax_lower_triangles(cch: CCH, weights: Weights, junction: int, place_of: Int32Array) -> None:
    """Lower the timed weights of a junction's arcs to those of their lower triangles."""
    base, up, down = weights.base, weights.timed[UP], weights.timed[DOWN]
    for below in range(cch.first_down[junction], cch.first_down[junction + 1]):
        low, tail = cch.down_arc[below], cch.down_tail[below]
        highs = range(np.uint32(low + 1), np.uint32(cch.first_up[tail + 1]))
        if weights.timed_first[tail]:
            at = other = weights.timed_first[tail] + LANES * (low - cch.first_up[tail])
            for high in highs:
                across, other = place_of[np.uint32(cch.head[high])], other + LANES
                lower_to_sums(up, across, down, at, up, other)
                lower_to_sums(down, across, down, other, up, at)
        else:
            for high in highs:
                across = place_of[np.uint32(cch.head[high])]
                lower_to(up, across, base[DOWN, low] + base[UP, high])
                lower_to(down, across, base[DOWN, high] + base[UP, low])


@inlined
def lower_to(row: Int32Array, place: int, weight: int) -> None:
    for at in range(np.uint32(place), np.uint32(place + LANES)):
        row[at] = min(row[at], np.int32(weight))
