"""The API of Germany's Autobahn GmbH. Its times are only in German prose."""

import math
import re
from datetime import date, datetime, time
from typing import Any
from zoneinfo import ZoneInfo

from navd.centre.incidents import periods
from navd.centre.incidents.periods import Period, instant, on_day, time_of_day
from navd.centre.incidents.records import (
    QUEUE_SHARES,
    Kind,
    Line,
    Record,
    Where,
    dict_of,
    lines_of,
    list_of,
    number_or_none,
    point_at,
)

LISTS = ("closure", "roadworks", "warning")  # that each road has
_ZONE = ZoneInfo("Europe/Berlin")
_KINDS: dict[str, Kind] = {
    "CLOSURE": "closure",
    "CLOSURE_ENTRY_EXIT": "closure",
    "ROADWORKS": "roadworks",
    "SHORT_TERM_ROADWORKS": "roadworks",
    "WARNING": "hazard",
    "WEIGHT_LIMIT_35": "restriction",
}
_WEEKDAYS = ("Montag", "Dienstag", "Mittwoch", "Donnerstag", "Freitag", "Samstag", "Sonntag")
_DATE, _TIME = re.compile(r"\b\d\d?\.\d\d?\.(?:\d\d){1,2}\b"), re.compile(r"\b\d\d?:\d\d\b")
_LIMIT = re.compile(r"Max\. (\d+) km/h")
_PREAMBLE = re.compile(r"Zeitraum|\(Ende|Die Baustelle|Beginn:|Ende:|Jeden |\d\d?\.\d\d?\.\d\d")


def read_item(item: dict[str, Any], listed_as: str, record: Record, now: float) -> None:
    """Raises ValueError with a clause."""
    display = str(item.get("display_type") or listed_as).upper()
    prose = [str(line).strip() for line in list_of(item.get("description"))]
    record.id, record.kind = str(item.get("identifier") or record.id), _KINDS.get(display, "other")
    record.closed = record.kind == "closure" or str(item.get("isBlocked")).lower() == "true"
    told = [line for line in prose if line and not _PREAMBLE.match(line)]
    record.text = "\n".join(told) or str(item.get("title") or "")
    if queue := str(item.get("abnormalTrafficType") or "").partition("_")[0].lower():
        record.kind, record.speed_share = "queue", QUEUE_SHARES.get(queue)
    record.delay_s = 60 * (number_or_none(item.get("delayTimeValue")) or 0) or None
    record.kmh = number_or_none(next(iter(_LIMIT.findall(record.text)), None))
    # A list holds other roads' records too, and a title may name another than its text does.
    titles = (str(item.get("title")), *told[:1])
    roads = tuple(found[0] for title in titles if (found := re.match(r"A ?\d+", title)))
    record.places = [
        Where(line, roads, carriageway="ramp" if display == "CLOSURE_ENTRY_EXIT" else None)
        for line in lines_of(item.get("geometry")) or _ends_of(item)
    ]
    start = instant(item.get("startTimestamp"), lambda: _ZONE)
    record.start, record.periods = start, _periods_in(prose, start, now)
    if record.periods:
        record.start, record.end = record.periods[0][0], record.periods[-1][1]
    elif (
        record.periods is None and start == -math.inf and str(item.get("future")).lower() == "true"
    ):
        raise ValueError("it is still to come, and does not say when")


def _ends_of(item: dict[str, Any]) -> list[Line]:
    extent, point = str(item.get("extent")).split(","), dict_of(item.get("coordinate"))
    if len(extent) == 4:
        return [list(dict.fromkeys((point_at(*extent[:2]), point_at(*extent[2:]))))]
    return [[point_at(point.get("lat"), point.get("long"))]] if point else []


def _periods_in(prose: list[str], start: float, now: float) -> list[Period] | None:
    """None if the prose gives no times. They stand in its first paragraph."""
    found, spared, is_sparing = list[Period](), list[Period](), False
    end, has_bounds = math.inf, False
    for line in prose[: prose.index("")] if "" in prose else prose:
        days = [_day(text) for text in _DATE.findall(line)]
        hours = [time_of_day(text) for text in _TIME.findall(line)]
        is_sparing |= "gilt nicht" in line
        if not days or line.startswith("("):  # the end of the whole project is in brackets
            continue
        if line.startswith(("Beginn", "Ende")):
            moment = _at(days[0], hours[0] if hours else time(0))
            start, end = (moment, end) if line.startswith("Beginn") else (start, moment)
            has_bounds = True
        elif _PREAMBLE.match(line):
            (spared if is_sparing else found).extend(_periods_of(line, days, hours, now))
    if not (found or has_bounds):
        return None
    whole = (start, end) if has_bounds else (-math.inf, math.inf)
    return periods.without(periods.clipped(found or [whole], whole), spared)


def _periods_of(line: str, days: list[date], hours: list[time], now: float) -> list[Period]:
    daily = (hours[0], hours[-1]) if hours else periods.WHOLE_DAY
    if line.startswith("Jeden"):
        weekdays = {at for at, name in enumerate(_WEEKDAYS) if name in line} or set(range(7))
        within = on_day(days[0], daily, _ZONE)[0], on_day(days[-1], daily, _ZONE)[1]
        return periods.recurring(within, [daily], lambda day: day.weekday() in weekdays, _ZONE, now)
    if len(days) == 2 and len(hours) == 2:
        return [(_at(days[0], hours[0]), _at(days[1], hours[1]))]
    return [on_day(day, daily, _ZONE) for day in days]


def _day(text: str) -> date:
    day, month, year = map(int, text.split("."))
    return date(year if year > 99 else 2000 + year, month, day)


def _at(day: date, clock: time) -> float:
    return datetime.combine(day, clock, _ZONE).timestamp()
