"""The one search behind all four algorithms: time-dependent A* over states.

They differ only in the heuristic: none (Dijkstra), the straight line (A*, and RNA inside its fence)
or the exact distance in the CCH (CH-Potentials, after Strasser and Zeitz). A state's label is
for the end of its segment, after any wait there.

A search adds its targets and its starts, and then settles the nearest state until nothing that
waits could beat the best route found. Settling a state tries each turn out of it. Ties go to the
lower state, so that the route does not depend on the heuristic.
"""

import math
from typing import NamedTuple

import numpy as np

from navd.core.layers.distances import (
    MOST_TARGETS,
    Distances,
    add_target,
    column_for,
    distance_from,
    forget_target,
    new_distances,
    spread_targets,
)
from navd.core.layers.hierarchy import CCH, UNREACHABLE
from navd.core.roads.geo import offset_m
from navd.core.roads.graph import Graph, place_of, point_span
from navd.core.roads.heap import Heap, new_heap, pop, push
from navd.core.roads.model import reverse, road_of
from navd.core.roads.turns import U_TURN_S, Turns
from navd.core.routing.bounds import UNITS_PER_SECOND
from navd.core.routing.costs import (
    Costs,
    end_piece_cost,
    entry_penalty,
    piece_seconds,
    row_of,
    turn_cost,
    weight_factor,
)
from navd.core.routing.potentials import Potential
from navd.core.traffic.fastest import find_fastest, weekly_top
from navd.core.traffic.incidents import has_extents
from navd.support.jit import (
    LANES,
    BoolArray,
    Float64Array,
    Int32Array,
    UInt16Array,
    inlined,
    kernel,
)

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


class Surcharge(NamedTuple):
    """Factors on the time of roads that a search should shun."""

    roads: Int32Array = np.zeros(0, np.int32)  # ascending
    factors: Float64Array = np.zeros(0)
    elsewhere: float = 1.0


NO_SURCHARGE = Surcharge()


class Heuristic(NamedTuple):
    """With neither weights nor a `pace`, the search is Dijkstra's."""

    cch: CCH
    potential: Potential
    pace: float  # the least seconds for a metre of straight line
    cell: Int32Array  # by junction, if there is a fence
    is_open: BoolArray  # by cell
    surcharge: Surcharge = NO_SURCHARGE
    greed: float = 1.0  # a factor on the heuristic. Above 1, the route may not be the best


class Workspace(NamedTuple):
    """One search's memory. Stamps spare it from being cleared."""

    stamps: UInt16Array  # by state: twice the query's number, plus 1 once settled
    links: Int32Array
    labels: Float64Array
    heap: Heap
    distances: Distances
    fastest: Float64Array  # by window


class Found(NamedTuple):
    weight: float  # infinite if there is no route
    last_state: int  # before the target's segment; or -1 - start, for a route on one segment
    target: int
    settled: int
    layer_nodes: int
    least_weight: float  # what the heuristic promised
    gave_up: int


class Task(NamedTuple):
    """What stays the same throughout one search."""

    graph: Graph
    turns: Turns
    costs: Costs
    heuristic: Heuristic
    work: Workspace
    query: int
    aim: int  # numbers the targets, for the CCH's distances. Several queries may share them
    targets: Float64Array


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


def new_workspace(turns: Turns, cch: CCH) -> Workspace:
    labels = np.zeros((len(turns.segment), 4))
    return Workspace(
        np.zeros(len(labels), np.uint16),
        labels.view(np.int32),
        labels,
        new_heap(2 * len(turns.next_state) + MOST_ENDS + 1),
        new_distances(cch),
        np.empty(LANES),
    )


