"""The speed of every segment at every time: live reports that fade into profiles.

A speed holds for a whole minute or slot, and a drive is integrated across them, so a car that
enters a road later never leaves it earlier.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from navd.core.roads.graph import Graph
from navd.core.roads.model import road_of
from navd.core.roads.roadmap import RoadMap
from navd.core.settings import Congestion
from navd.core.traffic.areas import FACTORS, UNCHANGED, roads_in_areas
from navd.core.traffic.codes import CODE_MPS, speeds_of
from navd.core.traffic.incidents import NO_INCIDENTS, Incidents, has_extents, hindrance
from navd.core.traffic.profiles import NO_PROFILES, Profiles
from navd.core.traffic.week import DAY_S, SLOT_S, WEEK_S, LocalClock, week_second
from navd.support.jit import (
    Array,
    Float32Array,
    Float64Array,
    Int32Array,
    UInt8Array,
    inlined,
    kernel,
)

FADE_MINUTES = 90
FADE_S = FADE_MINUTES * 60
# How much of a report's departure from the profile is left after each minute.
_FADE = np.interp(np.arange(FADE_MINUTES), (2, 10, 30, 60, 90), (1.0, 0.75, 0.48, 0.3, 0.0))
SLOWEST_MPS = 0.1

PROFILE, LIVE = 0, 1  # columns of `rows`
LIVE_MINUTE, LIVE_MPS, LIVE_ANOMALY = range(3)  # columns of `live`


class Reports(NamedTuple):
    """Where two are of one segment, the later one counts."""

    segments: Array
    codes: Array
    times: Array


NO_REPORTS = Reports(np.zeros(0, np.int32), np.zeros(0, np.uint8), np.zeros(0))


def joined_reports(parts: Iterable[Reports]) -> Reports:
    return Reports(*map(np.concatenate, zip(NO_REPORTS, *parts, strict=True)))


class Speeds(NamedTuple):
    """Never changed once made, so a search sees a whole update or none of it."""

    rows: Int32Array  # by segment: its row of `week` and of `live`, counted from 1, or 0
    week: Int32Array
    curves: UInt8Array
    live: Float64Array  # minute since 1970; m/s, 0 if closed; log of that over the profile's speed
    area_of: Int32Array  # by road, if there are any areas: its row of `area_week`, from 1, or 0
    area_week: Int32Array
    area_curves: UInt8Array
    profiled: Int32Array  # the segment of each row of `week`
    reported: Int32Array  # and of `live`
    in_areas: Int32Array  # the segments that have an area
    incidents: Incidents = NO_INCIDENTS

    @property
    def has_profiles(self) -> bool:
        return len(self.week) + len(self.area_week) > 0


def speeds_from(road_map: RoadMap, profiles: Profiles = NO_PROFILES) -> Speeds:
    """Arrays by segment start as zeros, so only the pages that hold something take memory."""
    areas, profiled = profiles.areas, profiles.segments.astype(np.int32)
    area_of = np.zeros(len(road_map.graph.length) if len(areas.numbers) else 0, np.int32)
    roads, rows = roads_in_areas(road_map, areas.numbers)
    area_of[roads] = rows + 1
    in_areas = np.append(2 * roads, 2 * roads + 1).astype(np.int32)
    tables = profiles.week, profiles.curves, np.zeros((0, 3)), area_of, areas.week, areas.curves
    return Speeds(_rows(road_map.graph, profiled), *tables, profiled, NO_REPORTS.segments, in_areas)


def with_reports(
    graph: Graph, usual: Speeds, clock: LocalClock, reports: Reports, congestion: Congestion
) -> Speeds:
    rows, live = _rows(graph, usual.profiled), np.zeros((len(reports.segments), 3))
    rows[reports.segments, LIVE] = np.arange(1, len(reports.segments) + 1)
    live[:, LIVE_MINUTE] = reports.times // 60
    live[:, LIVE_MPS] = speeds_of(reports.codes, graph.speed[reports.segments], congestion)
    speeds = usual._replace(rows=rows, live=live, reported=reports.segments.astype(np.int32))
    _find_anomalies(graph.speed, speeds, clock, speeds.reported)
    return speeds


def _rows(graph: Graph, profiled: Array) -> Array:
    rows = np.zeros((len(graph.tail), 2), np.int32)
    rows[profiled, PROFILE] = np.arange(1, len(profiled) + 1)
    return rows


def usual_speeds(
    graph: Graph, speeds: Speeds, clock: LocalClock, segments: Array, times: Array
) -> Array:
    """Each segment's speed at its own time, by the profiles alone."""
    found = graph.speed[segments].astype(np.float64)
    _find_usual(speeds, clock, segments.astype(np.int32), times.astype(np.float64), found)
    return found


