"""Routes from many places to many others.

For each destination the CCH is searched downwards once, and its distances then guide a search from
every source. The routes to one destination form a tree, so each search ends soon after it meets a
route that is already known. Every route obeys turns and closures, and is timed as `route` times it.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from navd.core.roads.graph import Graph
from navd.core.roads.heap import pop
from navd.core.roads.turns import Turns
from navd.core.routing.costs import Costs
from navd.core.routing.legs import IS_CLOSED, METRES, SECONDS, WEIGHT, add_up
from navd.core.routing.options import RouteOptions, metric_of
from navd.core.routing.pathfinder import Effort, Pathfinder
from navd.core.routing.potentials import has_traffic
from navd.core.routing.search import (
    END_PENALTY,
    END_SECONDS,
    END_SHARE,
    END_STATE,
    PARENT,
    Heuristic,
    Task,
    Workspace,
    add_start,
    add_targets,
    along_one_segment,
    forget_targets,
    new_workspace,
    settle,
)
from navd.core.routing.search import WEIGHT as LABEL_WEIGHT
from navd.core.routing.snapping import Anchor, table_of
from navd.support.jit import Array, Float64Array, Int32Array, Int64Array, inlined, kernel

_PATIENCE_S = 8.0  # of weight: how much further a search looks once it has met the tree
# Under traffic the CCH's distances may be well short, so it also looks through part of that gap.
_DOUBTED_SHARE, _MOST_PATIENCE_S = 0.7, 300.0
_MOST_AFTER_A_FAILURE = 3_000  # states, once a search of the whole map has not found a destination
_THREADS, _PAIRS_TO_SHARE = 2, 2_000  # each thread needs memory of its own


class _Tree(NamedTuple):
    """The known routes to one destination, by state."""

    stamp: Int32Array  # the destination's number
    left: Float64Array  # the weight from the state's end
    onward: Int32Array  # the next state; or -1 - the target, whose segment is next
    # With no traffic, what follows a state takes as long whenever it is driven.
    timed: Int32Array  # the destination's number, if `rest` holds. Empty under traffic
    rest: Float64Array  # METRES, SECONDS and WEIGHT from the state's start
    path: Int32Array
    totals: Float64Array


def _new_tree(states: int, is_timeless: bool) -> _Tree:
    by_state = np.zeros(states, np.int32), np.empty(states), np.empty(states, np.int32)
    timing = np.zeros(states * is_timeless, np.int32), np.empty((states, WEIGHT + 1))
    path = np.empty(states + 2, np.int32), np.empty((states + 3, IS_CLOSED + 1))
    return _Tree(*by_state, *timing, *path)


def costs_between(
    finder: Pathfinder,
    options: RouteOptions,
    costs: Costs,
    sources: list[list[Anchor]],
    destinations: list[list[Anchor]],
) -> Array:
    """By source and destination: METRES, SECONDS and WEIGHT, which are infinite for no route."""
    road_map, states = finder.map, len(finder.map.turns.segment)
    potential = finder.potentials.potential_for(metric_of(options), costs, 0.0, False)
    heuristic = finder.no_heuristic._replace(potential=potential)
    is_timeless = not (has_traffic(costs.speeds) or len(costs.timed_rules))
    starts = table_of([anchor for one in sources for anchor in one], costs.u_turn_penalty_s)
    first = np.cumsum([0, *map(len, sources)])
    found = np.empty((len(destinations), len(sources), WEIGHT + 1))

    def fill(numbers: range) -> None:
        work, tree = new_workspace(road_map.turns, finder.cch), _new_tree(states, is_timeless)
        for number in numbers:
            room, targets = (heuristic, work, tree, number + 1), table_of(destinations[number])
            _fill(
                road_map.graph, road_map.turns, costs, *room, starts, first, targets, found[number]
            )

    threads = _THREADS if len(sources) * len(destinations) >= _PAIRS_TO_SHARE else 1
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(fill, (range(at, len(destinations), threads) for at in range(threads))))
    # A route that joined the tree at another time of day may meet a closure, or a timed rule.
    for number, source in np.argwhere(
        np.isinf(found[..., WEIGHT]) & np.isfinite(found[..., METRES])
    ):
        leg = finder.leg(options, costs, sources[source], destinations[number], Effort())
        found[number, source] = leg.totals[-1, : WEIGHT + 1] if leg else math.inf
    return found.swapaxes(0, 1)


@kernel
def _fill(
    graph: Graph,
    turns: Turns,
    costs: Costs,
    heuristic: Heuristic,
    work: Workspace,
    tree: _Tree,
    aim: int,
    starts: Float64Array,
    first: Int64Array,
    targets: Float64Array,
    found: Float64Array,
) -> None:
    """A row of `found` for each source, whose starts begin at its entry of `first`."""
    add_targets(graph, costs, heuristic, work, targets)
    most = len(tree.stamp) * 4
    for source in range(len(found)):
        query = (aim - 1) * len(found) + source + 1
        task = Task(graph, turns, costs, heuristic, work, query, aim, targets)
        own = starts[first[source] : first[source + 1]]
        weight, state, onward, settled = _search(task, tree, own, most)
        if weight == math.inf:
            found[source, METRES] = found[source, SECONDS] = found[source, WEIGHT] = math.inf
            most = _MOST_AFTER_A_FAILURE if settled > _MOST_AFTER_A_FAILURE else most
            continue
        start, state = _graft(work, tree, aim, weight, state, onward)
        _time(task, tree, own[start], state)
        for column in range(WEIGHT + 1):
            found[source, column] = tree.totals[0, column]
    forget_targets(graph, heuristic, work, targets)


@inlined
def _search(
    task: Task, tree: _Tree, starts: Float64Array, most: int
) -> tuple[float, int, int, int]:
    """The weight, the last state that was searched and what follows it, and the states settled."""
    work, waiting, settled = task.work, 0, 0
    best = along_one_segment(task.graph, task.turns, task.costs, starts, task.targets)
    for start in range(len(starts)):
        waiting = add_start(task, starts, start, waiting)[0]
    joint, joined, enough = -1, math.inf, math.inf
    while waiting and settled <= most:
        key, state, waiting = pop(work.heap, waiting)
        is_full = waiting + task.turns.first[state + 1] - task.turns.first[state] > len(
            work.heap.keys
        )
        if key >= min(best.weight, joined, enough) or is_full:
            break
        if tree.stamp[state] == task.aim:
            weight = work.labels[state, LABEL_WEIGHT] + tree.left[state]
            doubt_s = min(_DOUBTED_SHARE * (weight - key), _MOST_PATIENCE_S) * (
                len(tree.timed) == 0
            )
            enough = min(enough, key + _PATIENCE_S + doubt_s)
            joint = state if weight < joined else joint
            joined = min(joined, weight)
        elif work.stamps[state] == 2 * task.query:
            best, waiting, _ = settle(task, state, best, waiting)
            settled += 1
    if joined < best.weight:
        return joined, joint, tree.onward[joint], settled
    return best.weight, best.last_state, -1 - best.target, settled


@inlined
def _graft(
    work: Workspace, tree: _Tree, aim: int, weight: float, state: int, onward: int
) -> tuple[int, int]:
    """Add a search's route to the tree. Returns the number of its start, and its first state."""
    while state >= 0:
        tree.stamp[state], tree.onward[state] = aim, onward
        tree.left[state] = weight - work.labels[state, LABEL_WEIGHT]
        state, onward = work.links[state, PARENT], state
    return -1 - state, onward