@kernel
def search(
    graph: Graph,
    turns: Turns,
    costs: Costs,
    heuristic: Heuristic,
    work: Workspace,
    query: int,
    starts: Float64Array,
    targets: Float64Array,
    most_settled: float,
) -> tuple[float, int, int, int, int, float, int]:
    """The fields of `Found`. At its limit, or with a full heap, it gives up, with no weight."""
    task = Task(graph, turns, costs, heuristic, work, query, query, targets)
    layer_nodes = add_targets(graph, costs, heuristic, work, targets)
    best = along_one_segment(graph, turns, costs, starts, targets)
    waiting, settled, least, gave_up = 0, 0, best.weight, 0
    for start in range(len(starts)):
        waiting, bound, visited = add_start(task, starts, start, waiting)
        layer_nodes, least = layer_nodes + visited, min(least, bound)
    while waiting:
        key, state, waiting = pop(work.heap, waiting)
        if key >= best.weight:
            break
        is_full = waiting + turns.first[state + 1] - turns.first[state] > len(work.heap.keys)
        if settled > most_settled or is_full:
            best, gave_up = _Best(math.inf, best.last_state, best.target), 1
            break
        if work.stamps[state] == 2 * query:  # else the entry is outdated
            best, waiting, visited = settle(task, state, best, waiting)
            layer_nodes, settled = layer_nodes + visited, settled + 1
    forget_targets(graph, heuristic, work, targets)
    return best.weight, best.last_state, best.target, settled, layer_nodes, least, gave_up


@inlined
def add_start(task: Task, starts: Float64Array, start: int, waiting: int) -> tuple[int, float, int]:
    """Returns the heap's size, the least weight of a route from there, and junctions visited."""
    graph, turns, costs, heuristic, work, query, aim, targets = task
    state, share = int(starts[start, END_STATE]), starts[start, END_SHARE]
    segment, elapsed = turns.segment[state], starts[start, END_SECONDS]
    seconds, weight, _ = end_piece_cost(graph, costs, segment, share, 1.0, elapsed)
    wait = turns.wait[segment] if share < 1 else 0.0
    weight += elapsed + starts[start, END_PENALTY] + wait
    if work.stamps[state] == 2 * query and weight >= work.labels[state, WEIGHT]:
        return waiting, math.inf, 0
    rest, visited = _rest(graph, heuristic, work, aim, targets, segment)
    _label(work, query, state, -1 - start, weight, elapsed + seconds + wait, math.inf)
    return push(work.heap, waiting, weight + rest, state), weight + rest, visited


@inlined
def settle(task: Task, state: int, best: _Best, waiting: int) -> tuple[_Best, int, int]:
    """Try each turn out of a state. Returns the best route, heap size and junctions visited."""
    graph, turns, costs, heuristic, work, _, _, _ = task
    work.stamps[state] += 1
    segment, layer_nodes = _segment_of(graph, turns, state), 0
    for turn in range(turns.first[state], turns.first[state + 1]):
        elapsed, weight = work.labels[state, ELAPSED], work.labels[state, WEIGHT]
        seconds, cost = turn_cost(turns, costs, segment, turn, elapsed)
        onto = _segment_of(graph, turns, turns.next_state[turn])
        entry = _Entry(state, turns.next_state[turn], onto, elapsed + seconds, weight + cost)
        best = _try_targets(task, entry, best)
        if not (_is_layered(heuristic) and _only_leads_back(task, state, onto)):
            waiting, visited = _relax(task, entry, best.weight, waiting)
            layer_nodes += visited
    return best, waiting, layer_nodes


@inlined
def _try_targets(task: Task, entry: _Entry, best: _Best) -> _Best:
    """The best route, now that one more segment can be entered."""
    for target in range(len(task.targets)):
        if task.targets[target, END_STATE] == entry.segment:
            share = task.targets[target, END_SHARE]
            _, cost, _ = end_piece_cost(
                task.graph, task.costs, entry.segment, 0.0, share, entry.elapsed
            )
            is_tie = entry.weight + cost == best.weight < math.inf
            if entry.weight + cost < best.weight or (is_tie and entry.parent < best.last_state):
                best = _Best(entry.weight + cost, entry.parent, target)
    return best


