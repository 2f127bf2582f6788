"""When a condition holds, as a set of the week's minutes: bit 0 of an integer is Monday 00:00."""

import re

from navd.core.roads.model import MINUTES_PER_WEEK
from navd.maps.osm.access import Tags

ALWAYS = (1 << MINUTES_PER_WEEK) - 1
_DAY = 24 * 60
_DAYS = ("mo", "tu", "we", "th", "fr", "sa", "su")
_DAY_NAME = r"\b(mo|tu|we|th|fr|sa|su)(?:n|e|es|d|dnes|u|rs|urs|i|t|tur)?(?:day)?\b"
_CLOCK = r"(\d{1,2})(?:[:.](\d\d))?(?::\d\d)?"
_PIECE = re.compile(
    rf"(?P<days>{_DAY_NAME}(?:\s*-\s*{_DAY_NAME})?)|(?P<hours>{_CLOCK}\s*-\s*{_CLOCK})"
    r"|(?P<holiday>\b[ps]h\b)|(?P<off>\boff\b)|(?P<all>24/7)|(?P<other>[^\s,])"
)
_NOT_A_CAR = re.compile(r"(weight\w*|length|width|height|axleload)\s*>|hazmat|trailer|caravan|hgv")


class UnreadableConditionError(Exception):
    pass


def conditional_values(tag: str) -> list[tuple[str, str]]:
    """The (value, condition) pairs of a `:conditional` tag."""
    pairs = re.findall(r"([^;@]+)@\s*(\([^)]*\)|[^;]*)", tag)
    return [(value.strip(), condition.strip("() ")) for value, condition in pairs]


def minutes_of(condition: str) -> int:
    """The minutes in which a condition holds for a car."""
    minutes = ALWAYS
    for part in condition.lower().replace("–", "-").split(" and "):
        minutes &= 0 if _NOT_A_CAR.search(part) else _opening_hours(part)
    return minutes


def legacy_condition(tags: Tags) -> str:
    """The older `day_on`, `day_off`, `hour_on` and `hour_off` keys, as a condition."""
    days = "-".join(tags[key] for key in ("day_on", "day_off") if key in tags)
    starts, ends = tags.get("hour_on", ""), tags.get("hour_off", "")
    if "-" in starts:
        hours = ",".join(filter(None, (starts, ends))).replace(";", ",")
    else:
        pairs = zip(re.split("[;,]", starts), re.split("[;,]", ends), strict=False)
        hours = ",".join(f"{start}-{end}" for start, end in pairs if start or end)
    return f"{days} {hours}".strip()


def _opening_hours(text: str) -> int:
    minutes = 0
    for rule in text.split(";"):
        for days, spans, off in _clauses(rule):
            covered = _covered(days, spans or [(0, _DAY)])
            minutes = minutes & ~covered if off else minutes | covered
    return minutes


def _covered(days: set[int], spans: list[tuple[int, int]]) -> int:
    minutes = 0
    for day in days:
        for start, end in spans:
            minutes |= ((1 << ((end - start) % _DAY or _DAY)) - 1) << (day * _DAY + start)
    return (minutes | minutes >> MINUTES_PER_WEEK) & ALWAYS  # Sunday night runs into Monday


def _clauses(rule: str) -> list[tuple[set[int], list[tuple[int, int]], bool]]:
    """Each run of days with its hours, and whether it takes them away. Holidays are not known."""
    clauses = []
    days: set[int] | None = None
    spans: list[tuple[int, int]] = []
    off = False
    for piece in _PIECE.finditer(rule):
        if piece["other"]:
            raise UnreadableConditionError(rule)
        if piece["days"] or piece["holiday"]:
            if spans:
                clauses.append((set(range(7)) if days is None else days, spans, off))
                days, spans, off = None, [], False
            days = (days or set()) | _days(piece["days"] or "")
        elif piece["hours"] or piece["all"]:
            spans.append(_span(piece["hours"] or "0-24"))
        off |= bool(piece["off"])
    if days is not None or spans:
        clauses.append((set(range(7)) if days is None else days, spans, off))
    return clauses


def _days(text: str) -> set[int]:
    ends = [_DAYS.index(name) for name in re.findall(_DAY_NAME, text)]
    if not ends:
        return set()
    return {(ends[0] + step) % 7 for step in range((ends[-1] - ends[0]) % 7 + 1)}


def _span(text: str) -> tuple[int, int]:
    start, end = (int(hour) * 60 + int(minute or 0) for hour, minute in re.findall(_CLOCK, text))
    if max(start, end) > 2 * _DAY:
        raise UnreadableConditionError(text)
    return start % _DAY, end
