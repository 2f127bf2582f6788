"""A customizable contraction hierarchy (CCH; Dibbelt, Strasser and Wagner) over the junctions.

Junctions are numbered in contraction order. Each has arcs up to later ones; the first of these
leads to its parent, and the rest to its other ancestors. The arcs do not depend on the weights,
so new congestion only re-weights them. There is one root for each island.
"""

from typing import NamedTuple

import numpy as np

from navd.core.roads.graph import Graph, group_by
from navd.core.roads.model import reverse
from navd.support.errors import DamagedError
from navd.support.jit import BoolArray, Int32Array, inlined, kernel

UNREACHABLE = (1 << 30) - 1  # two of these still add up inside 32 bits
UP, DOWN = 0, 1
NO_PARENT = -1


class CCH(NamedTuple):
    first_up: Int32Array  # by junction, into `head`
    head: Int32Array  # by arc, ascending within a junction
    parent: Int32Array
    is_dead_end: (
        BoolArray  # by junction: one road leads to it from its parent, and only more dead ends on
    )
    first_down: Int32Array  # by junction, into the two arrays that follow
    down_arc: Int32Array  # the arcs that lead up to each junction
    down_tail: Int32Array  # and the junctions that those come from


def derive_hierarchy(graph: Graph, arcs: int) -> CCH:
    junctions = len(graph.first_out) - 1
    cch = CCH(
        np.zeros(junctions + 1, np.int32),
        np.empty(arcs, np.int32),
        np.full(junctions, NO_PARENT, np.int32),
        np.zeros(junctions, np.bool_),
        *[np.zeros(0, np.int32)] * 3,
    )
    child, sibling, seen = np.full((3, junctions), -1, np.int32)
    if not _contract(graph, cch, child, sibling, seen):
        raise DamagedError("its junctions are not in the order that it was built with")
    first_down, down_arc = group_by(cch.head, junctions)
    tails = np.repeat(np.arange(junctions, dtype=np.int32), np.diff(cch.first_up))
    return cch._replace(first_down=first_down, down_arc=down_arc, down_tail=tails[down_arc])


@kernel
def _contract(
    graph: Graph, cch: CCH, child: Int32Array, sibling: Int32Array, seen: Int32Array
) -> bool:
    """A junction's arcs are its roads to later junctions, and its children's arcs."""
    end = 0
    for junction in range(len(cch.parent)):
        start = end
        seen[junction] = junction
        below = child[junction]
        while below >= 0:
            for arc in range(cch.first_up[below], cch.first_up[below + 1]):
                end = _add_arc(cch.head, start, end, cch.head[arc], junction, seen)
            below = sibling[below]
        for segment in graph.out[graph.first_out[junction] : graph.first_out[junction + 1]]:
            end = _add_arc(cch.head, start, end, graph.tail[reverse(segment)], junction, seen)
        if end > len(cch.head):
            return False
        cch.first_up[junction + 1] = end
        if end > start:
            parent = cch.parent[junction] = cch.head[start]
            cch.is_dead_end[junction] = end - start == 1 and _has_one_way_out(graph, cch, junction)
            sibling[junction], child[parent] = child[parent], junction
    return end == len(cch.head)


@inlined
def _has_one_way_out(graph: Graph, cch: CCH, junction: int) -> bool:
    ways_out = 0
    for segment in graph.out[graph.first_out[junction] : graph.first_out[junction + 1]]:
        other = graph.tail[reverse(segment)]
        ways_out += 1 if other > junction else 0 if cch.is_dead_end[other] else 2
    return ways_out == 1


@inlined
def _add_arc(
    heads: Int32Array, start: int, end: int, head: int, junction: int, seen: Int32Array
) -> int:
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


@inlined
def arcs_up(cch: CCH, junction: int) -> range:
    # Unsigned, since numba otherwise tests every index for counting from the end.
    return range(np.uint32(cch.first_up[junction]), np.uint32(cch.first_up[junction + 1]))
