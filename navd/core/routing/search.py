"""The one search behind all four algorithms: time-dependent A* over states.

They differ only in the guide: none (Dijkstra), the straight line (A*, and RNA inside its fence)
or the exact distance up the layers (CH-Potentials, after Strasser and Zeitz). A state's label is
for the end of its segment, after any wait there.

A search adds its targets and its starts, and then settles the nearest state until nothing that
waits could beat the best route found. Settling a state tries each turn out of it.
"""

import math
from typing import NamedTuple

import numpy as np

from navd.core.layers.distances import (
    MOST_TARGETS,
    Distances,
    add_target,
    distance_from,
    forget_target,
    new_distances,
    spread_targets,
)
from navd.core.layers.hierarchy import UNREACHABLE, Hierarchy
from navd.core.roads.geo import jit_offset_m
from navd.core.roads.graph import Graph, place_of, point_span
from navd.core.roads.heap import Heap, new_heap, pop, push
from navd.core.roads.turns import U_TURN_S, Turns
from navd.core.routing.costs import (
    Costs,
    end_piece_cost,
    entry_penalty,
    segment_seconds,
    turn_cost,
    weight_factor,
)
from navd.core.routing.estimates import UNITS_PER_SECOND, Estimate
from navd.core.traffic.speeds import find_fastest, is_closed
from navd.support.jit import LANES, Array, inlined, kernel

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
    """With neither weights nor a `pace`, the search is Dijkstra's."""

    layers: Hierarchy
    estimate: Estimate
    pace: float  # the least seconds for a metre of straight line
    cell: Array  # by junction, if there is a fence
    is_open: Array  # by cell
    surcharge: Array  # by road, if any are to be shunned: a factor on time


class Workspace(NamedTuple):
    """One search's memory. Stamps spare it from being cleared."""

    stamps: Array  # by state: twice the query's number, plus 1 once settled
    links: Array
    labels: Array
    heap: Heap
    distances: Distances
    fastest: Array  # by window


class Found(NamedTuple):
    weight: float  # infinite if there is no route
    last_state: int  # before the target's segment; or -1 - start, for a route on one segment
    target: int
    settled: int
    layer_nodes: int
    least_weight: float  # what the guide promised


class _Task(NamedTuple):
    """What stays the same throughout one search."""

    graph: Graph
    turns: Turns
    costs: Costs
    guide: Guide
    work: Workspace
    query: int
    targets: Array


class _Best(NamedTuple):
    """The best route so far, as in `Found`."""

    weight: float
    last_state: int
    target: int


class _Entry(NamedTuple):
    """A car that has just turned from a settled state onto a segment."""

    parent: int
    state: int
    segment: int
    elapsed: float
    weight: float


def new_workspace(turns: Turns, layers: Hierarchy) -> Workspace:
    labels = np.zeros((len(turns.segment), 4))
    return Workspace(
        np.zeros(len(labels), np.uint16),
        labels.view(np.int32),
        labels,
        new_heap(2 * len(turns.next_state) + MOST_ENDS + 1),
        new_distances(layers),
        np.empty(LANES),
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
    most_settled: float,
) -> tuple[float, int, int, int, int, float]:
    """The fields of `Found`. At its limit, or with a full heap, it gives up, with no weight."""
    task = _Task(graph, turns, costs, guide, work, query, targets)
    layer_nodes = _add_targets(graph, costs, guide, work, targets)
    best = _along_one_segment(graph, turns, costs, starts, targets)
    waiting, settled, least = 0, 0, best.weight
    for start in range(len(starts)):
        waiting, bound, visited = _add_start(task, starts, start, waiting)
        layer_nodes, least = layer_nodes + visited, min(least, bound)
    while waiting:
        key, state, waiting = pop(work.heap, waiting)
        if key >= best.weight:
            break
        is_full = waiting + turns.first[state + 1] - turns.first[state] > len(work.heap.keys)
        if settled > most_settled or is_full:
            best = _Best(math.inf, best.last_state, best.target)
            break
        if work.stamps[state] == 2 * query:  # else the entry is outdated
            best, waiting, visited = _settle(task, state, best, waiting)
            layer_nodes, settled = layer_nodes + visited, settled + 1
    _forget_targets(graph, guide, work, targets)
    return best.weight, best.last_state, best.target, settled, layer_nodes, least


@inlined
def _add_start(task: _Task, starts: Array, start: int, waiting: int) -> tuple[int, float, int]:
    """Returns the heap's size, the least weight of a route from there, and junctions visited."""
    graph, turns, costs, guide, work, query, targets = task
    state, share = int(starts[start, END_STATE]), starts[start, END_SHARE]
    segment, elapsed = turns.segment[state], starts[start, END_SECONDS]
    seconds, weight = end_piece_cost(graph, costs, segment, share, 1.0, elapsed)
    wait = turns.wait[segment] if share < 1 else 0.0
    weight += elapsed + starts[start, END_PENALTY] + wait
    if work.stamps[state] == 2 * query and weight >= work.labels[state, WEIGHT]:
        return waiting, math.inf, 0
    rest, visited = _rest(graph, guide, work, query, targets, segment)
    _label(work, query, state, -1 - start, weight, elapsed + seconds + wait, math.inf)
    return push(work.heap, waiting, weight + rest, state), weight + rest, visited


