"""The one reader of `:conditional` tags. It tidies what mappers write into opening_hours."""

import functools
import re
from collections.abc import Iterator, Mapping

from navd.core.roads.schedules import AND, is_readable

_DAYS = "monday tuesday wednesday thursday friday saturday sunday"
_MONTHS = "january february march april may june july august september october november december"
_SPELLINGS = {
    **{day[:n]: day[:2].title() for day in _DAYS.split() for n in range(2, 10)},
    **{month[:n]: month[:3].title() for month in _MONTHS.split() for n in range(3, 10)},
    **{"ph": "PH", "sh": "SH", "to": "-", "night": "sunset-sunrise"},
}
_MONTH = "|".join(month[:3].title() for month in _MONTHS.split())
_DAY = "|".join((*(day[:2].title() for day in _DAYS.split()), "PH", "SH"))
# Each pattern with what replaces it, in order.
_TIDYING = tuple(
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (r"\s*[-–—]\s*", "-"),
        (r"(\d\d?)[.h](\d\d)(?![.\d])", r"\1:\2"),
        (r"(\d:\d\d):\d\d", r"\1"),
        (r"\b(\d{4})-(\d\d)-(\d\d)\b", lambda date: f"{date[1]} {_month(date[2])} {date[3]}"),
        (r"\b(\d\d?)\.(\d\d?)\.(?!\d)", lambda date: f"{_month(date[2])} {date[1]:0>2}"),
        (rf"(?<![\w:])(\d\d?) ({_MONTH}) (\d{{4}})\b", r"\3 \2 \1"),
        (rf"(^|-)(\d\d?) ({_MONTH})\b(?! \d\d?(?![\d:]))", r"\1\3 \2"),
        (rf"(^|[,;] ?|(?:{_DAY}) )(\d\d?)-(\d\d?)(?![\d:])", r"\1\2:00-\3:00"),
        (r"(\d:\d\d) ?; ?(?=\d\d?:\d\d)", r"\1,"),  # nobody means the second to cancel the first
        (rf"(\d|off) ?,? ?(?=(?:{_DAY})\b)(?<=:\d\d[, ])", r"\1, "),
        (rf"({_DAY}),? ?(?=\d\d?:)", r"\1 "),
        (r"^[ ;,]+|[ ;,]+$", ""),
    )
)
_NOT_A_CAR = re.compile(
    r"(?:weight\w*|length|width|height|axleload|occupants)\s*>|\b(?:hazmat|trailer|caravan|hgv|bus"
    r"|psv|taxi|goods|disabled|emergency|permit\w*|private|delivery|agricultural|forestry|residents?"
    r"|destination|customers?)\b"
)
_ANY_CAR = re.compile(r"(?:weight\w*|length|width|height|axleload)\s*<")
# All go, but for those that opening_hours needs round an offset from the sun.
_BRACKETS = re.compile(r"(\((?:sunrise|sunset|dawn|dusk) ?[-+] ?\d\d:\d\d\))|[()]")
_LONGEST = 1000


class UnreadableConditionError(Exception):
    pass


def conditional_values(tag: str) -> Iterator[tuple[str, str]]:
    """The (value, condition) pairs of a tag. A piece with no `@` continues the one before."""
    pairs: list[list[str]] = []
    for piece in tag[:_LONGEST].split(";"):
        value, at, condition = piece.partition("@")
        if at or not pairs:
            pairs.append([value, condition if at else "?"])
        else:
            pairs[-1][1] += f";{piece}"
    for value, condition in pairs:
        if value.strip():
            yield value.strip(), _BRACKETS.sub(lambda found: found[1] or " ", condition).strip()


@functools.lru_cache(maxsize=4096)
def condition_of(text: str) -> str | None:
    """As `core.roads.schedules` takes it. None if it never holds for an ordinary car."""
    parts = re.split(r"\s+and\s+", re.sub(r'"[^"]*"', " ", text.lower()))
    if any(map(_NOT_A_CAR.search, parts)):
        return None
    expressions = [_tidied(part) for part in parts if not _ANY_CAR.search(part)]
    if not all(expression and is_readable(expression) for expression in expressions):
        raise UnreadableConditionError(text)
    return AND.join(expression for expression in expressions if expression != "24/7")


def legacy_condition(tags: Mapping[str, str]) -> str:
    """The older `day_on`, `day_off`, `hour_on` and `hour_off` keys, as a condition."""
    days = "-".join(tags[key] for key in ("day_on", "day_off") if key in tags)
    starts, ends = tags.get("hour_on", ""), tags.get("hour_off", "")
    if "-" in starts:
        hours = ",".join(filter(None, (starts, ends))).replace(";", ",")
    else:
        pairs = zip(re.split("[;,]", starts), re.split("[;,]", ends), strict=False)
        hours = ",".join(f"{start}-{end}" for start, end in pairs if start or end)
    return f"{days} {hours}".strip()


def _tidied(text: str) -> str:
    text = re.sub(r"[a-z]+", lambda word: _SPELLINGS.get(word[0], word[0]), " ".join(text.split()))
    for pattern, replacement in _TIDYING:
        text = pattern.sub(replacement, text)
    return text


def _month(number: str) -> str:
    return _MONTH.split("|")[int(number) - 1] if 1 <= int(number) <= 12 else "?"
