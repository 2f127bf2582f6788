"""The order in which junctions are contracted, taken from their communities.

Communities are merged until each island is one. A junction's level is the highest layer on
whose border it lies, and junctions go by level, and within a level by least degree.
"""

from typing import NamedTuple

import numpy as np

from navd.core.layers.communities import Network, cluster, merge, renumber
from navd.core.roads.graph import group_by
from navd.core.roads.heap import Heap, new_heap, pop, push
from navd.support.jit import Array, Int32Array, Int64Array, inlined, kernel

_LEVEL_KEY = 1e9  # more than any degree


class _Lists(NamedTuple):
    """Each junction's remaining neighbours, as growable lists in one pool."""

    start: Int64Array
    size: Int32Array
    room: Int32Array
    pool: Int32Array


def contraction_ranks(junctions: int, ends: Array) -> tuple[Array, int]:
    """Each junction's place in the order, and the number of arcs that the order leads to."""
    ends = np.sort(ends[ends[:, 0] != ends[:, 1]], axis=1).astype(np.int64)
    one, other = np.divmod(np.unique(ends[:, 0] * junctions + ends[:, 1]), junctions)
    level = _border_levels(junctions, one, other)
    first, members = group_by(np.concatenate((one, other)), junctions)
    pool_size = 8 * len(members) + 64
    while True:
        lists = _Lists(
            first[:-1].astype(np.int64),
            np.diff(first),
            np.diff(first),
            np.empty(pool_size, np.int32),
        )
        lists.pool[: len(members)] = np.concatenate((other, one))[members]
        rank, seen = np.full(junctions, -1, np.int32), np.zeros(junctions, np.int64)
        arcs = _eliminate(lists, len(members), level, new_heap(pool_size + junctions), seen, rank)
        if arcs >= 0:
            return _in_postorder(rank, one, other), arcs
        pool_size *= 4


def _in_postorder(rank: Array, one: Array, other: Array) -> Array:
    """An order with the same arcs, in which each junction's descendants lie just before it.

    A query walks up through ancestors, and this makes them neighbours in memory.
    """
    low, high = np.minimum(rank[one], rank[other]), np.maximum(rank[one], rank[other])
    first, edges = group_by(high, len(rank))
    parent, place = np.full((2, len(rank)), -1, np.int32)
    _number_subtrees(first, low[edges], parent, np.ones(len(rank), np.int32), parent.copy(), place)
    return place[rank]


@kernel
def _number_subtrees(
    first: Int32Array,
    lower: Int32Array,
    parent: Int32Array,
    size: Int32Array,
    spare: Int32Array,
    place: Int32Array,
) -> None:
    for junction in range(len(parent)):  # `spare` leads towards each junction's root so far
        for below in lower[first[junction] : first[junction + 1]]:
            while 0 <= spare[below] != junction:
                above = spare[below]
                spare[below], below = junction, above
            if spare[below] < 0:
                spare[below] = parent[below] = junction
                size[junction] += size[below]
    free = len(parent) - 1
    for junction in range(len(parent) - 1, -1, -1):  # `spare` is now the next free place below it
        above = parent[junction]
        if above < 0:
            place[junction], free = free, free - size[junction]
        else:
            place[junction] = spare[above]
            spare[above] -= size[junction]
        spare[junction] = place[junction] - 1


def _border_levels(junctions: int, one: Array, other: Array) -> Array:
    # Equal weights make fewer shortcuts than the paper's 1 / travel time, and tie the order to
    # no speed setting.
    source, target = np.concatenate((one, other)), np.concatenate((other, one))
    network = Network(junctions, source, target, np.ones(len(source)))
    member = np.arange(junctions)
    cut_level = np.zeros(len(one), np.int32)  # the number of layers in which a road is cut
    while (network.source != network.target).any():
        community = cluster(network)
        if community.max() + 1 == network.nodes:
            community = _pair_up(network)
        network, member = merge(network, community), community[member]
        cut_level += member[one] != member[other]

    level = np.zeros(junctions, np.int32)
    for layer in range(int(cut_level.max(initial=0)), 0, -1):
        cut = (cut_level == layer) & (level[one] == 0) & (level[other] == 0)
        a, b = one[cut], other[cut]
        cuts = np.bincount(np.concatenate((a, b)), minlength=junctions)
        level[np.where(cuts[a] >= cuts[b], a, b)] = layer  # one end of a cut road is enough
    return level


def _pair_up(network: Network) -> Array:
    """Once modularity stops gaining, join the neighbours with the longest border for their size."""
    size = np.bincount(network.source, network.weight, network.nodes)
    between = network.source < network.target
    source, target = network.source[between], network.target[between]
    closeness = network.weight[between] / (size[source] * size[target])
    community = np.arange(network.nodes)
    paired: set[int] = set()
    for edge in np.argsort(-closeness, kind="stable")[: len(closeness) // 3 + 1]:
        if source[edge] not in paired and target[edge] not in paired:
            paired.update((source[edge], target[edge]))
            community[target[edge]] = source[edge]
    return renumber(community)


@inlined
def _priority(lists: _Lists, level: Int32Array, junction: int) -> float:
    # A dead end goes first whatever its level, since contracting it joins nothing.
    degree = lists.size[junction]
    return degree + (level[junction] * _LEVEL_KEY if degree > 1 else 0.0)


@kernel
def _eliminate(
    lists: _Lists, used: int, level: Int32Array, heap: Heap, seen: Int64Array, rank: Int32Array
) -> int:
    """Returns the number of arcs, or -1 if the pool or the heap is too small."""
    waiting = ranked = arcs = visit = 0
    for junction in range(len(rank)):
        waiting = push(heap, waiting, _priority(lists, level, junction), junction)
    while waiting:
        key, junction, waiting = pop(heap, waiting)
        if rank[junction] >= 0 or key != _priority(lists, level, junction):
            continue
        rank[junction] = ranked
        ranked, arcs = ranked + 1, arcs + lists.size[junction]
        clique = lists.pool[lists.start[junction] : lists.start[junction] + lists.size[junction]]
        for neighbour in clique:
            needed = lists.size[neighbour] + len(clique)
            if used + 2 * needed > len(lists.pool) or waiting == len(heap.keys):
                return -1
            if needed - 2 > lists.room[neighbour]:
                for slot in range(lists.size[neighbour]):
                    lists.pool[used + slot] = lists.pool[lists.start[neighbour] + slot]
                lists.start[neighbour], lists.room[neighbour] = used, 2 * needed
                used += 2 * needed
            visit += 1
            _join(lists, neighbour, junction, clique, seen, visit)
            waiting = push(heap, waiting, _priority(lists, level, neighbour), neighbour)
    return arcs


@inlined
def _join(
    lists: _Lists, junction: int, gone: int, clique: Int32Array, seen: Int64Array, visit: int
) -> None:
    """Replace `gone` in a junction's list by the neighbours that it had."""
    start = end = lists.start[junction]
    seen[junction] = visit
    for slot in range(start, start + lists.size[junction]):
        if lists.pool[slot] != gone:
            lists.pool[end], seen[lists.pool[slot]] = lists.pool[slot], visit
            end += 1
    for neighbour in clique:
        if seen[neighbour] != visit:
            lists.pool[end] = neighbour
            end += 1
    lists.size[junction] = end - start
