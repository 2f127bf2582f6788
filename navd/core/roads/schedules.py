"""When timed rules hold.

A *condition* is one or more opening_hours expressions that must all hold. A *program* is a list of
conditions, each of which turns its rule on or off, the later over the earlier. A *schedule* holds
whenever any of its programs does. A condition that depends on the date ends with its locality.
Kernels see a schedule as a bit for each minute of one week.
"""

import functools
import re
from datetime import date, datetime, time, timedelta
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import msgspec
import numpy as np

from navd.core.roads.model import MINUTES_PER_WEEK
from navd.support.errors import DamagedError
from navd.support.jit import Array

Program = tuple[tuple[str, bool], ...]
Schedule = tuple[Program, ...]

AND = " AND "
_AT = " AT "
NEVER: Schedule = ()
ALWAYS: Schedule = ((("", True),),)
ANY_MONDAY = date(2024, 1, 1)

_WHOLE_WEEK = (1 << MINUTES_PER_WEEK) - 1
_WEEKLY = re.compile(r"(?:Mo|Tu|We|Th|Fr|Sa|Su|AND|off|closed|open|\d\d?:\d\d|24/7|[-,; ])*")
_SUN = re.compile("sun(?:rise|set)|dawn|dusk")
_SEASONS = {  # north and south of the equator
    "winter": ("Nov-Apr", "May-Oct"),
    "summer": ("May-Oct", "Nov-Apr"),
}


class Locality(NamedTuple):
    """What holidays, seasons and the sun depend on."""

    zone: ZoneInfo
    country: str | None
    place: tuple[float, float]


def is_weekly(schedule: Schedule) -> bool:
    return all(_WEEKLY.fullmatch(condition) for program in schedule for condition, _ in program)


def localised(schedule: Schedule, locality: Locality) -> Schedule:
    """Places are rounded, so that neighbours share a schedule. The sun errs by a few minutes."""

    def at_home(condition: str) -> str:
        lat, lon = locality.place
        place = (round(lat), round(lon)) if _SUN.search(condition) else (-1 if lat < 0 else 1, 0)
        where = " ".join(map(str, (locality.zone.key, locality.country or "-", *place)))
        return condition if _WEEKLY.fullmatch(condition) else condition + _AT + where

    return tuple(tuple((at_home(when), is_on) for when, is_on in program) for program in schedule)


def _with_its_locality(condition: str, usual: Locality) -> tuple[str, Locality]:
    """A map of format 2 has one locality for all."""
    expressions, _, where = condition.partition(_AT)
    try:
        zone, country, lat, lon = where.split()
        return expressions, Locality(
            ZoneInfo(zone), country.strip("-") or None, (int(lat), int(lon))
        )
    except (ValueError, KeyError, OSError):
        return expressions, usual


def is_readable(expression: str) -> bool:
    import opening_hours

    return bool(opening_hours.validate(_in_months(expression, 0.0)))


def week_bits(schedule: Schedule, locality: Locality, first_day: date) -> Array:
    """For the seven days from one, each at its own weekday's place."""
    minutes = 0
    for program in schedule:
        bits = 0
        for condition, is_on in program:
            held, (expressions, where) = _WHOLE_WEEK, _with_its_locality(condition, locality)
            for expression in filter(None, expressions.split(AND)):
                held &= _minutes_of(expression, where, first_day)
            bits = bits | held if is_on else bits & ~held
        minutes |= bits
    return np.frombuffer(minutes.to_bytes(MINUTES_PER_WEEK // 8, "little"), np.uint8)


class Calendar:
    """A map's schedules, with those that depend on the date worked out for any week."""

    def __init__(self, weekly: Array, dated: dict[int, str], locality: Locality) -> None:
        """`dated` has JSON for some rows of `weekly`."""
        self._weekly, self._locality = weekly, locality
        try:
            self._dated = {
                row: msgspec.json.decode(text, type=Schedule) for row, text in dated.items()
            }
        except msgspec.DecodeError as error:
            raise DamagedError("one of its timed rules is not valid") from error
        self._from_day = functools.lru_cache(maxsize=4)(self._work_out)

    def week_from(self, when: float) -> Array:
        if not self._dated:
            return self._weekly
        return self._from_day(datetime.fromtimestamp(when, self._locality.zone).date())

    def holds(self, row: int, when: float, zone: ZoneInfo) -> bool:
        local = datetime.fromtimestamp(when, zone)
        minute = _minute_of_week(local)
        return bool(self.week_from(when).item(row, minute >> 3) >> (minute & 7) & 1)

    def _work_out(self, first_day: date) -> Array:
        week = self._weekly.copy()
        for row, schedule in self._dated.items():
            week[row] = week_bits(schedule, self._locality, first_day)
        return week


@functools.lru_cache(maxsize=256)
def _minutes_of(expression: str, locality: Locality, first_day: date) -> int:
    import opening_hours  # 6 MB, which a map with only weekly rules never pays for

    options: dict[str, Any] = {"auto_country": False, "auto_timezone": False}
    if _SUN.search(expression):
        # Without `auto_timezone` the library ignores the place, and has the sun set at 19:00.
        options |= {"coords": locality.place, "timezone": locality.zone, "auto_timezone": True}
    text = _in_months(expression, locality.place[0])
    try:
        try:
            hours = opening_hours.OpeningHours(text, country=locality.country, **options)
        except opening_hours.UnknownCountryError:
            hours = opening_hours.OpeningHours(text, **options)
    except opening_hours.ParserError:
        return _WHOLE_WEEK  # the build read it, so the library has changed
    midnight, minutes = datetime.combine(first_day, time(), options.get("timezone")), 0
    beyond = midnight + timedelta(weeks=1)
    for start, end, state, _ in hours.intervals(midnight, beyond):
        if state != opening_hours.State.CLOSED:
            length = (
                (end or beyond).replace(tzinfo=None) - start.replace(tzinfo=None)
            ) // timedelta(minutes=1)
            minutes |= ((1 << max(length, 0)) - 1) << _minute_of_week(start)
    return (minutes | minutes >> MINUTES_PER_WEEK) & _WHOLE_WEEK


def _minute_of_week(local: datetime) -> int:
    return (local.weekday() * 24 + local.hour) * 60 + local.minute


def _in_months(expression: str, lat: float) -> str:
    for season, months in _SEASONS.items():
        expression = expression.replace(season, months[lat < 0])
    return expression
