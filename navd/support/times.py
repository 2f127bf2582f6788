"""Times as text."""

import contextlib
import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

_YEARS = range(1971, 2200)
_EPOCHS = (3e8, 4.2e9)  # seconds since 1970 that a number may stand for: 1979 to 2103
_SHEET_DAYS, _SHEET_EPOCH = (29_000, 74_000), datetime(1899, 12, 30)  # as spreadsheets count days
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_NUMBER = re.compile(r"\d{5,19}(?:[.,]\d{0,12})?(?:E\+?\d\d?)?", re.ASCII)
_LOOSE = re.compile(
    r"(?:(?:MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*,? )?"
    r"(?P<a>\d{1,4}|[A-Z]{3,9})(?P<mark>[-/. ]) ?(?P<b>\d\d?|[A-Z]{3,9})[-/., ]{1,2}(?P<c>\d{1,4})"
    r"[ T,_]+(?P<hour>\d\d?):(?P<minute>\d\d?)(?::(?P<second>\d\d?)(?P<part>[.,]\d{1,9})?)?"
    r" ?(?P<half>[AP]M)? ?(?P<zone>Z|UTC|GMT)? ?(?P<offset>[-+]\d\d(?::?\d\d)?)?",
    re.ASCII,
)
_YEAR_LAST = re.compile(r"(?<![\d/-])(\d\d?)[-/](\d\d?)[-/](?:\d\d){1,2}(?![\d/-])", re.ASCII)
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(?::\d\d)? ?(?:[AP]M)?", re.ASCII)
_TIME_LIKE = re.compile(
    r"\d{4}([-/.])\d\d?\1\d|\d\d?([-/.])\d\d?\2(?:\d{4}|\d\d[ T])"
    r"|(?:1[2-9]|2[0-2])\d{8}(?:\d{3})?(?:[.,]\d+)?$"
    r"|20\d\d[01]\d[0-3]\d(?:[T _-]\d\d:?\d\d|[0-2]\d[0-5]\d[0-5]\d$)"
    # With the month's name in any language, and perhaps the weekday's before it.
    r"|(?:[^\W\d]{2,12}[.,]* )?"
    r"(?:\d\d?\w{0,2}[-/. ]+[^\W\d]{3,12}|[^\W\d]{3,12}[-/. ]+\d\d?\w{0,2})"
    r"[-/., ]+(?:(?:19|20)\d\d\b|(?:\d\d[ T,]+)?\d\d?:\d\d)"
    r"|(?:19|20)\d\d[-/. ][^\W\d]{3,12}[-/. ]\d|(?:19|20)\d\d年"
)
_OFFSET = re.compile(
    r"(?:UTC|GMT|^|[ (\[_])\s?([-+−])\s?([01]?\d)(?::?([0-5]\d))?(?!\d)", re.IGNORECASE
)
_PLACE_ZONE = re.compile(r"[A-Z][a-z]+(?:/[A-Z][A-Za-z_-]+)+")
_ABBREVIATION = re.compile(
    r"(?<![A-Za-z])(?:(?:[ECMPA]|AK|AE|AC|AW|NZ)[SD]T|[ECMP]T|[CEW]ES?T|[BIJKH]ST|MSK|MES?Z)(?![A-Za-z])"
)


class UnclearTimeError(ValueError):
    """A time that could be read in two ways, such as 01/02/2027, or one in the zone CST."""


def iso_time(time: float) -> str:
    return datetime.fromtimestamp(round(time, 3), UTC).isoformat(timespec="milliseconds")


def parse_time(text: str, zone: tzinfo, is_day_first: bool | None = None) -> float:
    """One with no offset is in `zone`. Raises ValueError with a clause."""
    plain = " ".join(text[:80].upper().split())
    when: datetime | None
    try:
        when = datetime.fromisoformat(plain)
    except ValueError:
        when = _loose_time(plain, is_day_first)
    if when is None or when.year not in _YEARS or len(plain) <= len("2027-03-01"):
        raise ValueError(f"{text[:40]!r} is not a time such as 2027-03-01T08:30:00+01:00")
    return (when if when.tzinfo else when.replace(tzinfo=zone)).timestamp()