@inlined
def _settle(task: _Task, state: int, best: _Best, waiting: int) -> tuple[_Best, int, int]:
    """Try each turn out of a state. Returns the best route, heap size and junctions visited."""
    graph, turns, costs, guide, work, _, _ = task
    work.stamps[state] += 1
    segment, layer_nodes = _segment_of(graph, turns, state), 0
    for turn in range(turns.first[state], turns.first[state + 1]):
        elapsed, weight = work.labels[state, ELAPSED], work.labels[state, WEIGHT]
        seconds, cost = turn_cost(turns, costs, segment, turn, elapsed)
        onto = _segment_of(graph, turns, turns.next_state[turn])
        entry = _Entry(state, turns.next_state[turn], onto, elapsed + seconds, weight + cost)
        best = _try_targets(task, entry, best)
        if not (_is_layered(guide) and _only_leads_back(graph, turns, guide, work, state, onto)):
            waiting, visited = _relax(task, entry, best.weight, waiting)
            layer_nodes += visited
    return best, waiting, layer_nodes


@inlined
def _try_targets(task: _Task, entry: _Entry, best: _Best) -> _Best:
    """The best route, now that one more segment can be entered."""
    for target in range(len(task.targets)):
        if task.targets[target, END_STATE] == entry.segment:
            share = task.targets[target, END_SHARE]
            _, cost = end_piece_cost(
                task.graph, task.costs, entry.segment, 0.0, share, entry.elapsed
            )
            if entry.weight + cost < best.weight:
                best = _Best(entry.weight + cost, entry.parent, target)
    return best


@inlined
def _relax(task: _Task, entry: _Entry, to_beat: float, waiting: int) -> tuple[int, int]:
    """Drive a segment, and queue its end if that is new or better than before."""
    graph, turns, costs, guide, work, query, targets = task
    parent, state, segment, elapsed, weight = entry
    is_queued = work.stamps[state] >> 1 == query
    # An estimate with several windows is not consistent, so a settled state may yet be bettered.
    is_final = work.stamps[state] == 2 * query + 1 and not len(guide.estimate.weights.own_first)
    if is_final or not _is_passable(graph, costs, guide, segment):
        return waiting, 0
    if is_queued and weight >= work.labels[state, ENTRY_WEIGHT]:
        return waiting, 0  # entering later never leaves earlier
    seconds = segment_seconds(graph, costs, segment, 1.0, elapsed)
    factor = guide.surcharge[segment >> 1] if len(guide.surcharge) else 1.0
    weight += seconds * factor * weight_factor(graph, costs, segment)
    weight += entry_penalty(costs, segment) + turns.wait[segment]
    if weight >= (work.labels[state, WEIGHT] if is_queued else math.inf):
        return waiting, 0
    rest, visited = _rest(graph, guide, work, query, targets, segment)
    _label(
        work, query, state, parent, weight, elapsed + seconds + turns.wait[segment], entry.weight
    )
    if weight + rest < to_beat:
        waiting = push(work.heap, waiting, weight + rest, state)
    return waiting, visited


@inlined
def _forget_targets(graph: Graph, guide: Guide, work: Workspace, targets: Array) -> None:
    for target in range(len(targets) if _is_layered(guide) else 0):
        forget_target(guide.layers, work.distances, graph.tail[int(targets[target, END_STATE])])


@inlined
def _is_layered(guide: Guide) -> bool:
    return len(guide.estimate.weights.base) > 0


@inlined
def _segment_of(graph: Graph, turns: Turns, state: int) -> int:
    """The search mostly waits for memory, and only a ghost needs looking up."""
    return state if state < len(graph.tail) else turns.segment[state]


@inlined
def _label(
    work: Workspace,
    query: int,
    state: int,
    parent: int,
    weight: float,
    elapsed: float,
    entry: float,
) -> None:
    work.labels[state, ENTRY_WEIGHT] = entry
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
    return is_inwards and work.distances.nearness[junction] == 0


@inlined
def _add_targets(graph: Graph, costs: Costs, guide: Guide, work: Workspace, targets: Array) -> int:
    """Tell the layers where the targets are. Returns the junctions that this visits."""
    if not _is_layered(guide):
        return 0
    junctions = work.distances.stack[: len(targets)]
    for target in range(len(targets)):
        segment, share = int(targets[target, END_STATE]), targets[target, END_SHARE]
        free, fastest = graph.speed[segment], work.fastest
        find_fastest(costs.speeds, costs.clock, guide.estimate.windows, segment, free, fastest)
        seconds = share * graph.length[segment >> 1] / fastest[-1]
        weight = _ROUNDING * seconds * weight_factor(graph, costs, segment)
        weight += entry_penalty(costs, segment) if share > 0 else 0.0
        junctions[target] = graph.tail[segment]
        add_target(
            work.distances,
            junctions[target],
            int(min(weight * UNITS_PER_SECOND, UNREACHABLE // 16)),
        )
    weights, _, columns = guide.estimate
    return spread_targets(guide.layers, weights, columns, work.distances, junctions)


@inlined
def _rest(
    graph: Graph, guide: Guide, work: Workspace, query: int, targets: Array, segment: int
) -> tuple[float, int]:
    """No more than the weight from a segment's end to a target; and the junctions visited."""
    if _is_layered(guide):
        junction, (weights, _, columns) = graph.tail[segment ^ 1], guide.estimate
        units, visited = distance_from(
            guide.layers, weights, columns, work.distances, query, junction
        )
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
) -> _Best:
    best, best_start, best_target = math.inf, 0, 0
    for start in range(len(starts)):
        segment, share = turns.segment[int(starts[start, END_STATE])], starts[start, END_SHARE]
        elapsed = starts[start, END_SECONDS]
        for target in range(len(targets)):
            end = targets[target, END_SHARE]
            if targets[target, END_STATE] == segment and end >= share:
                _, weight = end_piece_cost(graph, costs, segment, share, end, elapsed)
                weight += elapsed + starts[start, END_PENALTY]
                if weight < best:
                    best, best_start, best_target = weight, start, target
    return _Best(best, -1 - best_start, best_target)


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
        path[at], state = segment_of[state], links[state, PARENT]
    return at, -1 - state
