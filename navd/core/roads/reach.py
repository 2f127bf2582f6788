"""Which roads a car can get to and away from.

An *island* is a set of roads joined in any way. Its *core* is the longest set of states that
can all reach each other. Clipped motorways and one-way stubs hang off the core in one direction.
"""

import numpy as np

from navd.core.roads.graph import Graph, group_by
from navd.core.roads.model import CAN_ARRIVE, CAN_LEAVE, TERMS_SHUT, road_of
from navd.core.roads.turns import Turns
from navd.support.jit import Array, Int32Array, inlined, kernel


def road_islands(graph: Graph) -> Array:
    """A number for each road, the same for all roads of an island."""
    leader = np.arange(len(graph.first_out) - 1, dtype=np.int32)
    _unite(graph.tail, leader)
    numbers = np.cumsum(leader == np.arange(len(leader), dtype=np.int32), dtype=np.int32) - 1
    return numbers[leader[graph.tail[::2]]]


def reach_marks(graph: Graph, turns: Turns) -> Array:
    """CAN_LEAVE and CAN_ARRIVE for each segment, by turns that are open at all times."""
    states, segments = len(turns.segment), len(graph.tail)
    from_state = np.repeat(np.arange(states, dtype=np.int32), np.diff(turns.first))
    is_timed = (turns.terms[:, TERMS_SHUT] > 0)[turns.terms_row]
    next_state = np.where(is_timed, from_state, turns.next_state)
    first_back, previous_state = group_by(next_state, states)
    previous_state = from_state[previous_state]
    del from_state, is_timed

    # Kosaraju: flooding backwards, in falling order of finishing, gives the components.
    finished, stack = np.empty(states, np.int32), np.empty(states, np.int32)
    _finishing_order(turns.first, next_state, np.full(states, -1, np.int32), stack, finished)
    component = _flood(first_back, previous_state, finished[::-1].copy())

    road = road_of(turns.segment)
    metres = np.where(graph.speed[turns.segment] > 0, graph.length[road], 0)
    is_circuit = np.bincount(component, minlength=states) > 1
    size = np.bincount(component, metres, states) + 1e9 * is_circuit
    island = road_islands(graph)[road]
    by_size = np.lexsort((size[component], island))
    cores = by_size[np.append(np.diff(island[by_size]) != 0, True)].astype(np.int32)

    marks = np.zeros(segments, np.uint8)
    marks[turns.segment[_flood(turns.first, next_state, cores) >= 0]] |= CAN_ARRIVE
    marks[_flood(first_back, previous_state, cores)[:segments] >= 0] |= CAN_LEAVE
    return marks


def _flood(first: Array, neighbours: Array, seeds: Array) -> Array:
    """For each node, the first seed that reaches it, or -1."""
    label = np.full(len(first) - 1, -1, np.int32)
    _label_from_seeds(first, neighbours, seeds, np.empty(len(label), np.int32), label)
    return label


@kernel
def _label_from_seeds(
    first: Int32Array,
    neighbours: Int32Array,
    seeds: Int32Array,
    stack: Int32Array,
    label: Int32Array,
) -> None:
    for seed in seeds:
        if label[seed] >= 0:
            continue
        label[seed], stack[0], depth = seed, seed, 1
        while depth:
            depth -= 1
            node = stack[depth]
            for neighbour in neighbours[first[node] : first[node + 1]]:
                if label[neighbour] < 0:
                    label[neighbour], stack[depth] = seed, neighbour
                    depth += 1


@kernel
def _finishing_order(
    first: Int32Array,
    neighbours: Int32Array,
    cursor: Int32Array,
    stack: Int32Array,
    finished: Int32Array,
) -> None:
    count = 0
    for root in range(len(cursor)):
        if cursor[root] >= 0:
            continue
        cursor[root], stack[0], depth = first[root], root, 1
        while depth:
            node = stack[depth - 1]
            if cursor[node] == first[node + 1]:
                finished[count] = node
                count, depth = count + 1, depth - 1
                continue
            neighbour = neighbours[cursor[node]]
            cursor[node] += 1
            if cursor[neighbour] < 0:
                cursor[neighbour], stack[depth] = first[neighbour], neighbour
                depth += 1


@inlined
def _find(leader: Int32Array, junction: int) -> int:
    while leader[junction] != junction:
        leader[junction] = leader[leader[junction]]
        junction = leader[junction]
    return junction


@kernel
def _unite(tail: Int32Array, leader: Int32Array) -> None:
    for segment in range(0, len(tail), 2):
        leader[_find(leader, tail[segment])] = _find(leader, tail[segment + 1])
    for junction in range(len(leader)):
        leader[junction] = _find(leader, junction)
