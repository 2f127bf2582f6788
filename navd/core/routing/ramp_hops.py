"""Keeps a route from leaving a motorway only to rejoin it a moment later.

In a jam those ramps look faster, but the queue to get back on is in no feed, and drivers resent it.
"""

import itertools

import numpy as np

from navd.core.roads.graph import Graph
from navd.core.roads.model import LINK, Kind, reverse, road_of
from navd.core.roads.roadmap import RoadMap
from navd.core.routing.costs import Costs
from navd.core.routing.legs import METRES, Leg, timed_leg
from navd.support.jit import Float64Array, Int32Array, inlined, kernel

_LONGEST_HOP_M = 2000.0
_WORTH_IT_S = 600.0  # as round a standstill. A closure always is


def without_ramp_hops(road_map: RoadMap, costs: Costs, leg: Leg) -> Leg:
    start = 0
    while (hop := next_hop(road_map.graph, leg.segments, leg.totals, start))[0]:
        (left, start), segments = hop, leg.segments
        if along := _carriageway(road_map.graph, segments.item(left - 1), segments.item(start)):
            path = np.concatenate((segments[:left], along, segments[start:])).astype(np.int32)
            shares = leg.start_share, leg.end_share
            staying = timed_leg(road_map, costs, path, leg.first_state, shares, leg.head_start)
            if staying.weight < leg.weight + _WORTH_IT_S:
                leg, start = staying, left + len(along)
    return leg


def _carriageway(graph: Graph, before: int, after: int) -> list[int]:
    """The segments between two of it; or none, if it does not soon lead from one to the other."""
    paths: list[tuple[list[int], float]] = [([before], 0.0)]
    for path, metres in itertools.islice(paths, 200):  # it grows as it is read
        junction = graph.tail[reverse(path[-1])]
        for onto in graph.out[graph.first_out[junction] : graph.first_out[junction + 1]].tolist():
            if onto == after:
                return path[1:]
            if _is_carriageway(graph, onto) and metres < _LONGEST_HOP_M:
                paths.append(([*path, onto], metres + graph.length.item(road_of(onto))))
    return []


@inlined
def _is_carriageway(graph: Graph, segment: int) -> bool:
    road = road_of(segment)
    is_main = graph.kind[road] <= Kind.TRUNK.value and not graph.flags[road] & LINK
    return is_main and graph.speed[segment] > 0 and graph.speed[reverse(segment)] == 0


@kernel
def next_hop(
    graph: Graph, segments: Int32Array, totals: Float64Array, start: int
) -> tuple[int, int]:
    """The first piece off a carriageway, and the first that is back on one; or zeros."""
    last = -1
    for piece in range(start, len(segments)):
        if _is_carriageway(graph, segments[piece]):
            off_m = totals[piece, METRES] - totals[last + 1, METRES]
            if 0 <= last < piece - 1 and off_m < _LONGEST_HOP_M:
                return last + 1, piece
            last = piece
    return 0, 0
