"""The speed of every segment at every time: live reports that fade into profiles.

A speed holds for a whole minute or slot, and a drive is integrated across them, so a car that
enters a road later never leaves it earlier.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from navd.core.roads.graph import Graph
from navd.core.settings import Congestion
from navd.core.traffic.areas import FACTORS, UNCHANGED, area_numbers, rows_in
from navd.core.traffic.codes import CODE_MPS, speeds_of
from navd.core.traffic.profiles import NO_PROFILES, Profiles
from navd.core.traffic.week import DAY_S, SLOT_S, WEEK_S, LocalClock, week_second
from navd.support.jit import Array, inlined, kernel

FADE_MINUTES = 90
FADE_S = FADE_MINUTES * 60
# How much of a report's departure from the profile is left after each minute.
_FADE = np.interp(np.arange(FADE_MINUTES), (2, 10, 30, 60, 90), (1.0, 0.75, 0.48, 0.3, 0.0))
_SLOWEST_MPS = 0.1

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

    rows: Array  # by segment: its row of `week` and of `live`, counted from 1, or 0
    week: Array
    curves: Array
    live: Array  # minute since 1970; m/s, 0 if closed; log of that over the profile's speed
    area_of: Array  # by road, if there are any areas: its row of `area_week`, or -1
    area_week: Array
    area_curves: Array

    @property
    def has_profiles(self) -> bool:
        return len(self.week) + len(self.area_week) > 0


def speeds_from(
    graph: Graph,
    clock: LocalClock,
    profiles: Profiles = NO_PROFILES,
    reports: Reports = NO_REPORTS,
) -> Speeds:
    rows, areas = np.zeros((len(graph.tail), 2), np.int32), profiles.areas
    rows[profiles.segments, PROFILE] = np.arange(1, len(profiles.segments) + 1)
    area_of = rows_in(areas.numbers, area_numbers(graph)) if len(areas.numbers) else np.zeros(0)
    tables = profiles.week, profiles.curves, np.zeros((0, 3))
    usual = Speeds(rows, *tables, area_of.astype(np.int32), areas.week, areas.curves)
    return with_reports(graph, usual, clock, reports, Congestion()) if len(reports.codes) else usual


def with_reports(
    graph: Graph, usual: Speeds, clock: LocalClock, reports: Reports, congestion: Congestion
) -> Speeds:
    rows, live = usual.rows.copy(), np.zeros((len(reports.segments), 3))
    rows[reports.segments, LIVE] = np.arange(1, len(reports.segments) + 1)
    live[:, LIVE_MINUTE] = reports.times // 60
    live[:, LIVE_MPS] = speeds_of(reports.codes, graph.speed[reports.segments], congestion)
    speeds = usual._replace(rows=rows, live=live)
    _find_anomalies(graph.speed, speeds, clock, reports.segments)
    return speeds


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


def fastest_speeds(
    graph: Graph, speeds: Speeds, clock: LocalClock, start: float, end: float
) -> Array:
    """Each segment's highest speed between two times."""
    fastest = graph.speed.astype(np.float64)
    if end - start > DAY_S:
        top = np.where(speeds.curves.all(axis=1), 0, 1 << 8) | speeds.curves.max(axis=1, initial=0)
        area_top = FACTORS[speeds.area_curves.max(axis=1)[speeds.area_week].max(axis=1)]
        _raise_to_weekly_top(speeds, top, area_top, fastest)
    else:
        _find_fastest(speeds, clock, float(start), float(end), fastest)
    return fastest


def speeds_at(graph: Graph, speeds: Speeds, clock: LocalClock, time: float) -> Array:
    return fastest_speeds(graph, speeds, clock, time, time)


@inlined
def is_closed(speeds: Speeds, segment: int, departure: float) -> bool:
    """Nobody knows when a road will open again, so a closure holds for the whole of a trip."""
    row = speeds.rows[segment, LIVE] - 1
    if row < 0 or speeds.live[row, LIVE_MPS] > 0:
        return False
    return departure < speeds.live[row, LIVE_MINUTE] * 60 + FADE_S


@inlined
def _usual_speed(
    speeds: Speeds, clock: LocalClock, segment: int, free: float, time: float
) -> float:
    """From the road's own profile, or else its area's, or else the map."""
    row, second = speeds.rows[segment, PROFILE] - 1, week_second(clock, time)
    weekday, slot = second // DAY_S, second % DAY_S // SLOT_S
    code = speeds.curves[speeds.week[row, weekday], slot] if row >= 0 else 0
    if code:
        return CODE_MPS[code]
    area = _area(speeds, segment)
    if area >= 0:
        return free * FACTORS[speeds.area_curves[speeds.area_week[area, weekday], slot]]
    return free