def next_time_of_day(text: str, zone: tzinfo, now: float) -> float | None:
    """When a clock next shows a time such as 08:15 or 8:15 pm. None for any other text."""
    if not _TIME_OF_DAY.fullmatch(text.strip().upper()):
        return None
    today = datetime.fromtimestamp(now, zone).date()
    try:
        times = [parse_time(f"{today + timedelta(days)} {text}", zone) for days in (0, 1)]
    except ValueError:
        return None
    return times[times[0] < now - 60]  # the present minute still counts


def time_in_cell(cell: str, zone: tzinfo, is_day_first: bool | None) -> float:
    """As `parse_time`, or seconds or their thousandths since 1970, or a spreadsheet's days."""
    if _NUMBER.fullmatch(cell):
        number = float(cell.replace(",", "."))
        if "E" in cell:
            raise ValueError(f"a spreadsheet has rounded the time {cell}")
        for per_second in (1, 1e3, 1e6, 1e9):
            if _EPOCHS[0] < number / per_second < _EPOCHS[1]:
                return number / per_second
        if _SHEET_DAYS[0] < number < _SHEET_DAYS[1] and not cell.isdigit():
            return round((_SHEET_EPOCH + timedelta(number)).replace(tzinfo=zone).timestamp(), 2)
        cell = f"{cell[:8]}T{cell[8:]}" if len(cell) == len("20270301083000") else cell
    return parse_time(cell, zone, is_day_first)


def zone_named(text: str) -> tzinfo | None:
    """The zone that a header or a cell states, if any. Raises ValueError with a clause."""
    if offset := _OFFSET.search(text):
        span = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(span if offset[1] == "+" else -span)
    if place := _PLACE_ZONE.search(text):
        with contextlib.suppress(LookupError, ValueError, OSError):  # it may be `Date/Time`
            return ZoneInfo(place[0])
    if re.search("(?i)(?<![a-z])(?:utc|gmt|zulu)(?![a-z])|(?-i:Utc|UTC|GMT)|^Z$", text):
        return UTC
    if short := _ABBREVIATION.search(text.upper()):
        raise ValueError(
            f"the zone {short[0]} could mean more than one offset, so write it as UTC-5 or "
            "America/New_York"
        )
    return None


def known_zone(name: str) -> str:
    """That name, or UTC if no zone has it."""
    try:
        return ZoneInfo(name).key
    except (LookupError, ValueError, OSError):
        return "UTC"


def looks_like_a_time(cell: str) -> bool:
    """A date, or a count of seconds or their thousandths since 1970 that falls in these decades."""
    return bool(_TIME_LIKE.match(cell))


def shows_day_first(texts: Iterable[str]) -> bool | None:
    """Whether the dates in some texts start with the day, if any of them shows it."""
    for text in texts:
        for date in _YEAR_LAST.finditer(text):
            if (int(date[1]) > 12) != (int(date[2]) > 12):
                return int(date[1]) > 12
    return None


def has_year_last(text: str) -> bool:
    return bool(_YEAR_LAST.search(text))


def _loose_time(text: str, is_day_first: bool | None) -> datetime | None:
    if not (parts := _LOOSE.fullmatch(text)):
        return None
    if len(parts["a"]) == 4 and parts["a"].isdigit():
        year, month, day = parts.group("a", "b", "c")
    else:
        day, month, year = parts.group("a", "b", "c")
        if day.isdigit() and month.isdigit() and parts["mark"] != "." and int(day) != int(month):
            is_day_first = shows_day_first([text]) if is_day_first is None else is_day_first
            if is_day_first is None:
                raise UnclearTimeError(
                    f"{text!r} is not a time that can be read safely, since it could start with "
                    "its day or its month, so write the year first"
                )
            day, month = (day, month) if is_day_first else (month, day)
        elif not day.isdigit():
            day, month = month, day
    hour = int(parts["hour"])
    hour = hour % 12 + 12 * (parts["half"] == "PM") if parts["half"] and hour <= 12 else hour
    try:
        number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
        date = f"{'20' * (len(year) == 2)}{year}-{number:02}-{day:0>2}"
        clock = f"{hour:02}:{parts['minute']:0>2}:{parts['second'] or 0:0>2}{parts['part'] or ''}"
        return datetime.fromisoformat(
            f"{date}T{clock}{parts['offset'] or 'Z' * bool(parts['zone'])}"
        )
    except ValueError:
        return None
