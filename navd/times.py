"""Times as text."""

from datetime import UTC, datetime, tzinfo

_YEARS = range(1971, 2200)


def iso_time(time: float) -> str:
    return datetime.fromtimestamp(round(time, 3), UTC).isoformat(timespec="milliseconds")


def parse_time(text: str, zone: tzinfo) -> float:
    """One with no offset is in `zone`. Raises ValueError with a clause."""
    plain = text.strip()
    if plain[4:5] in "/." and plain[:4].isdigit():  # the year first leaves no doubt
        plain = plain.replace(plain[4:5], "-", 2)
    try:
        when = datetime.fromisoformat(plain.upper())
    except ValueError:
        when = None
    if when is None or when.year not in _YEARS or len(plain) <= len("2027-03-01"):
        raise ValueError(f"{text[:40]!r} is not a time such as 2027-03-01T08:30:00+01:00")
    return (when if when.tzinfo else when.replace(tzinfo=zone)).timestamp()
