"""The local time of week, which profiles and timed restrictions follow."""

import functools
from datetime import datetime
from typing import NamedTuple, TypeVar
from zoneinfo import ZoneInfo

import numpy as np

from navd.support.jit import Array, inlined

T = TypeVar("T", int, Array)

SLOT_S = 900
DAY_S = 86_400
WEEK_S = 7 * DAY_S
SLOTS_PER_DAY = DAY_S // SLOT_S
_EPOCH_WEEKDAY = 3  # 1970 began on a Thursday
_LONGEST_TRIP_DAYS = 7


class LocalClock(NamedTuple):
    """Offsets from UTC around one trip, which may cross a change to or from daylight saving."""

    offset_s: float
    change_at: float
    offset_after_s: float


def local_clock(zone: ZoneInfo, time: float) -> LocalClock:
    return _clock_of_day(zone, int(time // DAY_S))


@functools.lru_cache(maxsize=64)
def _clock_of_day(zone: ZoneInfo, day: int) -> LocalClock:
    early, late = day * DAY_S, (day + 1 + _LONGEST_TRIP_DAYS) * DAY_S
    before, after = _offset_s(zone, early), _offset_s(zone, late)
    while before != after and late - early > 1:
        middle = (early + late) // 2
        early, late = (middle, late) if _offset_s(zone, middle) == before else (early, middle)
    return LocalClock(before, float(late), after)


def _offset_s(zone: ZoneInfo, time: float) -> float:
    offset = datetime.fromtimestamp(time, zone).utcoffset()
    return offset.total_seconds() if offset else 0.0


@inlined
def week_second(clock: LocalClock, time: float) -> int:
    """Seconds since Monday began."""
    offset = clock.offset_s if time < clock.change_at else clock.offset_after_s
    return int(time + offset + _EPOCH_WEEKDAY * DAY_S) % WEEK_S


def local_slots(zone: ZoneInfo, times: Array) -> tuple[Array, Array]:
    """Each time's local day, counted from 1970, and its slot in that day."""
    slots, which = np.unique((times // SLOT_S).astype(np.int64), return_inverse=True)
    offsets = np.array([_offset_s(zone, slot * SLOT_S) // SLOT_S for slot in slots.tolist()], int)
    return np.divmod((slots + offsets)[which], SLOTS_PER_DAY)


def weekday_of(day: T) -> T:
    return (day + _EPOCH_WEEKDAY) % 7