@inlined
def _relax(task: Task, entry: _Entry, to_beat: float, waiting: int) -> tuple[int, int]:
    """Drive a segment, and queue its end if that is new or better than before."""
    graph, turns, costs, heuristic, work, query, aim, targets = task
    parent, state, segment, elapsed, weight = entry
    is_queued = work.stamps[state] >> 1 == query
    if not _is_inside_fence(graph, heuristic, segment):
        return waiting, 0
    if is_queued and weight >= work.labels[state, ENTRY_WEIGHT]:
        if weight == work.labels[state, ENTRY_WEIGHT]:
            _break_tie(work, entry)
        if not has_extents(costs.speeds.incidents, segment):
            return waiting, 0  # entering later never leaves earlier, unless an incident ends
    seconds, shut = piece_seconds(graph, costs, segment, 0.0, 1.0, elapsed)
    if shut:
        return waiting, 0
    row = row_of(heuristic.surcharge.roads, road_of(segment))
    factor = heuristic.surcharge.factors[row] if row >= 0 else heuristic.surcharge.elsewhere
    weight += seconds * factor * weight_factor(graph, costs, segment)
    weight += entry_penalty(costs, segment) + turns.wait[segment]
    # A potential with several windows is not consistent, so a settled state may yet be bettered.
    if is_queued and weight >= work.labels[state, WEIGHT]:
        if weight == work.labels[state, WEIGHT] and entry.weight < work.labels[state, ENTRY_WEIGHT]:
            work.labels[state, ENTRY_WEIGHT], work.links[state, PARENT] = entry.weight, parent
        return waiting, 0
    if weight == math.inf:
        return waiting, 0
    rest, visited = _rest(graph, heuristic, work, aim, targets, segment)
    _label(
        work, query, state, parent, weight, elapsed + seconds + turns.wait[segment], entry.weight
    )
    if weight + rest < to_beat:
        waiting = push(work.heap, waiting, weight + rest, state)
    return waiting, visited


@inlined
def _break_tie(work: Workspace, entry: _Entry) -> None:
    is_onward = work.labels[entry.parent, WEIGHT] < work.labels[entry.state, WEIGHT]
    if is_onward and entry.parent < work.links[entry.state, PARENT]:
        work.links[entry.state, PARENT] = entry.parent


@inlined
def forget_targets(
    graph: Graph, heuristic: Heuristic, work: Workspace, targets: Float64Array
) -> None:
    for target in range(len(targets) if _is_layered(heuristic) else 0):
        forget_target(heuristic.cch, work.distances, graph.tail[int(targets[target, END_STATE])])


@inlined
def _is_layered(heuristic: Heuristic) -> bool:
    return len(heuristic.potential.weights.base) > 0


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
def _is_inside_fence(graph: Graph, heuristic: Heuristic, segment: int) -> bool:
    junction = graph.tail[reverse(segment)]
    return len(heuristic.cell) == 0 or heuristic.is_open[heuristic.cell[junction]]


@inlined
def _only_leads_back(task: Task, state: int, onto: int) -> bool:
    """No turn costs more than turning round, so a junction with no rules is not worth a return.

    One by an incident may be, since that may have ended by then.
    """
    graph, turns, costs, heuristic, work, _, _, _ = task
    if onto == reverse(_segment_of(graph, turns, state)):
        parent, junction = work.links[state, PARENT], graph.tail[reverse(onto)]
        is_futile = parent >= 0 and turns.is_free[parent]
    else:
        junction = graph.tail[onto]
        is_futile = turns.is_free[state] and _is_blind_alley(graph, heuristic, work, onto)
    if is_futile and len(costs.speeds.incidents.first):
        for leaving in graph.out[graph.first_out[junction] : graph.first_out[junction + 1]]:
            if has_extents(costs.speeds.incidents, leaving):
                return False
    return is_futile


