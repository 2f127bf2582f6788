"""How days of stated speeds make each road's weekly profile.

First comes the typical speed: an outlier-resistant mean of those seen in and around a slot. Like
days (Monday to Friday; Saturday and Sunday) make a shared value, and a weekday departs from it as
far as its own evidence allows. Weekends have few days, so they lean a little on weekdays.
A trip meets the long waits too, so the typical speed is then scaled until the times add up.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from navd.core.traffic.codes import CODE_MPS, FASTEST_CODE, LOG_STEP, NO_EVIDENCE, code_of
from navd.core.traffic.profiles import (
    NO_PROFILES,
    Profiles,
    compacted,
    distinct_rows,
    joined,
    profiles_from_table,
)
from navd.core.traffic.week import SLOTS_PER_DAY, weekday_of
from navd.support.jit import Array, Float64Array, Int64Array, UInt8Array, inlined, kernel

KEPT_DAYS = 56
_HALF_LIFE_DAYS = 28.0
# Slots: how far a value counts, and how far it is evidence on its own.
_REACH, _EVIDENCE_REACH = 4, 1
_BLUR_SLOTS = 2.3  # with one day seen; more days need less help from neighbouring slots
_BORROWED, _MOST_BORROWED_CODES = 0.5, 10.0  # what a weekend takes from weekdays, over its days + 1
_OUTLIER_CODES = 2.0  # further than this from the mean, a value pulls no harder
_WEEKDAY_PRIOR = (40.0, 1.5)  # on weekdays and at weekends: n days count n³ / (n³ + doubt)
_CLEAR_CODES = 16.0  # 40%: a weekday this far from its like days is a habit or an incident
_CHANCE_CODES = 7.0  # a few incidents put the mean time this far from the typical one
_ROUNDS = 8
_SATURDAY = 5
_SEGMENTS_AT_ONCE = 1024  # bounds the memory that an estimate takes


class Day(NamedTuple):
    segments: Array  # sorted
    codes: Array  # by segment and slot


def with_observations(day: Day | None, segments: Array, slots: Array, codes: Array) -> Day:
    """The times of one slot are averaged, and replace what it held, so loading twice is safe."""
    held = day.segments if day else segments[:0]
    merged = np.union1d(held, segments).astype(np.int32)
    table = np.zeros((len(merged), SLOTS_PER_DAY), np.uint8)
    if day:
        table[np.searchsorted(merged, held)] = day.codes
    cell = np.searchsorted(merged, segments) * SLOTS_PER_DAY + slots
    cells, which = np.unique(cell, return_inverse=True)
    table.reshape(-1)[cells] = code_of(np.bincount(which) / np.bincount(which, 1 / CODE_MPS[codes]))
    return Day(merged, table)


def estimate_profiles(days: Mapping[int, Day]) -> Profiles:
    """From the observations of each local day, counted from 1970."""
    if not days:
        return NO_PROFILES
    segments = np.unique(np.concatenate([day.segments for day in days.values()]))
    runs = np.array_split(segments, len(segments) // _SEGMENTS_AT_ONCE + 1)
    return compacted(joined([_profiles_of(run, days) for run in runs]))


def recency_of(days: Array) -> Array:
    return 0.5 ** np.minimum((days.max() - days) / _HALF_LIFE_DAYS, 8)


def _profiles_of(segments: Array, days: Mapping[int, Day]) -> Profiles:
    seen = np.zeros((len(segments), len(days), SLOTS_PER_DAY), np.uint8)
    for column, day in enumerate(days.values()):
        span = slice(*np.searchsorted(day.segments, (segments[0], segments[-1] + 1)))
        seen[np.searchsorted(segments, day.segments[span]), column] = day.codes[span]
    distinct, which = distinct_rows(seen.reshape(len(segments), len(days) * SLOTS_PER_DAY))
    seen = distinct.reshape(-1, len(days), SLOTS_PER_DAY)

    weekdays = np.array([weekday_of(day) for day in days])
    recency = recency_of(np.array(list(days)))
    typical, table = np.zeros((2, len(seen), 7, SLOTS_PER_DAY), np.uint8)
    room = np.empty((len(days) * (2 * _REACH + 1), 2))
    _estimate(seen, weekdays, recency, room, typical)
    _add_the_waits(seen, weekdays, recency, typical, table)
    evidence = np.minimum(np.count_nonzero(seen, axis=1).max(axis=1, initial=0), 255)
    profiles = profiles_from_table(segments, table, evidence[which])
    return profiles._replace(week=profiles.week[which])


@kernel
def _estimate(
    seen: UInt8Array,
    weekdays: Int64Array,
    recency: Float64Array,
    room: Float64Array,
    table: UInt8Array,
) -> None:
    for row in range(len(seen)):
        for slot in range(SLOTS_PER_DAY):
            working = 0.0
            for weekend in range(2):
                low, high = (_SATURDAY, 7) if weekend else (0, _SATURDAY)
                shared, count, days = _typical(seen[row], weekdays, recency, low, high, slot, room)
                if days == 0:
                    continue
                pull = 0.0
                if not weekend:
                    working = shared
                elif working:
                    gap = min(max(working - shared, -_MOST_BORROWED_CODES), _MOST_BORROWED_CODES)
                    pull = gap * _BORROWED / (count + 1)
                for day in range(low, high):
                    day_code, count, _ = _typical(
                        seen[row], weekdays, recency, day, day + 1, slot, room
                    )
                    if count:
                        trust = count**3 / (count**3 + _WEEKDAY_PRIOR[weekend])
                        if abs(day_code - shared) > _CLEAR_CODES:
                            agreeing = _days_beyond(
                                seen[row], weekdays, day, slot, shared, day_code
                            )
                            if agreeing and count > 1:  # a habit, or else an incident
                                trust = 1.0 * (agreeing > count // 2 and agreeing > 1)
                        code = round(shared + trust * (day_code - shared) + pull)
                        table[row, day, slot] = min(max(code, 1), FASTEST_CODE)
                    elif days & (days - 1):  # one weekday alone says nothing of the others
                        table[row, day, slot] = round(shared)


@kernel
def _add_the_waits(
    seen: UInt8Array,
    weekdays: Int64Array,
    recency: Float64Array,
    typical: UInt8Array,
    table: UInt8Array,
) -> None:
    """Over the whole day; or over an hour in which slow days are too many to be incidents."""
    for row in range(len(seen)):
        for weekend in range(2):
            days = (_SATURDAY, 7) if weekend else (0, _SATURDAY)
            history = seen[row], weekdays, recency, typical[row]
            all_day = _codes_slower(*history, days, (0, SLOTS_PER_DAY), False)
            all_day *= min(max(all_day / _CHANCE_CODES - 1, 0), 1)
            for slot in range(SLOTS_PER_DAY):
                hour = max(slot - _REACH, 0), min(slot + _REACH + 1, SLOTS_PER_DAY)
                slower = _codes_slower(*history, days, hour, False)
                if _codes_slower(*history, days, hour, True) < _CLEAR_CODES:
                    slower = all_day
                for weekday in range(*days):
                    code = max(round(typical[row, weekday, slot] - slower), 1)
                    table[row, weekday, slot] = code if typical[row, weekday, slot] else NO_EVIDENCE


@inlined
def _codes_slower(
    seen: UInt8Array,
    weekdays: Int64Array,
    recency: Float64Array,
    typical: UInt8Array,
    days: tuple[int, int],
    slots: tuple[int, int],
    spares_the_worst_day: bool,
) -> float:
    """How far the mean time lies from the typical one, in ranges of weekdays and slots."""
    expected, lost, most_lost = 1e-9, 0.0, 0.0
    for day in range(len(weekdays)):
        before, model = lost, typical[weekdays[day]]
        for slot in range(*slots):
            if days[0] <= weekdays[day] < days[1] and seen[day, slot] and model[slot]:
                expected += recency[day] / CODE_MPS[model[slot]]
                lost += recency[day] * (1 / CODE_MPS[seen[day, slot]] - 1 / CODE_MPS[model[slot]])
        most_lost = max(most_lost, lost - before)
    return math.log1p((lost - most_lost * spares_the_worst_day) / expected) / LOG_STEP


@inlined
def _typical(
    seen: UInt8Array,
    weekdays: Int64Array,
    recency: Float64Array,
    low: int,
    high: int,
    slot: int,
    room: Float64Array,
) -> tuple[float, int, int]:
    """The typical code on a range of weekdays, how many days saw it, and which, as bits."""
    values = count = days = 0
    for day in range(len(weekdays)):
        near = seen[day, max(slot - _EVIDENCE_REACH, 0) : slot + _EVIDENCE_REACH + 1]
        if low <= weekdays[day] < high and _has_evidence(near):
            count, days = count + 1, days | 1 << weekdays[day]
    fall = math.exp(-math.sqrt(count) / (2 * _BLUR_SLOTS**2))  # of a Gaussian, one slot away
    for day in range(len(weekdays) if count else 0):
        for other in range(max(slot - _REACH, 0), min(slot + _REACH + 1, SLOTS_PER_DAY)):
            if low <= weekdays[day] < high and seen[day, other] != NO_EVIDENCE:
                room[values, 0] = seen[day, other]
                room[values, 1] = recency[day] * fall ** ((other - slot) ** 2)
                values += 1
    return _huber_mean(room[:values]) if count else 0.0, count, days


@inlined
def _days_beyond(
    seen: UInt8Array, weekdays: Int64Array, weekday: int, slot: int, shared: float, day_code: float
) -> int:
    """How many days of one weekday depart clearly from the shared value, on the side of its own."""
    count = 0
    for day in range(len(weekdays)):
        if weekdays[day] == weekday and seen[day, slot] != NO_EVIDENCE:
            count += (seen[day, slot] - shared) * np.sign(day_code - shared) > _CLEAR_CODES / 2
    return count


@inlined
def _has_evidence(codes: UInt8Array) -> bool:
    total = 0
    for code in codes:
        total += code
    return total > 0


@inlined
def _huber_mean(values: Float64Array) -> float:
    mean = 0.0
    for attempt in range(_ROUNDS):
        total = weights = 0.0
        for at in range(len(values)):
            doubt = max(abs(values[at, 0] - mean), _OUTLIER_CODES) if attempt else 1.0
            total += values[at, 0] * values[at, 1] / doubt
            weights += values[at, 1] / doubt
        mean, before = total / weights, mean
        if abs(mean - before) < 0.1:
            break
    return mean
