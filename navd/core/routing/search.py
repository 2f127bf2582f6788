"""The one search behind all four algorithms: time-dependent A* over states.

They differ only in the guide: none (Dijkstra), the straight line (A*, and RNA inside its fence)
or the exact distance up the layers (CH-Potentials, after Strasser and Zeitz). A state's label is
for the end of its segment, after any wait there.
"""

import math
from typing import NamedTuple

import numpy as np

from navd.core.layers.hierarchy import (
    MOST_TARGETS,
    UNREACHABLE,
    Distances,
    Hierarchy,
    add_target,
    distance_from,
    forget_target,
    new_distances,
    spread_targets,
)
from navd.core.roads.geo import jit_offset_m
from navd.core.roads.graph import Graph, place_of, point_span
from navd.core.roads.heap import Heap, new_heap, pop, push
from navd.core.roads.turns import U_TURN_S, Turns
from navd.core.routing.costs import (
    Costs,
    end_piece_cost,
    entry_penalty,
    jit_penalties_in,
    segment_seconds,
    turn_cost,
    weight_factor,
)
from navd.core.routing.estimates import UNITS_PER_SECOND, Estimate
from navd.core.traffic.speeds import is_closed
from navd.support.jit import Array, inlined, kernel

# Columns of a table of starts or targets. A start is a state, and a target a segment.
END_STATE, END_SHARE, END_SECONDS, END_PENALTY = range(4)
MOST_ENDS = MOST_TARGETS
# `labels` and `links` are two views of one row for each state, which then takes one cache miss.
WEIGHT, ELAPSED, ENTRY_WEIGHT = 0, 1, 2
PARENT = 6
MOST_QUERIES = 30_000  # for one workspace, whose stamps are short so that they stay in cache
_U_TURN_UNITS = int(U_TURN_S * UNITS_PER_SECOND)
_ROUNDING = 0.9999  # keeps single-precision bounds below double-precision costs
_PLANE_ERROR = 0.98  # keeps straight lines on a flat Earth below those along roads


class Guide(NamedTuple):
    """With neither `weights` nor a `pace`, the search is Dijkstra's."""

    layers: Hierarchy
    estimate: Estimate
    pace: float  # the least seconds for a metre of straight line
    cell: Array  # by junction, if there is a fence
    is_open: Array  # by cell
    surcharge: Array  # by road, if any are to be shunned: a factor on time


class Limits(NamedTuple):
    window_s: float = math.inf  # the longest trip that the estimate holds for
    most_settled: float = math.inf


class Workspace(NamedTuple):
    """One search's memory. Stamps spare it from being cleared."""

    stamps: Array  # by state: twice the query's number, plus 1 once settled
    links: Array
    labels: Array
    heap: Heap
    distances: Distances


class Found(NamedTuple):
    weight: float  # infinite if there is no route
    last_state: int  # before the target's segment; or -1 - start, for a route on one segment
    target: int
    settled: int
    layer_nodes: int
    least_weight: float  # what the guide promised


def new_workspace(turns: Turns, layers: Hierarchy) -> Workspace:
    labels = np.zeros((len(turns.segment), 4))
    return Workspace(
        np.zeros(len(labels), np.uint16),
        labels.view(np.int32),
        labels,
        new_heap(len(turns.next_state) + MOST_ENDS + 1),
        new_distances(layers),
    )


