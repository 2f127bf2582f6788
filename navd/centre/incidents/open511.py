"""Open511's events, as JSON."""

import math
from datetime import UTC, date, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

from navd.centre.incidents import periods
from navd.centre.incidents.periods import Period, instant, on_day, time_of_day
from navd.centre.incidents.records import (
    Kind,
    Record,
    Where,
    compass_of,
    dict_of,
    lines_of,
    list_of,
)

# By subtype, or else by type.
_KINDS: dict[str, Kind] = {
    "ACCIDENT": "accident",
    "TRAFFIC_CONGESTION": "queue",
    "CONSTRUCTION": "roadworks",
    "INCIDENT": "hazard",
    "ROAD_CONDITION": "hazard",
    "SPECIAL_EVENT": "event",
    "WEATHER_CONDITION": "weather",
}
_NO_NAME = ("Other Roads", "None", "")
_CARS = {"ROAD"}  # of the systems that an event may affect, such as pavements and parking


def read_event(event: dict[str, Any], record: Record, now: float) -> None:
    """Raises ValueError with a clause."""
    record.id, record.is_over = str(event.get("id") or record.id), event.get("status") == "ARCHIVED"
    types = (*list_of(event.get("event_subtypes")), event.get("event_type"))
    record.kind = next((_KINDS[name] for name in map(str, types) if name in _KINDS), "other")
    record.text = str(event.get("description") or event.get("headline") or "")
    roads = [dict_of(road) for road in list_of(event.get("roads"))]
    shut = [road for road in roads if _is_closed(road)]
    record.closed, roads = bool(shut), shut or roads
    # The geography is the first road's. Another entry for that road gives its other direction.
    roads = [road for road in roads if road.get("name") == roads[0].get("name")]
    names = {str(road.get("name")) for road in roads}.difference(_NO_NAME)
    words = {str(road.get("direction") or "NONE").upper() for road in roads}
    compass = compass_of(*words) if len(words) == 1 else None
    record.places = [
        Where(line, tuple(names), compass=compass, is_both_ways=compass is None, is_ordered=False)
        for line in lines_of(event.get("geography"))
    ]
    _read_schedule(event, record, now)


def _is_closed(road: dict[str, Any]) -> bool:
    systems = map(str, list_of(road.get("impacted_systems")) or _CARS)
    return str(road.get("state")).upper() == "CLOSED" and not _CARS.isdisjoint(systems)


def _read_schedule(event: dict[str, Any], record: Record, now: float) -> None:
    schedule, named = dict_of(event.get("schedule")), event.get("timezone")
    try:
        stated = ZoneInfo(str(named)) if named else None
    except (LookupError, ValueError, OSError):
        raise ValueError(f"{str(named)[:40]!r} is not a time zone") from None
    bounds, found = list[Period](), list[Period]()
    for interval in list_of(schedule.get("intervals")):
        # With no zone named, publishers give intervals in UTC, but daily hours in local time.
        start, _, end = str(interval).partition("/")
        bounds.append(
            (instant(start, lambda: stated or UTC), instant(end, lambda: stated or UTC, True))
        )
        found.append(bounds[-1])
    if weekly := list_of(schedule.get("recurring_schedules") or event.get("schedules")):
        zone = stated or periods.zone_at(record.places[0].line[0] if record.places else None)
        for rule in map(dict_of, weekly):
            bounds.append(_bounds_of(rule, zone))
            found += _periods_of(rule, bounds[-1], zone, now)
        for exception in list_of(schedule.get("exceptions")):
            found = _with_exception(found, str(exception), zone)
    if bounds:
        record.start, record.end = min(start for start, _ in bounds), max(end for _, end in bounds)
        record.periods = periods.clipped(found, (-math.inf, math.inf))


def _hours_of(rule: dict[str, Any]) -> periods.Hours:
    start, end = (
        rule.get(f"daily_{side}_time") or rule.get(f"{side}_time") for side in ("start", "end")
    )
    return time_of_day(str(start or "00:00")), time_of_day(str(end or "00:00"))


def _bounds_of(rule: dict[str, Any], zone: tzinfo) -> Period:
    first, last, (start, end) = rule.get("start_date"), rule.get("end_date"), _hours_of(rule)
    low = on_day(date.fromisoformat(str(first)[:10]), (start, end), zone)[0] if first else -math.inf
    return low, on_day(date.fromisoformat(str(last)[:10]), (start, end), zone)[
        1
    ] if last else math.inf


def _periods_of(rule: dict[str, Any], bounds: Period, zone: tzinfo, now: float) -> list[Period]:
    days = {int(day) for day in list_of(rule.get("days"))} or set(range(1, 8))
    return periods.recurring(
        bounds, [_hours_of(rule)], lambda day: day.isoweekday() in days, zone, now
    )


def _with_exception(found: list[Period], exception: str, zone: tzinfo) -> list[Period]:
    """A date alone has no period. One with hours, such as `2027-03-02 09:00-11:00`, has those."""
    text, *spans = exception.split()
    day = date.fromisoformat(text)
    midnight, next_midnight = on_day(day, periods.WHOLE_DAY, zone)
    hours = ((time_of_day(span[:5]), time_of_day(span[6:])) for span in spans)
    long = [(start, end) for start, end in found if end - start > next_midnight - midnight]
    kept = [one for one in found if one not in long and not midnight <= one[0] < next_midnight]
    cut = periods.without(long, [(midnight, next_midnight)])
    return [*kept, *cut, *(on_day(day, span, zone) for span in hours)]
