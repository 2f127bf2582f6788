"""Keeps a route from leaving a motorway only to rejoin it a moment later.

In a jam those ramps look faster, but the queue to get back on is in no feed, and drivers resent it.
"""

import numpy as np

from navd.core.roads.graph import Graph
from navd.core.roads.model import LINK, Kind, reverse, road_of
from navd.core.roads.roadmap import RoadMap
from navd.core.routing.costs import Costs
from navd.core.routing.legs import METRES, Leg, timed_leg
from navd.support.jit import Float64Array, Int32Array, inlined, kernel

_LONGEST_HOP_M = 2000.0
_WORTH_IT_S = 600.0  # as round a standstill. A closure always is
_MOST_TRIED = 200  # segments of carriageway, for one hop
_SEGMENT, _BEFORE, _METRES = range(3)  # columns of those


def without_ramp_hops(road_map: RoadMap, costs: Costs, leg: Leg) -> Leg:
    start, tried = 0, np.empty((_MOST_TRIED, 3), np.int32)
    while (hop := next_hop(road_map.graph, leg.segments, leg.totals, start, tried))[0]:
        (left, start, row), along = hop, list[int]()
        while row:
            along.append(tried.item(row, _SEGMENT))
            row = tried.item(row, _BEFORE)
        parts = leg.segments[:left], along[::-1], leg.segments[start:]
        path, shares = np.concatenate(parts).astype(np.int32), (leg.start_share, leg.end_share)
        staying = timed_leg(road_map, costs, path, leg.first_state, shares, leg.head_start)
        if staying.weight < leg.weight + _WORTH_IT_S:
            leg, start = staying, left + len(along)
    return leg


@inlined
def _follow_carriageway(graph: Graph, before: int, after: int, tried: Int32Array) -> int:
    """Breadth first. Gives the row of `tried` that leads onto `after`, or 0 if none soon does."""
    tried[0, _SEGMENT], tried[0, _METRES] = before, 0
    row, count = 0, 1
    while row < count:
        junction, metres = graph.tail[reverse(tried[row, _SEGMENT])], tried[row, _METRES]
        for onto in graph.out[graph.first_out[junction] : graph.first_out[junction + 1]]:
            if onto == after:
                return row
            if _is_carriageway(graph, onto) and metres < _LONGEST_HOP_M and count < len(tried):
                tried[count, _SEGMENT], tried[count, _BEFORE] = onto, row
                tried[count, _METRES] = metres + int(graph.length[road_of(onto)])
                count += 1
        row += 1
    return 0


@inlined
def _is_carriageway(graph: Graph, segment: int) -> bool:
    road = road_of(segment)
    is_main = graph.kind[road] <= Kind.TRUNK.value and not graph.flags[road] & LINK
    return is_main and graph.speed[segment] > 0 and graph.speed[reverse(segment)] == 0


@kernel
def next_hop(
    graph: Graph, segments: Int32Array, totals: Float64Array, start: int, tried: Int32Array
) -> tuple[int, int, int]:
    """The first piece off a carriageway, the first that is back on it, and the last row of `tried`
    for the carriageway between them; or zeros.
    """
    last = -1
    for piece in range(start, len(segments)):
        if _is_carriageway(graph, segments[piece]):
            off_m = totals[piece, METRES] - totals[last + 1, METRES]
            if 0 <= last < piece - 1 and off_m < _LONGEST_HOP_M:
                row = _follow_carriageway(graph, segments[last], segments[piece], tried)
                if row:
                    return last + 1, piece, row
            last = piece
    return 0, 0, 0
