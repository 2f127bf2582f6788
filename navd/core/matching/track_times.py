"""From a vehicle's track to the time that it took on each road."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from navd.core.evidence.traversals import PARKED_S, Traversals, joined_traversals
from navd.core.matching.tracks import LAT, LON, LONGEST_GAP_S, TIME, Run, TrackMatcher
from navd.core.roads.geo import offset_m
from navd.core.roads.model import FERRY, road_of
from navd.core.roads.roadmap import RoadMap
from navd.core.roads.turns import TICKS_PER_SECOND, U_TURN_S, Turns
from navd.support.jit import Array, BoolArray, Float64Array, Int32Array, inlined, kernel

USED = "used"
STANDING = "parked, or waiting at a trip's end"
ALONE = f"with no other point within {LONGEST_GAP_S:.0f} s"
UNMATCHED = "off the map's roads, or jumps that no car could make"

_WAITING_M = 50.0  # a car is parked, or yet to leave, while its fixes stay this near
_SAME_PLACE_M = 12.0  # of fixes this near, only the first and the last are matched


def time_track(
    road_map: RoadMap, matcher: TrackMatcher, track: Array, counts: Counter[str]
) -> Traversals:
    """`counts` is told what became of each point."""
    parts = []
    for drive in _drives(track, counts):
        is_kept = np.zeros(len(drive), np.bool_)
        _mark_ends_of_stays(drive, is_kept)
        rows, used = np.flatnonzero(is_kept), 0
        for run in matcher.runs(drive[rows]):
            points = rows[run.points]
            parts.append(_time_run(road_map, run, drive[points, TIME]))
            used += points[-1] - points[0] + 1 - (np.diff(run.points) - 1).sum()
        counts.update({USED: int(used), UNMATCHED: len(drive) - int(used)})
    return joined_traversals(parts)


def _drives(track: Array, counts: Counter[str]) -> Iterator[Array]:
    """The stretches between gaps and parking, without the waiting at their ends."""
    for part in np.split(track, np.flatnonzero(np.diff(track[:, TIME]) > LONGEST_GAP_S) + 1):
        is_moving = np.ones(len(part), np.bool_)
        _clear_standing(part, is_moving)
        edges = np.flatnonzero(np.diff(is_moving, prepend=False, append=False)).reshape(-1, 2)
        drives = [part[first:beyond] for first, beyond in edges.tolist() if beyond - first > 1]
        counts[STANDING if len(part) > 1 else ALONE] += len(part) - sum(map(len, drives))
        yield from drives


def _time_run(road_map: RoadMap, run: Run, times: Array) -> Traversals:
    """The time between two points is shared out as the map expects it to be spent."""
    graph, segments = road_map.graph, run.segments
    moving = graph.length[road_of(segments)].astype(np.float64) / graph.speed[segments]
    turning = np.zeros(len(segments))
    _find_turn_seconds(road_map.turns, segments, turning)
    expected = np.cumsum(np.append(0.0, moving + road_map.turns.wait[segments] + turning))
    reached = np.maximum.accumulate(expected[run.pieces] + run.shares * moving[run.pieces])
    entered = np.interp(expected[1:-1], reached, times)
    # The first and last segments were driven only in part, and those at a U-turn may have been.
    whole, is_u_turn = slice(1, -1), turning >= U_TURN_S
    is_timed = ~(is_u_turn[:-2] | is_u_turn[whole]) & (
        graph.flags[road_of(segments[whole])] & FERRY == 0
    )
    seconds = np.diff(entered) - turning[whole]
    return Traversals(
        segments[whole][is_timed],
        entered[:-1][is_timed],
        seconds[is_timed],
        np.ones(is_timed.sum()),
        np.zeros(is_timed.sum(), int),
    )


@inlined
def _last_within(track: Float64Array, point: int, metres: float, step: int) -> int:
    """The last of the points in a row, forwards or backwards, that stay near one."""
    lat, lon = track[point, LAT], track[point, LON]
    while 0 <= point + step < len(track):
        east, north = offset_m(lat, lon, track[point + step, LAT], track[point + step, LON])
        if east * east + north * north > metres * metres:
            break
        point += step
    return point


@kernel
def _clear_standing(track: Float64Array, is_moving: BoolArray) -> None:
    is_moving[: _last_within(track, 0, _WAITING_M, 1)] = False
    is_moving[_last_within(track, len(track) - 1, _WAITING_M, -1) + 1 :] = False
    point = 0
    while point < len(track):
        last = _last_within(track, point, _WAITING_M, 1)
        if track[last, TIME] - track[point, TIME] < PARKED_S:
            point += 1
        else:
            middle = (point + last) // 2
            last = max(last, _last_within(track, middle, _WAITING_M, 1))
            is_moving[point : last + 1], point = False, last + 1


@kernel
def _mark_ends_of_stays(track: Float64Array, is_kept: BoolArray) -> None:
    point = 0
    while point < len(track):
        last = _last_within(track, point, _SAME_PLACE_M, 1)
        is_kept[point] = is_kept[last] = True
        point = last + 1


@kernel
def _find_turn_seconds(turns: Turns, segments: Int32Array, seconds: Float64Array) -> None:
    for piece in range(len(segments) - 1):
        for turn in range(turns.first[segments[piece]], turns.first[segments[piece] + 1]):
            if turns.segment[turns.next_state[turn]] == segments[piece + 1]:
                seconds[piece] = turns.ticks[turn] / TICKS_PER_SECOND