@kernel
def search(
    graph: Graph,
    turns: Turns,
    costs: Costs,
    guide: Guide,
    work: Workspace,
    query: int,
    starts: Array,
    targets: Array,
    limits: Limits,
) -> tuple[float, int, int, int, int, float]:
    """The fields of `Found`. At either limit it gives up, with no weight."""
    layer_nodes = _aim(graph, costs, guide, work, targets)
    best, last_state, best_target = _along_one_segment(graph, turns, costs, starts, targets)
    waiting, settled, least = 0, 0, best
    for start in range(len(starts)):
        state, share = int(starts[start, END_STATE]), starts[start, END_SHARE]
        segment, elapsed = turns.segment[state] + 0, starts[start, END_SECONDS]
        seconds, weight = end_piece_cost(graph, costs, segment, share, 1.0, elapsed)
        wait = turns.wait[segment] if share < 1 else 0.0
        weight += elapsed + starts[start, END_PENALTY] + wait
        if work.stamps[state] != 2 * query or weight < work.labels[state, WEIGHT]:
            rest, visited = _rest(graph, guide, work, query, targets, segment)
            layer_nodes, least = layer_nodes + visited, min(least, weight + rest)
            _label(work, query, state, -1 - start, weight, elapsed + seconds + wait)
            work.labels[state, ENTRY_WEIGHT] = math.inf
            waiting = push(work.heap, waiting, weight + rest, state)

    horizon = limits.window_s + jit_penalties_in(least) if least < math.inf else math.inf
    while waiting:
        key, state, waiting = pop(work.heap, waiting)
        if key >= best:
            break
        if key > horizon or settled > limits.most_settled:
            best = math.inf
            break
        if work.stamps[state] != 2 * query:
            continue
        work.stamps[state] += 1
        settled += 1
        segment = _segment_of(graph, turns, state)
        for turn in range(turns.first[state], turns.first[state + 1]):
            elapsed, weight = work.labels[state, ELAPSED], work.labels[state, WEIGHT]
            seconds, cost = turn_cost(turns, costs, segment, turn, elapsed)
            elapsed, weight = elapsed + seconds, weight + cost
            next_state = turns.next_state[turn] + 0
            onto = _segment_of(graph, turns, next_state)
            for target in range(len(targets)):
                if targets[target, END_STATE] == onto:
                    _, cost = end_piece_cost(
                        graph, costs, onto, 0.0, targets[target, END_SHARE], elapsed
                    )
                    if weight + cost < best:
                        best, last_state, best_target = weight + cost, state, target
            if len(guide.estimate.weights) and _only_leads_back(
                graph, turns, guide, work, state, onto
            ):
                continue
            stamp = work.stamps[next_state]
            if stamp == 2 * query + 1 or not _is_passable(graph, costs, guide, onto):
                continue
            if stamp == 2 * query and weight >= work.labels[next_state, ENTRY_WEIGHT]:
                continue  # entering later never leaves earlier
            seconds, entry_weight = segment_seconds(graph, costs, onto, 1.0, elapsed), weight
            factor = guide.surcharge[onto >> 1] if len(guide.surcharge) else 1.0
            weight += seconds * factor * weight_factor(graph, costs, onto)
            weight += entry_penalty(costs, onto) + turns.wait[onto]
            if weight < (work.labels[next_state, WEIGHT] if stamp == 2 * query else math.inf):
                rest, visited = _rest(graph, guide, work, query, targets, onto)
                layer_nodes += visited
                _label(work, query, next_state, state, weight, elapsed + seconds + turns.wait[onto])
                work.labels[next_state, ENTRY_WEIGHT] = entry_weight
                if weight + rest < best:
                    waiting = push(work.heap, waiting, weight + rest, next_state)

    if len(guide.estimate.weights):
        for target in range(len(targets)):
            forget_target(
                guide.layers, work.distances, graph.tail[int(targets[target, END_STATE])] + 0
            )
    return best, last_state, best_target, settled, layer_nodes, least


@inlined
def _segment_of(graph: Graph, turns: Turns, state: int) -> int:
    """The search mostly waits for memory, and only a ghost needs looking up."""
    return state if state < len(graph.tail) else turns.segment[state] + 0


@inlined
def _label(
    work: Workspace, query: int, state: int, parent: int, weight: float, elapsed: float
) -> None:
    work.stamps[state], work.links[state, PARENT] = 2 * query, parent
    work.labels[state, WEIGHT], work.labels[state, ELAPSED] = weight, elapsed


@inlined
def _is_passable(graph: Graph, costs: Costs, guide: Guide, segment: int) -> bool:
    if len(guide.cell) and not guide.is_open[guide.cell[graph.tail[segment ^ 1]]]:
        return False
    return not is_closed(costs.speeds, segment, costs.departure)


