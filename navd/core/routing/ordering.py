"""The best order for a route's stops: a travelling salesman's path, by simulated annealing."""

import math

import numpy as np

from navd.core.routing import rounds
from navd.core.routing.costs import RESTRICTED_ENTRY_S, costs_of
from navd.core.routing.legs import SECONDS, WEIGHT
from navd.core.routing.matrix import costs_between
from navd.core.routing.router import Query, Router
from navd.core.traffic.speeds import Speeds
from navd.support.jit import Float64Array, Int64Array, inlined, kernel

_ROUNDS, _MOVES_PER_PAIR = 6, 120  # the moves of a round grow with the square of the stops
_HOT, _COLD = 0.4, 0.01  # times the mean cost of a leg


def best_order(router: Router, query: Query, speeds: Speeds) -> list[int]:
    """The numbers of the stops between the query's first place and its last, as visited."""
    road_map, places, count = router.map, query.places, len(query.places)
    if count < 4:
        return list(range(count - 2))
    penalty_s = max(query.u_turn_penalty_s, rounds.U_TURN_AT_A_STOP_S)
    costs = costs_of(road_map, query.options, speeds, query.departure, penalty_s)
    snaps = router.snapped_together(places)
    # Each place has two nodes, one for each way that the car may face there.
    sources, destinations, nodes = [rounds.departures(snaps[0], places[0])], [], []
    for at in range(1, count):
        for way, targets in enumerate(
            rounds.arrivals(road_map, snaps[at], places[at], at == count - 1)
        ):
            starts = router.onward(*targets[0][:2]) if len(targets) == 1 else snaps[at].anchors
            sources.append(
                starts[:1] if query.options.continue_straight and len(targets) == 1 else starts
            )
            destinations.append(targets)
            nodes.append(2 * at + way)
    found = costs_between(router.finder, query.options, costs, sources, destinations)
    table = np.full((2 * count, 2 * count), math.inf)
    # The driver minds both the time and what the weight stands for. A stop that cannot be reached
    # is dear from everywhere, and the route then says why.
    cost = np.minimum((found[..., SECONDS] + found[..., WEIGHT]) / 2, 100 * RESTRICTED_ENTRY_S)
    table[np.ix_([0, *nodes], nodes)] = cost
    usual = float(np.median(np.sort(found[..., SECONDS].clip(max=3600), axis=1)[:, :6]))
    best, order, trial = (np.arange(count) for _ in range(3))
    _anneal(table, max(usual, 1.0), best, order, trial)
    return (best[1:-1] - 1).tolist()


@kernel
def _anneal(
    table: Float64Array, usual: float, best: Int64Array, order: Int64Array, trial: Int64Array
) -> None:
    """Improve `best`. Its random numbers are always the same, so that a replay agrees."""
    stops, least, seed = len(best) - 2, _cost_of(table, best), 1
    moves = _MOVES_PER_PAIR * stops * stops
    for _ in range(_ROUNDS):
        cost = _cost_of(table, order)
        for move in range(moves):
            seed = (seed * 6364136223846793005 + 1442695040888963407) & 0x7FFFFFFFFFFFFFFF
            _rearrange(order, trial, stops, seed >> 20)
            heat = usual * _HOT * (_COLD / _HOT) ** (move / moves)
            chance = ((seed >> 47) + 0.5) / 65536
            tried = _cost_of(table, trial)
            if tried < cost - heat * math.log(chance):
                cost, is_best = tried, tried < least - 1e-6
                least = min(least, tried)
                for at in range(len(order)):
                    order[at], best[at] = trial[at], trial[at] if is_best else best[at]


@inlined
def _rearrange(order: Int64Array, trial: Int64Array, stops: int, bits: int) -> None:
    """Reverse a run of stops, or rotate it, which moves its first few to its end."""
    one, other = 1 + (bits & 255) % stops, 1 + (bits >> 8 & 255) % stops
    low, length = min(one, other), abs(one - other) + 1
    shift, is_reversed = (bits >> 16 & 255) % length, bits >> 24 & 3 == 0
    for at in range(len(order)):
        trial[at] = order[at]
    for step in range(length):
        trial[low + step] = order[
            low + (length - 1 - step if is_reversed else (step + shift) % length)
        ]


@inlined
def _cost_of(table: Float64Array, order: Int64Array) -> float:
    """With the car facing the better way at each stop."""
    one, other = 0.0, math.inf
    for at in range(1, len(order)):
        here, there = 2 * order[at - 1], 2 * order[at]
        one, other = (
            min(one + table[here, there], other + table[here + 1, there]),
            min(one + table[here, there + 1], other + table[here + 1, there + 1]),
        )
    return min(one, other)