@inlined
def _is_blind_alley(graph: Graph, heuristic: Heuristic, work: Workspace, segment: int) -> bool:
    """It leads into dead ends, with no target among them."""
    junction = graph.tail[reverse(segment)]
    is_inwards = heuristic.cch.is_dead_end[junction] and junction < graph.tail[segment]
    return is_inwards and work.distances.nearness[junction] == 0


@inlined
def add_targets(
    graph: Graph, costs: Costs, heuristic: Heuristic, work: Workspace, targets: Float64Array
) -> int:
    """Tell the CCH where the targets are. Returns the junctions that this visits."""
    if not _is_layered(heuristic):
        return 0
    weights, tops, windows, columns = heuristic.potential
    junctions, column = work.distances.stack[: len(targets)], column_for(columns, 0)
    for target in range(len(targets)):
        segment, share = int(targets[target, END_STATE]), targets[target, END_SHARE]
        free, fastest = graph.speed[segment], work.fastest
        top = weekly_top(costs.speeds, tops, segment, free)
        if column < LANES:
            find_fastest(costs.speeds, costs.clock, windows, segment, free, fastest)
            top = fastest[column]
        seconds = share * graph.length[road_of(segment)] / top
        weight = _ROUNDING * seconds * weight_factor(graph, costs, segment)
        weight += entry_penalty(costs, segment) if share > 0 else 0.0
        junctions[target] = graph.tail[segment]
        add_target(
            work.distances,
            junctions[target],
            int(min(weight * UNITS_PER_SECOND, UNREACHABLE // 16)),
        )
    return spread_targets(heuristic.cch, weights, columns, work.distances, junctions)


@inlined
def _rest(
    graph: Graph,
    heuristic: Heuristic,
    work: Workspace,
    aim: int,
    targets: Float64Array,
    segment: int,
) -> tuple[float, int]:
    """No more than the weight from a segment's end to a target; and the junctions visited."""
    if _is_layered(heuristic):
        junction, (weights, _, _, columns) = graph.tail[reverse(segment)], heuristic.potential
        units, visited = distance_from(
            heuristic.cch, weights, columns, work.distances, aim, junction
        )
        units += _U_TURN_UNITS * _is_blind_alley(graph, heuristic, work, segment)
        if units >= UNREACHABLE:
            return math.inf, visited
        more = (heuristic.greed - 1) * (units % columns.penalty) if heuristic.greed > 1 else 0.0
        return (units + more) / UNITS_PER_SECOND, visited
    if heuristic.pace == 0:
        return 0.0, 0
    lat, lon = place_of(graph, point_span(graph, segment)[1])
    metres = math.inf
    for target in range(len(targets)):
        to_lat, to_lon = place_of(graph, point_span(graph, int(targets[target, END_STATE]))[0])
        east, north = offset_m(lat, lon, to_lat, to_lon)
        metres = min(metres, math.sqrt(east * east + north * north))
    return metres * heuristic.pace * _PLANE_ERROR, 0


@inlined
def along_one_segment(
    graph: Graph, turns: Turns, costs: Costs, starts: Float64Array, targets: Float64Array
) -> _Best:
    best, best_start, best_target = math.inf, 0, 0
    for start in range(len(starts)):
        segment, share = turns.segment[int(starts[start, END_STATE])], starts[start, END_SHARE]
        elapsed = starts[start, END_SECONDS]
        for target in range(len(targets)):
            end = targets[target, END_SHARE]
            if targets[target, END_STATE] == segment and end >= share:
                _, weight, _ = end_piece_cost(graph, costs, segment, share, end, elapsed)
                weight += elapsed + starts[start, END_PENALTY]
                if weight < best:
                    best, best_start, best_target = weight, start, target
    return _Best(best, -1 - best_start, best_target)


@kernel
def walk_back(
    links: Int32Array, segment_of: Int32Array, state: int, last: int, path: Int32Array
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