@inlined
def _area(speeds: Speeds, segment: int) -> int:
    return speeds.area_of[segment >> 1] if len(speeds.area_of) else -1


@inlined
def _has_a_profile(speeds: Speeds, segment: int) -> bool:
    return speeds.rows[segment, PROFILE] > 0 or _area(speeds, segment) >= 0


@inlined
def _speed(
    speeds: Speeds, clock: LocalClock, segment: int, free: float, time: float
) -> tuple[float, float]:
    """The speed at a time, and the length of the period that it holds for."""
    usual = _usual_speed(speeds, clock, segment, free, time)
    row = speeds.rows[segment, LIVE] - 1
    if row >= 0 and speeds.live[row, LIVE_MPS] > 0:
        age = max(int(time / 60) - int(speeds.live[row, LIVE_MINUTE]), 0)
        if age < FADE_MINUTES:
            speed = usual * math.exp(_FADE[age] * speeds.live[row, LIVE_ANOMALY])
            return max(min(speed, max(usual, speeds.live[row, LIVE_MPS])), _SLOWEST_MPS), 60.0
    return usual, float(SLOT_S)


@inlined
def drive_seconds(
    speeds: Speeds, clock: LocalClock, segment: int, free: float, metres: float, start: float
) -> float:
    if speeds.rows[segment, LIVE] == 0 and not _has_a_profile(speeds, segment):
        return metres / free
    time = start
    while True:
        speed, period = _speed(speeds, clock, segment, free, time)
        until = (math.floor(time / period) + 1) * period
        if speed * (until - time) >= metres or time - start > WEEK_S:
            return time - start + metres / speed
        time, metres = until, metres - speed * (until - time)


@kernel
def _find_usual(
    speeds: Speeds, clock: LocalClock, segments: Array, times: Array, mps: Array
) -> None:
    for row in range(len(segments)):
        mps[row] = _usual_speed(speeds, clock, segments[row], mps[row], times[row])


@kernel
def _find_anomalies(free: Array, speeds: Speeds, clock: LocalClock, segments: Array) -> None:
    for row in range(len(segments)):
        segment, live = segments[row], speeds.live[row]
        if live[LIVE_MPS] > 0 and free[segment] > 0:
            usual = _usual_speed(speeds, clock, segment, free[segment], live[LIVE_MINUTE] * 60)
            live[LIVE_ANOMALY] = math.log(live[LIVE_MPS] / usual)


@kernel
def _find_fastest(speeds: Speeds, clock: LocalClock, start: float, end: float, best: Array) -> None:
    """Within a slot a report only fades, so one end of the slot is the fastest."""
    for segment in range(len(best)):
        free, live = best[segment], speeds.rows[segment, LIVE] - 1
        if free == 0 or (live < 0 and not _has_a_profile(speeds, segment)):
            continue
        is_slow = live >= 0 and speeds.live[live, LIVE_ANOMALY] < 0
        best[segment] = 0.0
        first, last = int(start / SLOT_S), int(end / SLOT_S)
        if not _has_a_profile(speeds, segment):  # and so is one end of the whole window
            first, last = (last, last) if is_slow else (first, first)
        for slot in range(first, last + 1):
            time = min((slot + 1.0) * SLOT_S - 1, end) if is_slow else max(slot * SLOT_S, start)
            best[segment] = max(best[segment], _speed(speeds, clock, segment, free, time)[0])


@kernel
def _raise_to_weekly_top(speeds: Speeds, curve_top: Array, area_top: Array, best: Array) -> None:
    """`curve_top` has each curve's highest code, and bit 8 set if it has a gap."""
    for segment in range(len(best)):
        free, row = best[segment], speeds.rows[segment, PROFILE] - 1
        if _area(speeds, segment) >= 0:
            free *= area_top[_area(speeds, segment)]
            best[segment] = free
        if free > 0 and row >= 0:
            best[segment] = _SLOWEST_MPS
            for curve in speeds.week[row]:
                top = curve_top[curve]
                best[segment] = max(best[segment], CODE_MPS[top & 255], free if top >> 8 else 0.0)
        if free > 0 and speeds.rows[segment, LIVE]:
            best[segment] = max(
                best[segment], speeds.live[speeds.rows[segment, LIVE] - 1, LIVE_MPS]
            )
