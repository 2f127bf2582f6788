"""Times as text."""

import re
from datetime import UTC, datetime, tzinfo

_YEARS = range(1971, 2200)
_UTC = re.compile(r" ?(UTC|GMT)$")
# As spreadsheets write it. With the year first there is no doubt which is the month.
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)[ T]+(\d\d?)(:.*)")


def iso_time(time: float) -> str:
    return datetime.fromtimestamp(round(time, 3), UTC).isoformat(timespec="milliseconds")


def parse_time(text: str, zone: tzinfo) -> float:
    """One with no offset is in `zone`. Raises ValueError with a clause."""
    plain = _UTC.sub("Z", text.strip().upper())
    if loose := _YEAR_FIRST.fullmatch(plain):
        year, month, day, hour, rest = loose.groups()
        plain = f"{year}-{month:0>2}-{day:0>2}T{hour:0>2}{rest.replace(' ', '')}"
    try:
        when = datetime.fromisoformat(plain)
    except ValueError:
        when = None
    if when is None or when.year not in _YEARS or len(plain) <= len("2027-03-01"):
        raise ValueError(f"{text[:40]!r} is not a time such as 2027-03-01T08:30:00+01:00")
    return (when if when.tzinfo else when.replace(tzinfo=zone)).timestamp()