def top_speed(free_mps: float, speeds: Speeds) -> float:
    """No road is ever faster. `free_mps` is the highest expected speed."""
    by_area = free_mps * FACTORS[speeds.area_curves.max(initial=UNCHANGED)]
    usual = CODE_MPS[speeds.curves.max(initial=0)]
    return float(max(by_area, usual, speeds.live[:, LIVE_MPS].max(initial=0)))


def speeds_at(graph: Graph, speeds: Speeds, clock: LocalClock, time: float) -> Array:
    """By segment. A closed one has 0."""
    found = graph.speed.astype(np.float64)
    _find_speeds(speeds, clock, float(time), found)
    return found


@inlined
def is_closed(speeds: Speeds, segment: int) -> bool:
    """By a report. Nobody knows when it will open, so that holds for the whole of a trip."""
    row = speeds.rows[segment, LIVE] - 1
    return row >= 0 and speeds.live[row, LIVE_MPS] == 0


@inlined
def _usual_speed(
    speeds: Speeds, clock: LocalClock, segment: int, free: float, time: float
) -> float:
    """From the road's own profile, or else its area's, or else the map."""
    row, second = speeds.rows[segment, PROFILE] - 1, week_second(clock, segment, time)
    weekday, slot = second // DAY_S, second % DAY_S // SLOT_S
    code = speeds.curves[speeds.week[row, weekday], slot] if row >= 0 else 0
    if code:
        return CODE_MPS[code]
    area = area_row(speeds, segment)
    if area >= 0:
        return free * FACTORS[speeds.area_curves[speeds.area_week[area, weekday], slot]]
    return free


@inlined
def area_row(speeds: Speeds, segment: int) -> int:
    return speeds.area_of[road_of(segment)] - 1 if len(speeds.area_of) else -1


@inlined
def has_a_profile(speeds: Speeds, segment: int) -> bool:
    return speeds.rows[segment, PROFILE] > 0 or area_row(speeds, segment) >= 0


@inlined
def speed_at(
    speeds: Speeds, clock: LocalClock, segment: int, free: float, time: float
) -> tuple[float, float]:
    """The speed at a time, and the length of the period that it holds for."""
    usual = _usual_speed(speeds, clock, segment, free, time)
    row = speeds.rows[segment, LIVE] - 1
    if row >= 0 and speeds.live[row, LIVE_MPS] > 0:
        age = max(int(time / 60) - int(speeds.live[row, LIVE_MINUTE]), 0)
        if age < FADE_MINUTES:
            speed = usual * math.exp(_FADE[age] * speeds.live[row, LIVE_ANOMALY])
            return max(min(speed, max(usual, speeds.live[row, LIVE_MPS])), SLOWEST_MPS), 60.0
    return usual, float(SLOT_S)


@inlined
def drive_seconds(
    speeds: Speeds, clock: LocalClock, segment: int, free: float, metres: float, start: float
) -> float:
    if speeds.rows[segment, LIVE] == 0 and not has_a_profile(speeds, segment):
        return metres / free
    time = start
    while True:
        speed, period = speed_at(speeds, clock, segment, free, time)
        until = (math.floor(time / period) + 1) * period
        if speed * (until - time) >= metres or time - start > WEEK_S:
            return time - start + metres / speed
        time, metres = until, metres - speed * (until - time)


@kernel
def _find_usual(
    speeds: Speeds, clock: LocalClock, segments: Int32Array, times: Float64Array, mps: Float64Array
) -> None:
    for row in range(len(segments)):
        mps[row] = _usual_speed(speeds, clock, segments[row], mps[row], times[row])


@kernel
def _find_anomalies(
    free: Float32Array, speeds: Speeds, clock: LocalClock, segments: Int32Array
) -> None:
    for row in range(len(segments)):
        segment, live = segments[row], speeds.live[row]
        if live[LIVE_MPS] > 0 and free[segment] > 0:
            usual = _usual_speed(speeds, clock, segment, free[segment], live[LIVE_MINUTE] * 60)
            live[LIVE_ANOMALY] = math.log(live[LIVE_MPS] / usual)


@kernel
def _find_speeds(speeds: Speeds, clock: LocalClock, time: float, mps: Float64Array) -> None:
    for segment in range(len(mps)):
        if mps[segment] > 0:
            is_shut = is_closed(speeds, segment)
            if has_extents(speeds.incidents, segment):
                is_shut |= hindrance(speeds.incidents, segment, (0.0, 1.0), 1.0, time, 0.0)[1] > 0
            mps[segment] = 0 if is_shut else speed_at(speeds, clock, segment, mps[segment], time)[0]
