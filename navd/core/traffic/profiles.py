"""Weekly speed profiles, and how days of observations make them.

A slot's speed is an outlier-resistant mean of the speeds seen in and around it, in log space.
Like days (Monday to Friday; Saturday and Sunday) make a shared value, and a weekday departs from
it as far as its own evidence allows. Weekends have few days, so they lean a little on weekdays.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from navd.core.traffic.codes import FASTEST_CODE, NO_EVIDENCE
from navd.core.traffic.week import SLOTS_PER_DAY, weekday_of
from navd.support.jit import Array, inlined, kernel

KEPT_DAYS = 56
_HALF_LIFE_DAYS = 28.0
# Slots: how far a value counts, and how far it is evidence on its own.
_REACH, _EVIDENCE_REACH = 3, 1
_BLUR_SLOTS = 1.8  # with one day seen; more days need less help from neighbouring slots
_BORROWED, _MOST_BORROWED_CODES = 0.5, 10.0  # what a weekend takes from weekdays, over its days + 1
_OUTLIER_CODES = 2.0  # further than this from the mean, a value pulls no harder
_OWN_DAY_DOUBT = (20.0, 1.5)  # on weekdays and at weekends: n days count n³ / (n³ + doubt)
_CLEAR_CODES = (
    16.0  # 40%: a weekday this far from its like days is a habit or an incident, not noise
)
_ROUNDS = 8
_SATURDAY = 5
_SEGMENTS_AT_ONCE = 1024  # bounds the memory that an estimate takes


class Profiles(NamedTuple):
    """Roads often share a day's curve, and like days do, so each distinct one is held once."""

    segments: Array
    week: Array  # for each segment and weekday, a row of `curves`
    evidence: Array  # for each segment, about how many days lie behind a slot
    curves: Array  # speed codes by slot of the day

    def table(self, rows: Array) -> Array:
        """Codes by row, weekday and slot."""
        return self.curves[self.week[rows]]


class Day(NamedTuple):
    segments: Array  # sorted
    codes: Array  # by segment and slot


