"""The one reader of tables. It finds the separator and the header, and refuses to guess."""

import contextlib
import csv
import fnmatch
import functools
import io
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import tzinfo
from typing import NamedTuple

from navd.support.errors import NavdError
from navd.support.times import UnclearTimeError, time_in_cell, zone_named

# For each field, the headers that may name it, best first. They are patterns for a header's words
# in lower case, run together.
Fields = Mapping[str, Sequence[str]]

TIME_FIELDS = {
    "time": (
        "fixtime", "timestamp", "datetime", "time", "dateandtime", "devicetime",
        "eventtime", "ts", "epoch", "unix", "unixtime", "utc", "recordedat", "observedat", "when",
        "dt", "t", "zeit", "zeitstempel", "uhrzeit", "heure", "horodatage", "hora", "ora",
        "fechahora", "datahora", "*timestamp*", "*datetime*", "*time", "*edat",
    ),
    "date": ("date", "day", "datum", "fecha", "data", "*date"),
}  # fmt: skip
ZONE_FIELD = {"zone": ("timezone", "tz", "tzname", "utcoffset", "tzoffset", "zeitzone")}
UNIT_FIELD = {"unit": ("speedunit", "speedunits", "unit", "units", "uom", "einheit")}
# In km/h. A header that names no unit means km/h.
_SPEED_UNITS = {
    "km/h": (1.0, ("kmh", "kph", "kmph", "kmperh", "kmhr")),
    "mph": (1.609344, ("mph", "mih", "milesperhour")),
    "m/s": (3.6, ("mps", "ms", "mpers", "msec")),
    "knots": (1.852, ("knots", "kn", "kt", "kts")),
}
_SPEED_WORDS = ("speed", "currentspeed", "avgspeed", "averagespeed", "meanspeed", "velocity", "")
UNIT_WORDS = tuple(word for _, words in _SPEED_UNITS.values() for word in words)
SPEED_FIELD = {
    "speed": tuple(
        word + unit + mean
        for word in _SPEED_WORDS
        for unit in (*UNIT_WORDS, "")
        for mean in ("", "mean")
        if word or unit in ("kmh", "kph", "mph")
    )
}
# These end as the names of times do, but are spans of time.
_SPANS = ("travel*time*", "*elapsedtime", "*idletime", "*delay*", "*driv*time", "*waittime")

_CLOCK_ALONE = re.compile(r"\d\d?:\d\d")
_SEPARATORS = ";\t|, "
_MOST_TITLE_LINES = 30
_MOST_COLUMNS = 500
_MOST_LINES_IN_A_CELL = 50
_SAMPLE = 20_000
# Words of a header that do not change what it names.
_ASIDES = {
    "gps", "gnss", "pos", "position", "location", "loc", "deg", "degrees", "decimal", "dd", "wgs",
    "wgs84", "utc", "gmt", "local", "iso", "iso8601", "s", "sec", "seconds", "ms", "millis", "n",
    "e",
}  # fmt: skip
_WORD = re.compile(r"[A-Z]?[^\W_A-Z]+|[A-Z]+\d*(?![^\W_A-Z\d])")
_ZONE_ASIDE = re.compile(r"(?<=UTC|GMT) ?[-+]\d[\d:]*|[(\[][A-Z]\w+/[A-Z][\w/]+[)\]]")
_REMARK = re.compile(r"sep=|#(?![A-Z/0]+[!?]?$|##+$)")  # but #N/A and its like are cells in error
_NUMBER = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d\d?)?", re.ASCII)


class Layout(NamedTuple):
    separator: str
    columns: dict[str, int]  # by field
    headers: dict[str, str]  # by field, as the file has them
    header_line: int  # counted from 1; 0 if there is none

    def describe(self) -> str:
        """How the file is read, as a clause."""
        return ", ".join(
            f"{field} from " + (f"`{self.headers[field]}`" if self.headers else f"column {at + 1}")
            for field, at in self.columns.items()
        )

    def says(self, field: str, *words: str) -> bool:
        """Whether a field's header has one of these words, such as a unit."""
        return not set(words).isdisjoint(words_of(self.headers.get(field, "")))

    def zone(self, otherwise: tzinfo) -> tzinfo:
        """Of times that give no offset. Raises ValueError with a clause."""
        stated = (zone_named(self.headers.get(field, "")) for field in TIME_FIELDS)
        return next(filter(None, stated), otherwise)

    def time_reader(self, zone: tzinfo, is_day_first: bool | None) -> Callable[[list[str]], float]:
        """Gives a row's time, from one column or two. It raises ValueError with a clause."""
        date_at, time_at, zone_at = map(self.columns.get, ("date", "time", "zone"))

        @functools.lru_cache(4096)
        def read(cell: str, stated: str) -> float:
            return time_in_cell(cell, zone_in_cell(stated) if stated else zone, is_day_first)

        def time_of(cells: list[str]) -> float:
            cell = cells[(date_at or 0) if time_at is None else time_at]
            if date_at is not None and _CLOCK_ALONE.match(cell):
                cell = f"{cells[date_at]} {cell}"
            return read(cell, "" if zone_at is None else cells[zone_at])

        return time_of


def zone_in_cell(cell: str) -> tzinfo:
    """Raises UnclearTimeError. A bare number is hours east."""
    try:
        if zone := zone_named(f"+{cell}" if cell[:1].isdigit() and len(cell) < 3 else cell):
            return zone
    except ValueError as cause:
        raise UnclearTimeError(str(cause)) from None
    raise UnclearTimeError(f"{cell[:40]!r} is not a time zone such as UTC+2 or Europe/Paris")


