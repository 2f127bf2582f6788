"""The fastest that each road can be: in the whole week, and in windows of time."""

import math
from typing import NamedTuple

import numpy as np

from navd.core.traffic.areas import FACTORS
from navd.core.traffic.codes import CODE_MPS, NO_EVIDENCE
from navd.core.traffic.speeds import (
    LIVE,
    LIVE_ANOMALY,
    LIVE_MPS,
    PROFILE,
    SLOWEST_MPS,
    Speeds,
    area_row,
    has_a_profile,
    speed_at,
)
from navd.core.traffic.week import SLOT_S, LocalClock
from navd.support.jit import (
    Array,
    BoolArray,
    Float32Array,
    Float64Array,
    Int32Array,
    inlined,
    kernel,
)


class Tops(NamedTuple):
    """The highest that profiles reach in a week."""

    own_mps: Float64Array  # by row of `week`
    has_gap: BoolArray  # and whether its area stands in at some time
    area_factor: Float64Array


class Windows(NamedTuple):
    """Spans of time that start together."""

    start: float
    ends: Float64Array  # ascending


def tops_of(speeds: Speeds) -> Tops:
    curves, week = speeds.curves, speeds.week
    own = CODE_MPS[curves.max(axis=1)[week].max(axis=1)].astype(np.float64)
    by_area = FACTORS[speeds.area_curves.max(axis=1)[speeds.area_week].max(axis=1)]
    return Tops(own, curves.min(axis=1)[week].min(axis=1) == NO_EVIDENCE, by_area)


def fast_reports(free: Array, speeds: Speeds, tops: Tops) -> dict[int, float]:
    """The segments that are reported faster than their profiles ever are, with those speeds."""
    usual = np.empty(len(speeds.reported))
    _find_usual_tops(free, speeds, tops, speeds.reported, usual)
    reported = speeds.live[speeds.rows[speeds.reported, LIVE] - 1, LIVE_MPS]
    is_fast = reported > usual
    return dict(zip(speeds.reported[is_fast].tolist(), reported[is_fast].tolist(), strict=True))


@kernel
def _find_usual_tops(
    free: Float32Array, speeds: Speeds, tops: Tops, segments: Int32Array, mps: Float64Array
) -> None:
    for row in range(len(segments)):
        mps[row] = _usual_top(speeds, tops, segments[row], free[segments[row]])


@inlined
def _usual_top(speeds: Speeds, tops: Tops, segment: int, free: float) -> float:
    row, area = speeds.rows[segment, PROFILE] - 1, area_row(speeds, segment)
    top = free * tops.area_factor[area] if area >= 0 else free
    if row >= 0:
        top = max(tops.own_mps[row], top if tops.has_gap[row] else 0.0)
    return max(top, SLOWEST_MPS)


@inlined
def weekly_top(speeds: Speeds, tops: Tops, segment: int, free: float) -> float:
    top, live = _usual_top(speeds, tops, segment, free), speeds.rows[segment, LIVE] - 1
    return max(top, speeds.live[live, LIVE_MPS]) if live >= 0 else top


@inlined
def find_fastest(
    speeds: Speeds,
    clock: LocalClock,
    windows: Windows,
    segment: int,
    free: float,
    best: Float64Array,
) -> None:
    """Fill `best` with a segment's highest speed in each window.

    Within a slot a report only fades, so one end of the slot is the fastest.
    """
    live = speeds.rows[segment, LIVE] - 1
    is_steady = live < 0 and not has_a_profile(speeds, segment)
    is_slow = live >= 0 and speeds.live[live, LIVE_ANOMALY] < 0
    fastest, time = free if is_steady else 0.0, windows.start
    for window in range(len(best)):
        end = windows.ends[window]
        while time < end and not is_steady:
            until = (math.floor(time / SLOT_S) + 1.0) * SLOT_S
            until = min(until, end) if is_slow else until
            speed, _ = speed_at(speeds, clock, segment, free, until - 1 if is_slow else time)
            fastest, time = max(fastest, speed), until
        best[window] = fastest