def profiles_from_table(segments: Array, table: Array, evidence: Array) -> Profiles:
    curves, which = distinct_rows(table.reshape(-1, SLOTS_PER_DAY))
    week = which.astype(np.int32).reshape(-1, 7)
    return Profiles(segments.astype(np.int32), week, evidence.astype(np.uint8), curves)


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """The distinct rows of bytes in order of first use, and each row's number among them."""
    whole = np.ascontiguousarray(rows).view(f"V{rows.shape[1]}").reshape(-1)
    _, first, which = np.unique(whole, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return rows[first[order]], np.argsort(order)[which]


NO_PROFILES = profiles_from_table(
    np.zeros(0), np.zeros((0, 7, SLOTS_PER_DAY), np.uint8), np.zeros(0)
)


def joined(parts: Sequence[Profiles]) -> Profiles:
    """Where two hold the same segment, the later one counts."""
    parts = [part for part in parts if len(part.segments)] or [NO_PROFILES]
    if len(parts) == 1:
        return parts[0]
    starts = np.cumsum([0, *(len(part.curves) for part in parts)]).tolist()
    shifted = (part._replace(week=part.week + at) for part, at in zip(parts, starts, strict=False))
    return Profiles(*map(np.concatenate, zip(*shifted, strict=True)))


def combined(many: Profiles, few: Profiles) -> Profiles:
    """Both sets, averaged by weight of evidence in the slots that both know."""
    _, in_many, in_few = np.intersect1d(many.segments, few.segments, return_indices=True)
    tables = np.stack((many.table(in_many), few.table(in_few))).astype(np.float32)
    evidence = np.stack((many.evidence[in_many], few.evidence[in_few])).astype(np.float32)
    weights = (tables != NO_EVIDENCE) * np.maximum(evidence, 1)[:, :, None, None]
    mean = np.rint((tables * weights).sum(0) / np.maximum(weights.sum(0), 1)).astype(np.uint8)
    both = profiles_from_table(few.segments[in_few], mean, np.minimum(evidence.sum(0), 255))
    return joined([many, few, both])


def with_observations(day: Day | None, segments: Array, slots: Array, codes: Array) -> Day:
    """Observations of one slot are averaged, and replace what it held: loading twice is safe."""
    held = day.segments if day else segments[:0]
    merged = np.union1d(held, segments).astype(np.int32)
    table = np.zeros((len(merged), SLOTS_PER_DAY), np.uint8)
    if day:
        table[np.searchsorted(merged, held)] = day.codes
    cell = np.searchsorted(merged, segments) * SLOTS_PER_DAY + slots
    cells, which = np.unique(cell, return_inverse=True)
    table.reshape(-1)[cells] = np.rint(np.bincount(which, codes) / np.bincount(which))
    return Day(merged, table)


def estimate_profiles(days: Mapping[int, Day]) -> Profiles:
    """From the observations of each local day, counted from 1970."""
    if not days:
        return NO_PROFILES
    segments = np.unique(np.concatenate([day.segments for day in days.values()]))
    runs = np.array_split(segments, len(segments) // _SEGMENTS_AT_ONCE + 1)
    profiles = joined([_profiles_of(run, days) for run in runs])
    curves, which = distinct_rows(profiles.curves)
    return profiles._replace(week=which[profiles.week].astype(np.int32), curves=curves)


def _profiles_of(segments: Array, days: Mapping[int, Day]) -> Profiles:
    seen = np.zeros((len(segments), len(days), SLOTS_PER_DAY), np.uint8)
    for column, day in enumerate(days.values()):
        own = slice(*np.searchsorted(day.segments, (segments[0], segments[-1] + 1)))
        seen[np.searchsorted(segments, day.segments[own]), column] = day.codes[own]
    distinct, which = distinct_rows(seen.reshape(len(segments), len(days) * SLOTS_PER_DAY))
    seen = distinct.reshape(-1, len(days), SLOTS_PER_DAY)

    weekdays = np.array([weekday_of(day) for day in days])
    recency = 0.5 ** np.minimum((max(days) - np.array(list(days))) / _HALF_LIFE_DAYS, 8)
    table = np.zeros((len(seen), 7, SLOTS_PER_DAY), np.uint8)
    room = np.empty((len(days) * (2 * _REACH + 1), 2))
    _estimate(seen, weekdays, recency, room, table)
    evidence = np.minimum(np.count_nonzero(seen, axis=1).max(axis=1, initial=0), 255)
    profiles = profiles_from_table(segments, table, evidence[which])
    return profiles._replace(week=profiles.week[which])


@kernel
def _estimate(seen: Array, weekdays: Array, recency: Array, room: Array, table: Array) -> None:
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
                    own, count, _ = _typical(seen[row], weekdays, recency, day, day + 1, slot, room)
                    if count:
                        trust = count**3 / (count**3 + _OWN_DAY_DOUBT[weekend])
                        if abs(own - shared) > _CLEAR_CODES:
                            agreeing = _days_beyond(seen[row], weekdays, day, slot, shared, own)
                            trust = (
                                1.0
                                if agreeing > max(count // 2, 1)
                                else 0.0
                                if agreeing and count > 1
                                else trust
                            )
                        code = round(shared + trust * (own - shared) + pull)
                        table[row, day, slot] = min(max(code, 1), FASTEST_CODE)
                    elif days & (days - 1):  # one weekday alone says nothing of the others
                        table[row, day, slot] = round(shared)


@inlined
def _typical(
    seen: Array, weekdays: Array, recency: Array, low: int, high: int, slot: int, room: Array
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
    seen: Array, weekdays: Array, weekday: int, slot: int, shared: float, own: float
) -> int:
    """How many days of one weekday depart clearly from the shared value, on the side of its own."""
    count = 0
    for day in range(len(weekdays)):
        if weekdays[day] == weekday and seen[day, slot] != NO_EVIDENCE:
            count += (seen[day, slot] - shared) * np.sign(own - shared) > _CLEAR_CODES / 2
    return count


@inlined
def _has_evidence(codes: Array) -> bool:
    total = 0
    for code in codes:
        total += code
    return total > 0


@inlined
def _huber_mean(values: Array) -> float:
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
