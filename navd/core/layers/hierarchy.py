"""A customizable contraction hierarchy (Dibbelt, Strasser and Wagner) over the junctions.

Junctions are numbered in contraction order. Each has arcs up to later ones; the first of these
leads to its parent, and the rest to its other ancestors. The arcs do not depend on the weights,
so new congestion only re-weights them. There is one root for each island.
"""

from typing import NamedTuple

import numpy as np

from navd.core.roads.graph import Graph
from navd.support.errors import DamagedError
from navd.support.jit import Array, inlined, kernel

UNREACHABLE = (1 << 30) - 1  # two of these still add up inside 32 bits
UP, DOWN = 0, 1
NO_PARENT = -1
MOST_TARGETS = 32


class Hierarchy(NamedTuple):
    first_up: Array  # by junction, into `head`
    head: Array  # by arc, ascending within a junction
    parent: Array
    is_dead_end: (
        Array  # by junction: one road leads to it from its parent, and only more dead ends on
    )


class Distances(NamedTuple):
    """Room for the distances to one set of targets, worked out as they are asked for."""

    down: Array  # by junction: going only downwards. UNREACHABLE between queries
    stamp: Array  # by junction: the number of the query that `known` is for
    known: Array
    stack: Array


def derive_hierarchy(graph: Graph, arcs: int) -> Hierarchy:
    junctions = len(graph.first_out) - 1
    layers = Hierarchy(
        np.zeros(junctions + 1, np.int32),
        np.empty(arcs, np.int32),
        np.full(junctions, NO_PARENT, np.int32),
        np.zeros(junctions, np.bool_),
    )
    child, sibling, seen = np.full((3, junctions), -1, np.int32)
    if not _contract(graph, layers, child, sibling, seen):
        raise DamagedError("its junctions are not in the order that it was built with")
    return layers


def reweight(layers: Hierarchy, graph: Graph, segment_weights: Array) -> Array:
    """A row of the arcs' weights UP and one DOWN, from whole-number weights of the segments."""
    weights = np.full((len(layers.head), 2), UNREACHABLE, np.int32)
    _reweight(layers, graph.tail, segment_weights, weights)
    return np.ascontiguousarray(weights.T)  # re-weighting reads both ways at once, and a query one


def new_distances(layers: Hierarchy) -> Distances:
    junctions = len(layers.parent)
    return Distances(
        np.full(junctions, UNREACHABLE, np.int32),
        np.zeros(junctions, np.int32),
        np.empty(junctions, np.int32),
        np.empty(junctions + MOST_TARGETS, np.int32),
    )


@kernel
def _contract(graph: Graph, layers: Hierarchy, child: Array, sibling: Array, seen: Array) -> bool:
    """A junction's arcs are its roads to later junctions, and its children's arcs."""
    end = 0
    for junction in range(len(layers.parent)):
        start = end
        seen[junction] = junction
        below = child[junction]
        while below >= 0:
            for arc in range(layers.first_up[below], layers.first_up[below + 1]):
                end = _add_arc(layers.head, start, end, layers.head[arc], junction, seen)
            below = sibling[below]
        for segment in graph.out[graph.first_out[junction] : graph.first_out[junction + 1]]:
            end = _add_arc(layers.head, start, end, graph.tail[segment ^ 1], junction, seen)
        if end > len(layers.head):
            return False
        layers.first_up[junction + 1] = end
        if end > start:
            parent = layers.parent[junction] = layers.head[start]
            layers.is_dead_end[junction] = end - start == 1 and _has_one_way_out(
                graph, layers, junction
            )
            sibling[junction], child[parent] = child[parent], junction
    return end == len(layers.head)


@inlined
def _has_one_way_out(graph: Graph, layers: Hierarchy, junction: int) -> bool:
    ways_out = 0
    for segment in graph.out[graph.first_out[junction] : graph.first_out[junction + 1]]:
        other = graph.tail[segment ^ 1]
        ways_out += 1 if other > junction else 0 if layers.is_dead_end[other] else 2
    return ways_out == 1


