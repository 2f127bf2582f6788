"""The weights of the layers' arcs: all of them in free flow, or only those above a change.

A junction's arcs take their weights from its own roads, and from each two arcs of a lower junction
that go round. So a road whose weight changes affects only its lower end and that one's ancestors
(partial customization, after Dibbelt, Strasser and Wagner). Those junctions get weights of their
own, in LANES columns at once, and all others keep the base's.
"""

from typing import NamedTuple

import numpy as np

from navd.core.layers.hierarchy import DOWN, NO_PARENT, UNREACHABLE, UP, Hierarchy, arcs_up
from navd.core.roads.graph import Graph
from navd.support.jit import LANES, Array, inlined, kernel, lower_to_sums


class Weights(NamedTuple):
    base: Array  # a row UP and a row DOWN, by arc
    own_first: Array  # by junction, if any has weights of its own: where they start, or 0
    own: Array  # a row UP and a row DOWN, with LANES numbers for each arc


def base_weights(layers: Hierarchy, graph: Graph, segment_weights: Array) -> Array:
    """From a whole number for each segment."""
    base = np.full((2, len(layers.head)), UNREACHABLE, np.int32)
    _weigh_all(layers, graph, segment_weights, np.empty(len(layers.parent), np.int32), base)
    return base


def unchanged(base: Array) -> Weights:
    return Weights(base, np.zeros(0, np.int32), np.zeros((2, 0), np.int32))


def room_above(
    layers: Hierarchy, graph: Graph, base: Array, segments: Array
) -> tuple[Weights, Array]:
    """For the junctions that those segments affect; and those junctions, in order."""
    own_first, listed = (
        np.zeros(len(layers.parent), np.int32),
        np.empty(len(layers.parent), np.int32),
    )
    junctions = np.sort(listed[: _list_ancestors(layers, graph.tail, segments, own_first, listed)])
    sizes = LANES * (layers.first_up[junctions + 1] - layers.first_up[junctions])
    own_first[junctions] = LANES + np.cumsum(sizes) - sizes
    own = np.full((2, LANES + int(sizes.sum())), UNREACHABLE, np.int32)
    return Weights(base, own_first, own), junctions


@kernel
def _list_ancestors(
    layers: Hierarchy, tail: Array, segments: Array, seen: Array, listed: Array
) -> int:
    count = 0
    for segment in segments:
        junction = min(tail[segment], tail[segment ^ 1])
        while junction != NO_PARENT and not seen[junction]:
            seen[junction], listed[count], count = 1, junction, count + 1
            junction = layers.parent[junction]
    return count


@kernel
def _weigh_all(
    layers: Hierarchy, graph: Graph, by_segment: Array, arc_to: Array, base: Array
) -> None:
    for junction in range(len(layers.parent)):
        for arc in arcs_up(layers, junction):
            arc_to[layers.head[arc]] = arc
        for segment in graph.out[graph.first_out[junction] : graph.first_out[junction + 1]]:
            if graph.tail[segment ^ 1] > junction:
                arc = arc_to[graph.tail[segment ^ 1]]
                base[UP, arc] = min(base[UP, arc], by_segment[segment])
                base[DOWN, arc] = min(base[DOWN, arc], by_segment[segment ^ 1])
        for below in range(layers.first_down[junction], layers.first_down[junction + 1]):
            low = layers.down_arc[below]
            up, down = base[UP, low], base[DOWN, low]
            for high in range(
                np.uint32(low + 1), np.uint32(layers.first_up[layers.down_tail[below] + 1])
            ):
                across = np.uint32(arc_to[np.uint32(layers.head[high])])
                base[UP, across] = min(base[UP, across], down + base[UP, high])
                base[DOWN, across] = min(base[DOWN, across], base[DOWN, high] + up)


@inlined
def note_places(layers: Hierarchy, weights: Weights, junction: int, place_of: Array) -> None:
    """For each of a junction's heads, where the own weights of the arc to it start."""
    place = weights.own_first[junction]
    for arc in arcs_up(layers, junction):
        place_of[layers.head[arc]], place = place, place + LANES


@inlined
def weigh_ways_round(layers: Hierarchy, weights: Weights, junction: int, place_of: Array) -> None:
    """Lower a junction's own weights to those of the ways round by junctions below it."""
    base, up, down = weights.base, weights.own[UP], weights.own[DOWN]
    for below in range(layers.first_down[junction], layers.first_down[junction + 1]):
        low, tail = layers.down_arc[below], layers.down_tail[below]
        highs = range(np.uint32(low + 1), np.uint32(layers.first_up[tail + 1]))
        if weights.own_first[tail]:
            at = other = weights.own_first[tail] + LANES * (low - layers.first_up[tail])
            for high in highs:
                across, other = place_of[np.uint32(layers.head[high])], other + LANES
                lower_to_sums(up, across, down, at, up, other)
                lower_to_sums(down, across, down, other, up, at)
        else:
            for high in highs:
                across = place_of[np.uint32(layers.head[high])]
                lower_to(up, across, base[DOWN, low] + base[UP, high])
                lower_to(down, across, base[DOWN, high] + base[UP, low])


@inlined
def lower_to(row: Array, place: int, weight: int) -> None:
    for at in range(np.uint32(place), np.uint32(place + LANES)):
        row[at] = min(row[at], np.int32(weight))