def unit_in_cell(cell: str, header: str) -> float:
    """Its size in km/h. Raises ValueError with a clause."""
    name = "".join(words_of(cell))
    for kmh, words in _SPEED_UNITS.values():
        if name in words:
            return kmh
    raise ValueError(f"its `{header}` is {cell[:40]!r}, and not one of {', '.join(_SPEED_UNITS)}")


def speed_unit(header: str) -> tuple[str, float]:
    """The unit that a speed's header names, and its size in km/h."""
    name = "".join(words_of(header)).removesuffix("mean")
    named = [
        (len(word), unit, kmh)
        for unit, (kmh, words) in _SPEED_UNITS.items()
        for word in words
        if name.endswith(word)
    ]
    return max(named, default=(0, "km/h", 1.0))[1:]


def fields_among(names: list[str], fields: Fields) -> dict[str, str]:
    """For each field, the first of the names that stand for it best."""
    return {field: names[at[0]] for field, at in _columns_named(names, fields).items()}


def find_layout(text: str, name: str, fields: Fields) -> Layout:
    """The header is the line among the first that names the most fields, if one names two."""
    sample, best = text[:_SAMPLE], Layout(likeliest_separator(text), {}, {}, 0)
    cells: list[str] = []
    for separator in dict.fromkeys(best.separator + _SEPARATORS.strip(" ")):
        for count, (line, row) in enumerate(rows_of(sample, separator, lambda _: None, False)):
            if count > _MOST_TITLE_LINES:
                break
            found = _columns_named(row, fields)
            if len(found) > max(len(best.columns), 1):
                best, cells, named = Layout(separator, {}, {}, line), row, found
                best.columns.update({field: columns[0] for field, columns in found.items()})
    for field in best.columns:
        if len(named[field]) > 1:
            one, other = (cells[at][:40] for at in named[field][:2])
            raise NavdError(
                f"Both `{one}` and `{other}` in {name} could be the {field}; remove or rename one."
            )
    return best._replace(headers={field: cells[at][:40] for field, at in best.columns.items()})


def likeliest_separator(text: str) -> str:
    lines = re.sub(r'"[^"\n]*"', "", text[:_SAMPLE]).splitlines()
    return max(_SEPARATORS, key=lambda mark: sum(line.count(mark) >= 2 for line in lines))


def rows_of(
    text: str, separator: str, on_open_quote: Callable[[int], None], has_remarks: bool = True
) -> Iterator[tuple[int, list[str]]]:
    """The lines that are not empty or comments, with their numbers.

    A line with a quote that is never closed is left out, and `on_open_quote` is told its number.
    """
    lines, at = io.StringIO(text, newline=None).readlines(), 0
    while at < len(lines):
        row, count = _row_at(lines, at, separator)
        at += count
        cells = [cell.strip(" \t\n\xa0\ufeff\x1a\0") for cell in row or lines[at - 1 : at]]
        if any(cells) and not (has_remarks and _REMARK.match(cells[0])):
            if row:
                yield at, cells
            else:
                on_open_quote(at)


def _row_at(lines: list[str], at: int, separator: str) -> tuple[list[str] | None, int]:
    """Its cells, and the number of lines that it takes."""
    if '"' not in lines[at]:
        return lines[at].split(None if separator == " " else separator), 1
    # A cell may run over several lines only if it is quoted by the rules.
    for window, is_strict in (
        (lines[at : at + _MOST_LINES_IN_A_CELL], True),
        ([lines[at], ""], False),
    ):
        reader = csv.reader(window, delimiter=separator, skipinitialspace=True, strict=is_strict)
        with contextlib.suppress(csv.Error):
            row = next(reader)
            if is_strict or reader.line_num == 1:
                return row, reader.line_num
    return None, 1


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def number_in(cell: str) -> float:
    """With a decimal point or comma. Raises ValueError with a clause."""
    plain = cell.lstrip("'").replace("−", "-")
    if not is_number(plain):
        raise ValueError(f"{cell[:40]!r} is not a number")
    return float(plain.replace(",", "."))


def words_of(header: str) -> list[str]:
    letters = unicodedata.normalize("NFKD", header[:100])
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return [word.lower() for word in _WORD.findall(plain)]


def _columns_named(cells: list[str], fields: Fields) -> dict[str, list[int]]:
    """For each field, the columns that name it best. A column names one field at most."""
    claims: dict[str, list[tuple[int, bool, int]]] = {}
    for at, cell in enumerate(cells[:_MOST_COLUMNS]):
        words = words_of(_ZONE_ASIDE.sub("", cell))
        forms = "".join(words), "".join(word for word in words if word not in _ASIDES)
        matches = [
            (rank, field)
            for field, patterns in fields.items()
            for rank, pattern in enumerate(patterns)
            if pattern in forms or ("*" in pattern and fnmatch.filter(forms, pattern))
        ]
        if matches and not is_number(cell) and not any(fnmatch.filter(forms, s) for s in _SPANS):
            rank, field = min(matches, key=lambda match: "*" in fields[match[1]][match[0]])
            claims.setdefault(field, []).append((rank, "utc" not in words, at))
    return {
        field: [claim[2] for claim in claims[field] if claim[:2] == min(claims[field])[:2]]
        for field in fields
        if field in claims
    }
