"""A path from one stop to the next, and the times along it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from navd.core.roads.graph import Graph
from navd.core.roads.model import road_of
from navd.core.roads.roadmap import RoadMap
from navd.core.roads.turns import Turns
from navd.core.routing.costs import (
    Costs,
    end_piece_cost,
    entry_penalty,
    piece_seconds,
    turn_cost,
    weight_factor,
)
from navd.support.jit import Array, Float64Array, Int32Array, kernel

# Columns of `totals`, which has a row for the leg's start and one for the end of each piece.
# All but the last are running totals.
METRES, SECONDS, WEIGHT, MOVING_SECONDS, IS_CLOSED = range(5)


@dataclass(frozen=True, slots=True)
class Leg:
    """A *piece* is the driven part of a segment: all of it, but for the first and the last."""

    segments: Array
    start_share: float
    end_share: float
    first_state: int
    last_state: int
    head_start: tuple[float, float]  # the seconds and the penalty of turning round first
    totals: Array
    top_mps: float  # the vehicle's
    wait_s: float = 0.0  # at its end, which its duration leaves out

    @property
    def turns_round(self) -> bool:
        return self.head_start[0] > 0

    @property
    def distance(self) -> float:
        return self.totals.item(-1, METRES)

    @property
    def duration(self) -> float:
        return self.totals.item(-1, SECONDS)

    @property
    def weight(self) -> float:
        """Infinite if a closure or a timed restriction is in the way."""
        return self.totals.item(-1, WEIGHT)


def timed_leg(
    road_map: RoadMap,
    costs: Costs,
    segments: Array,
    first_state: int,
    shares: tuple[float, float],
    head_start: tuple[float, float] = (0.0, 0.0),
) -> Leg:
    totals = np.empty((len(segments) + 1, IS_CLOSED + 1))
    totals[0] = 0.0, head_start[0], sum(head_start), 0.0, 0.0
    last_state = add_up(
        road_map.graph, road_map.turns, costs, segments, first_state, *shares, totals
    )
    totals[0] = 0.0
    return Leg(segments, *shares, first_state, last_state, head_start, totals, costs.top_mps)


def rest_of(road_map: RoadMap, costs: Costs, leg: Leg, piece: int, share: float) -> Leg:
    """What is left of a leg from a share of one piece's segment, timed afresh."""
    segments = leg.segments[piece:]
    share = min(share, leg.end_share) if len(segments) == 1 else share
    rest = timed_leg(road_map, costs, segments, int(segments[0]), (share, leg.end_share))
    return replace(rest, last_state=leg.last_state, wait_s=leg.wait_s)


def retimed(road_map: RoadMap, costs: Costs, legs: list[Leg]) -> list[Leg]:
    """The same legs, driven one after another under other costs."""
    timed = []
    for leg in legs:
        timed.append(rest_of(road_map, costs, leg, 0, leg.start_share))
        costs = costs._replace(departure=costs.departure + timed[-1].duration + leg.wait_s)
    return timed


@kernel
def add_up(
    graph: Graph,
    turns: Turns,
    costs: Costs,
    segments: Int32Array,
    state: int,
    start_share: float,
    end_share: float,
    totals: Float64Array,
) -> int:
    """Returns the last state."""
    metres, elapsed, weight = totals[0, METRES], totals[0, SECONDS], totals[0, WEIGHT]
    last = len(segments) - 1
    for piece in range(len(segments)):
        segment = segments[piece]
        start, end = start_share if piece == 0 else 0.0, end_share if piece == last else 1.0
        if piece == 0 or piece == last:
            seconds, cost, shut = end_piece_cost(graph, costs, segment, start, end, elapsed)
        else:
            seconds, shut = piece_seconds(graph, costs, segment, 0.0, 1.0, elapsed)
            cost = seconds * weight_factor(graph, costs, segment) + entry_penalty(costs, segment)
            cost = math.inf if shut else cost
        totals[piece + 1, MOVING_SECONDS] = totals[piece, MOVING_SECONDS] + seconds
        totals[piece + 1, IS_CLOSED] = shut > 0
        metres += (end - start) * graph.length[road_of(segment)]
        elapsed, weight = elapsed + seconds, weight + cost
        if piece < last:
            wait = turns.wait[segment] if start < 1 else 0.0
            seconds, cost, next_state = 0.0, math.inf, segments[piece + 1]
            for turn in range(turns.first[state], turns.first[state + 1]):
                if turns.segment[turns.next_state[turn]] == segments[piece + 1]:
                    seconds, cost = turn_cost(turns, costs, segment, turn, elapsed + wait)
                    next_state = turns.next_state[turn]
            elapsed, weight, state = elapsed + wait + seconds, weight + wait + cost, next_state
        totals[piece + 1, METRES], totals[piece + 1, SECONDS] = metres, elapsed
        totals[piece + 1, WEIGHT] = weight
    return state