@inlined
def _time(task: Task, tree: _Tree, start: Float64Array, state: int) -> None:
    """Leaves the whole route's figures in the first row of `totals`."""
    count, first, totals, is_kept = 0, state, tree.totals, len(tree.timed) > 0
    while state >= 0 and not (count and is_kept and tree.timed[state] == task.aim):
        tree.path[count], state, count = task.turns.segment[state], tree.onward[state], count + 1
    target = task.targets[max(-1 - state, 0)]
    tree.path[count] = target[END_STATE] if state < 0 else task.turns.segment[state]
    totals[0, METRES], totals[0, SECONDS] = 0.0, start[END_SECONDS]
    totals[0, WEIGHT] = start[END_SECONDS] + start[END_PENALTY]
    path, shares = tree.path[: count + 1], (start[END_SHARE], target[END_SHARE])
    add_up(
        task.graph,
        task.turns,
        task.costs,
        path,
        int(start[END_STATE]),
        shares[0],
        shares[1],
        totals,
    )
    for column in range(WEIGHT + 1):
        totals[0, column] = (
            totals[count + 1, column]
            if state < 0
            else totals[count, column] + tree.rest[state, column]
        )
    for piece in range(1, count if is_kept and totals[0, WEIGHT] < math.inf else 0):
        first = tree.onward[first]
        tree.timed[first] = task.aim
        for column in range(WEIGHT + 1):
            tree.rest[first, column] = totals[0, column] - totals[piece, column]
