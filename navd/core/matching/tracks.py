"""Matches a whole recorded track, whose points may be a minute apart, to the roads.

This is Viterbi's algorithm over points on segments. The cost of getting from one to the next is
the length of the way between them, so one A* search from all of a point's candidates at once
gives the best predecessor of each candidate of the next point.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from navd.core.roads.geo import offset_m
from navd.core.roads.graph import Graph, place_of, point_span
from navd.core.roads.heap import Heap, new_heap, pop, push
from navd.core.roads.model import RESTRICTED, Kind, road_of
from navd.core.roads.roadmap import RoadMap
from navd.core.roads.spatial import (
    HIT_COLUMNS,
    HIT_DISTANCE,
    HIT_ROAD,
    HIT_SHARE,
    Boxes,
    roads_near,
)
from navd.core.roads.turns import TICKS_PER_SECOND, Turns
from navd.support.jit import Array, Float64Array, Int32Array, Int64Array, inlined, kernel

TIME, LAT, LON = range(3)  # columns of a track
LONGEST_GAP_S = 90.0

_SEGMENT, _SHARE, _COST, _PARENT, _FIT = range(5)  # columns of a point's candidates
_MOST_ROADS = 12
_MOST_POINTS = 4096  # in one run
_MOST_PIECES = 1 << 17
_MOST_SKIPPED = 3  # stray points in a row
_RADIUS_M, _SIGMA_M = 50.0, 7.0
_BACKWARDS_M = 30.0  # how far a standing car's fixes may wander back
_FASTEST_MPS = 55.0

# Costs are in metres of main road.
_METRES_PER_NAT = 14.0
_METRES_PER_TURN_S = 2.0
_STREET_FACTOR, _SERVICE_FACTOR = 1.1, 1.5
_BEAM_M = 120.0


class Run(NamedTuple):
    """A stretch of a track that follows the roads without a break."""

    segments: Array
    points: Array  # rows of the track
    pieces: Array  # for each of those, its place in `segments`
    shares: Array  # and how far along that segment it lies


class _Buffers(NamedTuple):
    hits: Float64Array
    candidates: Float64Array  # by matched point
    counts: Int64Array  # of candidates
    points: Int64Array
    pieces: Int64Array
    shares: Float64Array
    path: Int32Array
    heap: Heap
    search: Int64Array  # one number, which counts the searches
    stamp: Int64Array  # by segment: the search that the next three are for, which hold at its start
    cost: Float64Array
    metres: Float64Array
    parent: Int32Array  # a segment, or -1 - the candidate that the way began at


class TrackMatcher:
    """For one thread."""

    def __init__(self, road_map: RoadMap) -> None:
        self._map, segments = road_map, road_map.segments
        self._buffers = _Buffers(
            np.empty((_MOST_ROADS, HIT_COLUMNS)),
            np.empty((_MOST_POINTS, 2 * _MOST_ROADS, _FIT + 1)),
            np.empty(_MOST_POINTS, np.int64),
            np.empty(_MOST_POINTS, np.int64),
            np.empty(_MOST_POINTS, np.int64),
            np.empty(_MOST_POINTS),
            np.empty(_MOST_PIECES, np.int32),
            new_heap(_MOST_PIECES),
            np.zeros(1, np.int64),
            np.zeros(segments, np.int64),
            np.empty(segments),
            np.empty(segments),
            np.empty(segments, np.int32),
        )

    def runs(self, track: Array) -> Iterator[Run]:
        """`track` is in order of time."""
        road_map, room, first = self._map, self._buffers, 0
        track = np.ascontiguousarray(track, np.float64)
        while first < len(track):
            count, pieces = _match(
                road_map.graph, road_map.turns, road_map.boxes, room, track, first
            )
            if count > 1:
                copies = (
                    column[:count].copy() for column in (room.points, room.pieces, room.shares)
                )
                yield Run(room.path[:pieces].copy(), *copies)
            first = int(room.points[count - 1]) + 1 if count else first + 1


@kernel
def _match(
    graph: Graph, turns: Turns, boxes: Boxes, room: _Buffers, track: Float64Array, first: int
) -> tuple[int, int]:
    """The run that starts at a point. Returns its numbers of points and of segments."""
    count = 0
    for point in range(first, len(track)):
        last = room.points[count - 1] if count else point
        is_lost = point - last > _MOST_SKIPPED + 1 or (count == 0 and point > first)
        if is_lost or track[point, TIME] - track[last, TIME] > LONGEST_GAP_S:
            break
        room.counts[count] = _list_candidates(graph, boxes, room, track[point], count)
        room.points[count] = point
        if room.counts[count] and (count == 0 or _step(graph, turns, room, track, count, -1, -1)):
            count += 1
        if count == _MOST_POINTS:
            break
    return _trace(graph, turns, room, track, count) if count else (0, 0)


@inlined
def _list_candidates(
    graph: Graph, boxes: Boxes, room: _Buffers, point: Float64Array, step: int
) -> int:
    count = 0
    for hit in room.hits[: roads_near(graph, boxes, point[LAT], point[LON], _RADIUS_M, room.hits)]:
        # Student's t with four degrees of freedom, since fixes among buildings stray far.
        fit = _METRES_PER_NAT * 2.5 * math.log1p((hit[HIT_DISTANCE] / _SIGMA_M) ** 2 / 4)
        for back in range(2):
            if graph.speed[2 * int(hit[HIT_ROAD]) + back] > 0:
                row = room.candidates[step, count]
                row[_SEGMENT], row[_FIT], row[_COST] = 2 * hit[HIT_ROAD] + back, fit, fit
                row[_SHARE] = 1 - hit[HIT_SHARE] if back else hit[HIT_SHARE]
                count += 1
    return count


@inlined
def _step(
    graph: Graph, turns: Turns, room: _Buffers, track: Float64Array, step: int, start: int, end: int
) -> bool:
    """Give a point's candidates their costs and parents. False if none can be reached.

    `start` and `end` are the only candidates to try before and now, or -1 for all.
    """
    before, now = room.candidates[step - 1], room.candidates[step]
    last, point = track[room.points[step - 1]], track[room.points[step]]
    east, north = offset_m(last[LAT], last[LON], point[LAT], point[LON])
    elapsed = point[TIME] - last[TIME]
    # A longer way than this is a fault in the map or the fix, and would look like a fast car.
    most_m = min(1.4 * math.hypot(east, north) + 3 * elapsed, _FASTEST_MPS * elapsed) + 40
    targets = now[: room.counts[step]] if end < 0 else now[end : end + 1]
    for target in targets:
        target[_COST] = math.inf
    room.search[0] += 1
    waiting, best = 0, math.inf
    for row in range(room.counts[step - 1]):
        if (start < 0 or row == start) and before[row, _COST] < math.inf:
            segment, cost = int(before[row, _SEGMENT]), before[row, _COST]
            metres = -before[row, _SHARE] * graph.length[road_of(segment)]
            best = min(best, _arrive(graph, targets, segment, cost, metres, most_m, row))
            cost += metres * _factor(graph, segment)
            waiting = _leave(graph, turns, room, point, segment, cost, metres, -1 - row, waiting)
    while waiting:
        key, segment, waiting = pop(room.heap, waiting)
        if key > best + _BEAM_M:
            break
        cost, metres = room.cost[segment], room.metres[segment]
        if metres <= most_m:
            best = min(best, _arrive(graph, targets, segment, cost, metres, most_m, -1))
            waiting = _leave(graph, turns, room, point, segment, cost, metres, segment, waiting)
    for target in targets:
        if target[_COST] < math.inf and target[_PARENT] < 0:
            target[_PARENT] = _origin(room, int(target[_SEGMENT]))[0]
        elif target[_COST] < math.inf:
            room.stamp[int(target[_SEGMENT])] = 0  # the car stayed on its segment
    return best < math.inf


@inlined
def _factor(graph: Graph, segment: int) -> float:
    if (
        graph.kind[road_of(segment)] >= Kind.SERVICE.value
        or graph.flags[road_of(segment)] & RESTRICTED
    ):
        return _SERVICE_FACTOR
    return _STREET_FACTOR if graph.kind[road_of(segment)] > Kind.TERTIARY.value else 1.0


@inlined
def _arrive(
    graph: Graph,
    targets: Float64Array,
    segment: int,
    cost: float,
    metres: float,
    most_m: float,
    row: int,
) -> float:
    """Try to end on a segment that starts `metres` from the last point. Returns the cost."""
    for target in targets:
        if target[_SEGMENT] == segment:
            into_m = target[_SHARE] * graph.length[road_of(segment)]
            piece_m = abs(into_m + min(metres, 0.0))
            cost += piece_m * _factor(graph, segment) + target[_FIT]
            if -_BACKWARDS_M <= metres + into_m <= most_m and cost < target[_COST]:
                target[_COST], target[_PARENT] = cost, row
            return target[_COST]
    return math.inf


@inlined
def _leave(
    graph: Graph,
    turns: Turns,
    room: _Buffers,
    point: Float64Array,
    segment: int,
    cost: float,
    metres: float,
    parent: int,
    waiting: int,
) -> int:
    """Queue the segments that follow one. `cost` and `metres` hold at its start."""
    length = graph.length[road_of(segment)]
    lat, lon = place_of(graph, point_span(graph, segment)[1])
    east, north = offset_m(lat, lon, point[LAT], point[LON])
    rest = max(math.hypot(east, north) - _RADIUS_M, 0.0)
    for turn in range(turns.first[segment], turns.first[segment + 1]):
        onto = turns.segment[turns.next_state[turn]]
        through = cost + length * _factor(graph, segment)
        through += _METRES_PER_TURN_S * turns.ticks[turn] / TICKS_PER_SECOND
        is_better = room.stamp[onto] != room.search[0] or through < room.cost[onto]
        if is_better and waiting < _MOST_PIECES - 1:
            room.stamp[onto], room.parent[onto] = room.search[0], parent
            room.cost[onto], room.metres[onto] = through, metres + length
            waiting = push(room.heap, waiting, through + rest, onto)
    return waiting


@inlined
def _origin(room: _Buffers, segment: int) -> tuple[int, int]:
    """The candidate from which the last search reached a segment, and by how many segments."""
    count = 0
    while segment >= 0:
        segment, count = room.parent[segment], count + 1
    return -1 - segment, count


@inlined
def _trace(
    graph: Graph, turns: Turns, room: _Buffers, track: Float64Array, count: int
) -> tuple[int, int]:
    """Choose each point's candidate, and search again between them for the segments."""
    row = 0
    for other in range(room.counts[count - 1]):
        if room.candidates[count - 1, other, _COST] < room.candidates[count - 1, row, _COST]:
            row = other
    for step in range(count - 1, -1, -1):
        room.pieces[step], room.shares[step] = row, room.candidates[step, row, _SHARE]
        row = int(room.candidates[step, row, _PARENT]) if step else 0
    start, length = room.pieces[0], 1
    room.path[0], room.pieces[0] = room.candidates[0, start, _SEGMENT], 0
    for step in range(1, count):
        end = room.pieces[step]
        segment = int(room.candidates[step, end, _SEGMENT])
        if not _step(graph, turns, room, track, step, start, end):
            return step, length
        added = _origin(room, segment)[1] if room.stamp[segment] == room.search[0] else 0
        if length + added > _MOST_PIECES:
            return step, length
        for at in range(length + added - 1, length - 1, -1):
            room.path[at], segment = segment, room.parent[segment]
        start, length = end, length + added
        room.pieces[step] = length - 1
    return count, length