@inlined
def _only_leads_back(
    graph: Graph, turns: Turns, guide: Guide, work: Workspace, state: int, onto: int
) -> bool:
    """No turn costs more than turning round, so a junction with no rules is not worth a return."""
    if onto == _segment_of(graph, turns, state) ^ 1:
        parent = work.links[state, PARENT]
        return parent >= 0 and turns.is_free[parent]
    return turns.is_free[state] and _is_blind_alley(graph, guide, work, onto)


@inlined
def _is_blind_alley(graph: Graph, guide: Guide, work: Workspace, segment: int) -> bool:
    """It leads into dead ends, with no target among them."""
    junction = graph.tail[segment ^ 1]
    is_inwards = guide.layers.is_dead_end[junction] and junction < graph.tail[segment]
    return is_inwards and work.distances.down[junction] == UNREACHABLE


@inlined
def _aim(graph: Graph, costs: Costs, guide: Guide, work: Workspace, targets: Array) -> int:
    """Tell the layers where the targets are. Returns the junctions that this visits."""
    if not len(guide.estimate.weights):
        return 0
    junctions = work.distances.stack[: len(targets)]
    for target in range(len(targets)):
        segment, share = int(targets[target, END_STATE]), targets[target, END_SHARE]
        seconds = share * graph.length[segment >> 1] / guide.estimate.fastest[segment]
        weight = _ROUNDING * seconds * weight_factor(graph, costs, segment)
        weight += entry_penalty(costs, segment) if share > 0 else 0.0
        junctions[target] = graph.tail[segment]
        add_target(
            work.distances,
            junctions[target] + 0,
            int(min(weight * UNITS_PER_SECOND, UNREACHABLE // 16)),
        )
    return spread_targets(guide.layers, guide.estimate.weights, work.distances, junctions)


@inlined
def _rest(
    graph: Graph, guide: Guide, work: Workspace, query: int, targets: Array, segment: int
) -> tuple[float, int]:
    """No more than the weight from a segment's end to a target; and the junctions visited."""
    if len(guide.estimate.weights):
        junction, weights = graph.tail[segment ^ 1] + 0, guide.estimate.weights
        units, visited = distance_from(guide.layers, weights, work.distances, query, junction)
        units += _U_TURN_UNITS * _is_blind_alley(graph, guide, work, segment)
        return units / UNITS_PER_SECOND if units < UNREACHABLE else math.inf, visited
    if guide.pace == 0:
        return 0.0, 0
    lat, lon = place_of(graph, point_span(graph, segment)[1])
    metres = math.inf
    for target in range(len(targets)):
        to_lat, to_lon = place_of(graph, point_span(graph, int(targets[target, END_STATE]))[0])
        east, north = jit_offset_m(lat, lon, to_lat, to_lon)
        metres = min(metres, math.sqrt(east * east + north * north))
    return metres * guide.pace * _PLANE_ERROR, 0


@inlined
def _along_one_segment(
    graph: Graph, turns: Turns, costs: Costs, starts: Array, targets: Array
) -> tuple[float, int, int]:
    best, best_start, best_target = math.inf, 0, 0
    for start in range(len(starts)):
        segment, share = turns.segment[int(starts[start, END_STATE])] + 0, starts[start, END_SHARE]
        elapsed = starts[start, END_SECONDS]
        for target in range(len(targets)):
            end = targets[target, END_SHARE]
            if targets[target, END_STATE] == segment and end >= share:
                _, weight = end_piece_cost(graph, costs, segment, share, end, elapsed)
                weight += elapsed + starts[start, END_PENALTY]
                if weight < best:
                    best, best_start, best_target = weight, start, target
    return best, -1 - best_start, best_target


@kernel
def walk_back(
    links: Array, segment_of: Array, state: int, last: int, path: Array
) -> tuple[int, int]:
    """Fill `path` from its end with the segments to a state, and one more.

    Returns where they begin, and the number of the start.
    """
    at = len(path) - 1
    path[at] = last
    while state >= 0:
        at -= 1
        path[at], state = segment_of[state], links[state, PARENT] + 0
    return at, -1 - state