@inlined
def _add_arc(heads: Array, start: int, end: int, head: int, junction: int, seen: Array) -> int:
    if head < junction or seen[head] == junction:
        return end
    seen[head] = junction
    if end < len(heads):
        slot = end
        while slot > start and heads[slot - 1] > head:
            heads[slot] = heads[slot - 1]
            slot -= 1
        heads[slot] = head
    return end + 1


@kernel
def _reweight(layers: Hierarchy, tail: Array, segment_weights: Array, weights: Array) -> None:
    for segment in range(len(tail)):
        start, end = tail[segment], tail[segment ^ 1]
        if start != end:
            arc = layers.first_up[min(start, end)]
            while layers.head[arc] != max(start, end):
                arc += 1
            way = UP if start < end else DOWN
            weights[arc, way] = min(weights[arc, way], segment_weights[segment])
    # Every two arcs out of a junction are a way round for the arc that joins their heads.
    for junction in range(len(layers.parent)):
        beyond = layers.first_up[junction + 1]
        for low in range(layers.first_up[junction], beyond):
            up, down = weights[low, UP], weights[low, DOWN]
            across = np.uint32(layers.first_up[layers.head[low]])
            for high in range(np.uint32(low + 1), np.uint32(beyond)):
                while layers.head[across] != layers.head[high]:
                    across += np.uint32(1)
                weights[across, UP] = min(weights[across, UP], down + weights[high, UP])
                weights[across, DOWN] = min(weights[across, DOWN], weights[high, DOWN] + up)
                across += np.uint32(1)


@inlined
def add_target(room: Distances, junction: int, distance: int) -> None:
    room.down[junction] = min(room.down[junction], distance)


@inlined
def spread_targets(layers: Hierarchy, weights: Array, room: Distances, climbers: Array) -> int:
    """Carry distances up from the targets' junctions, `climbers`, through each ancestor once."""
    visited = 0
    while True:
        junction = NO_PARENT
        for climber in climbers:
            if climber != NO_PARENT and (junction == NO_PARENT or climber < junction):
                junction = climber
        if junction == NO_PARENT:
            return visited
        here, visited = room.down[junction], visited + 1
        if here < UNREACHABLE:
            for arc in _arcs_up(layers, junction):
                head = np.uint32(layers.head[arc])
                room.down[head] = min(room.down[head], here + weights[DOWN, arc])
        for slot in range(len(climbers)):
            if climbers[slot] == junction:
                climbers[slot] = layers.parent[junction]


@inlined
def _arcs_up(layers: Hierarchy, junction: int) -> range:
    # Unsigned, since numba otherwise tests every index for counting from the end.
    return range(np.uint32(layers.first_up[junction]), np.uint32(layers.first_up[junction + 1]))


@inlined
def forget_target(layers: Hierarchy, room: Distances, junction: int) -> None:
    while junction != NO_PARENT:
        room.down[junction] = UNREACHABLE
        junction = layers.parent[junction]


@inlined
def distance_from(
    layers: Hierarchy, weights: Array, room: Distances, query: int, start: int
) -> tuple[int, int]:
    """The exact distance to the targets, and how many junctions it took to work that out."""
    depth, junction = 0, start
    while junction != NO_PARENT and room.stamp[junction] != query:
        room.stack[depth] = junction
        junction, depth = layers.parent[junction], depth + 1
    for slot in range(depth - 1, -1, -1):
        junction = room.stack[slot]
        best = room.down[junction]  # kept to 32 bits, so that the loop takes twice as many at once
        for arc in _arcs_up(layers, junction):
            best = min(best, np.int32(weights[UP, arc] + room.known[np.uint32(layers.head[arc])]))
        room.stamp[junction], room.known[junction] = query, best
    return room.known[start], depth
