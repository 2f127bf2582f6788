"""The local time of week, which profiles and timed restrictions follow."""

import functools
from datetime import datetime
from typing import NamedTuple, TypeVar
from zoneinfo import ZoneInfo

import numpy as np

from navd.core.roads.model import road_of
from navd.core.roads.roadmap import RoadMap
from navd.support.jit import Array, Float64Array, UInt8Array, inlined

T = TypeVar("T", int, Array)

SLOT_S = 900
DAY_S = 86_400
WEEK_S = 7 * DAY_S
SLOTS_PER_DAY = DAY_S // SLOT_S
_EPOCH_WEEKDAY = 3  # 1970 began on a Thursday
_LONGEST_TRIP_DAYS = 7


class LocalClock(NamedTuple):
    """Offsets from UTC around one trip, which may cross a change to or from daylight saving."""

    offsets: (
        Float64Array  # by locale: the offset in seconds, when that changes, and the offset after
    )
    road_locale: UInt8Array  # the map's


def local_clock(road_map: RoadMap, time: float) -> LocalClock:
    return LocalClock(_offsets_of_day(road_map.zones, int(time // DAY_S)), road_map.road_locale)


@functools.lru_cache(maxsize=64)
def _offsets_of_day(zones: tuple[ZoneInfo, ...], day: int) -> Array:
    rows = []
    for zone in zones:
        early, late = day * DAY_S, (day + 1 + _LONGEST_TRIP_DAYS) * DAY_S
        before, after = _offset_s(zone, early), _offset_s(zone, late)
        while before != after and late - early > 1:
            middle = (early + late) // 2
            early, late = (middle, late) if _offset_s(zone, middle) == before else (early, middle)
        rows.append((before, late, after))
    return np.array(rows, np.float64)


def _offset_s(zone: ZoneInfo, time: float) -> float:
    offset = datetime.fromtimestamp(time, zone).utcoffset()
    return offset.total_seconds() if offset else 0.0


@inlined
def week_second(clock: LocalClock, segment: int, time: float) -> int:
    """Seconds since Monday began, where a segment lies."""
    locale = clock.road_locale[road_of(segment)] if len(clock.road_locale) else 0
    offset = clock.offsets[locale, 0 if time < clock.offsets[locale, 1] else 2]
    return int(time + offset + _EPOCH_WEEKDAY * DAY_S) % WEEK_S


def local_slots(road_map: RoadMap, segments: Array, times: Array) -> tuple[Array, Array]:
    """Each time's day at its segment, counted from 1970, and its slot in that day."""
    slots, which = np.unique((times // SLOT_S).astype(np.int64), return_inverse=True)
    offsets = [
        [_offset_s(zone, slot * SLOT_S) // SLOT_S for slot in slots.tolist()]
        for zone in road_map.zones
    ]
    locales = road_map.road_locale[road_of(segments)] if len(road_map.road_locale) else 0
    return np.divmod((slots + np.array(offsets, int))[locales, which], SLOTS_PER_DAY)


def weekday_of(day: T) -> T:
    return (day + _EPOCH_WEEKDAY) % 7
