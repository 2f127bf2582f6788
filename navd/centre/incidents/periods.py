"""The periods in which an incident holds, in seconds since 1970."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from zoneinfo import ZoneInfo

from navd.core.traffic.week import DAY_S
from navd.support.times import parse_time

Period = tuple[float, float]
Hours = tuple[time, time]  # an end that is no later than the start is on the next day
WHOLE_DAY = time(0), time(0)
_DAYS_AHEAD = 400  # for which a recurring schedule is written out
_DAYS_IN_A_STEP = 28  # what is written out changes only this often, so that cars seldom fetch it
_NEVER = re.compile(r"(?:2[2-9]\d\d|[3-9]\d{3})-")  # years that publishers give for no end
_ALWAYS = re.compile(r"(?:0\d{3}|1[0-8]\d\d|19[0-6]\d|1970)-")


def instant(text: object, zone: Callable[[], tzinfo], is_end: bool = False) -> float:
    """Infinite if there is none. A date alone means that whole day. Raises ValueError."""
    plain = str(text or "").strip()
    if not plain or _NEVER.match(plain) or _ALWAYS.match(plain):
        return math.inf if is_end or _NEVER.match(plain) else -math.inf
    if re.fullmatch(r"\d{4}-\d\d-\d\d", plain):
        day = date.fromisoformat(plain) + timedelta(is_end)
        return datetime.combine(day, time(0), zone()).timestamp()
    has_offset = re.search(r":\d\d(?:[.,]\d+)? ?(?:[Zz]|[-+]\d\d:?\d\d)$", plain)
    return parse_time(plain, UTC if has_offset else zone())


def time_of_day(text: str) -> time:
    """Raises ValueError with a clause."""
    try:
        return time.fromisoformat(re.sub(r"^(\d):", r"0\1:", re.sub("^24", "00", text.strip())))
    except ValueError:
        raise ValueError(f"{text[:40]!r} is not a time of day") from None


def on_day(day: date, hours: Hours, zone: tzinfo) -> Period:
    last = day + timedelta(hours[1] <= hours[0])
    start, end = datetime.combine(day, hours[0], zone), datetime.combine(last, hours[1], zone)
    return start.timestamp(), end.timestamp()


def recurring(
    within: Period,
    hours: Sequence[Hours],
    is_on: Callable[[date], bool],
    zone: tzinfo,
    now: float,
) -> list[Period]:
    """From about now on. Hours follow the zone's clock, unless they have an offset that is not
    the zone's: publishers write one offset for the whole year.
    """
    step_s = _DAYS_IN_A_STEP * DAY_S
    first = max(within[0], min(now, within[1]) // step_s * step_s - step_s)
    if first == math.inf:
        return []
    first_day, periods = datetime.fromtimestamp(first, zone).date(), []
    seasons = {datetime(first_day.year, month, 1, tzinfo=zone).utcoffset() for month in (1, 7)}

    def at(day: date, clock: time) -> float:
        is_local = clock.tzinfo is None or (clock.utcoffset() in seasons and clock.tzinfo != UTC)
        return datetime.combine(day, clock, zone if is_local else clock.tzinfo).timestamp()

    days = min(_DAYS_AHEAD + 2 * _DAYS_IN_A_STEP, (within[1] - first) / DAY_S + 2)
    for day in filter(is_on, (first_day + timedelta(n) for n in range(-1, int(days)))):
        for start, end in hours or [WHOLE_DAY]:
            is_overnight = at(day, end) <= at(day, start)
            periods.append((at(day, start), at(day + timedelta(is_overnight), end)))
    return clipped(periods, within)


def clipped(periods: Iterable[Period], within: Period) -> list[Period]:
    """In order, with those that touch made one. An end at 23:59 touches the next day."""
    joined: list[Period] = []
    for start, end in sorted((max(a, within[0]), min(b, within[1])) for a, b in periods):
        if joined and start <= joined[-1][1] + 60 and start < end:
            joined[-1] = joined[-1][0], max(end, joined[-1][1])
        elif start < end:
            joined.append((start, end))
    return joined


def without(periods: list[Period], exceptions: Iterable[Period]) -> list[Period]:
    for low, high in exceptions:
        parts = (((a, min(b, low)), (max(a, high), b)) for a, b in periods)
        periods = [(start, end) for pair in parts for start, end in pair if start < end]
    return periods


def zone_at(point: tuple[float, float] | None) -> tzinfo:
    """For times that a publisher gives as local. With no point it is UTC."""
    if point is None:
        return UTC
    import tzfpy  # it takes tens of megabytes, and most feeds never need it

    return ZoneInfo(tzfpy.get_tz(point[1], point[0]) or "UTC")
