"""Observations as GeoJSON LineStrings, each drawn in the direction of travel.

A feature with a `start`, an `end` or a `text` is an incident. Any other is a report of a speed.
"""

import contextlib
import functools
import re
import typing
from datetime import tzinfo
from typing import Any, NamedTuple

import msgspec
import numpy as np

from navd.centre.incidents.periods import instant, zone_at
from navd.centre.incidents.records import Kind, Line, Record, Where, dict_of, lines_of
from navd.centre.observations import FOR_NOW, code_of_kmh
from navd.core.settings import FRESH_S, Congestion
from navd.core.traffic.codes import CLOSED, CODE_MPS, FIRST_LEVEL, LEVELS
from navd.support import tables
from navd.support.errors import NavdError
from navd.support.jit import Array
from navd.support.times import looks_like_a_time, time_in_cell, zone_named

_FIELDS = {
    **tables.SPEED_FIELD,
    **tables.TIME_FIELDS,
    **tables.UNIT_FIELD,
    **tables.ZONE_FIELD,
    "level": ("level",),
}
_INCIDENT_FIELDS = {name: (name,) for name in ("start", "end", "text", "kind", "closed")}
# Beside a speed these may name the time of its measurement, but a closure has no such time.
_CLOSURE_FIELDS = _INCIDENT_FIELDS | {
    "start": ("start", "starttime", "startdate", "begin", "begintime", "validfrom", "starts*"),
    "end": ("end", "endtime", "enddate", "until", "validto", "validuntil", "expire*", "ends*"),
}


class Report(NamedTuple):
    lines: list[Array]
    code: int
    time: float


class Features(NamedTuple):
    reports: list[Report]
    records: list[Record]
    faults: list[str]


def read_geojson(text: str, name: str, zone: tzinfo | None, congestion: Congestion) -> Features:
    """A faulty feature is skipped and named, unless all are faulty. `zone` is the map's."""
    document = msgspec.json.decode(text)
    features = [document] if document["type"] == "Feature" else document.get("features")
    if not isinstance(features, list):
        raise NavdError(f"{name} is not a GeoJSON FeatureCollection; give one of LineStrings.")
    found = Features([], [], [])
    for number, content in enumerate(features, 1):
        try:
            feature = _Feature(dict_of(content), zone)
            records = (
                [feature.record(f"feature {number}", congestion)] if feature.is_an_incident else []
            )
            found.reports.extend([] if feature.has_period else feature.reports())
            found.records.extend(records)
        except (ValueError, OverflowError) as cause:
            found.faults.append(f"feature {number}: {cause}")
    if found.faults and len(found.faults) == len(features):
        raise NavdError(f"No feature of {name} is usable ({found.faults[0]}); correct them.")
    return found


class _Feature:
    """All its methods raise ValueError with a clause."""

    def __init__(self, content: dict[str, Any], zone: tzinfo | None) -> None:
        for member in ("properties", "geometry"):
            if not isinstance(content.get(member), dict):
                raise ValueError(f"it has no `{member}`")
        pairs = content["properties"].items()
        given = {key: str(value).strip() for key, value in pairs if value not in (None, "")}
        self._level = _level_in(given)
        self._keys = _keys_among(tuple(given), self._level == "closed")
        self._values = {field: given[key] for field, key in self._keys.items()}
        self._id, self._lines = content.get("id", given.get("id")), _lines(content["geometry"])
        if stated := self._values.get("zone"):
            zone = tables.zone_in_cell(stated)
        self._zone = zone or zone_at(self._lines[0][0])
        # Where they are no dates, `start` and `end` are the names of two junctions.
        self.has_period = any(map(_is_a_date, map(self._values.get, ("start", "end"))))
        self.is_an_incident = self.has_period or "text" in self._values
        is_timed = not self._values.keys().isdisjoint(tables.TIME_FIELDS)
        for key in () if is_timed else given.keys() - self._keys.values():
            if looks_like_a_time(given[key]) and not given[key].isdigit() and not self.has_period:
                raise ValueError(f"its `{key[:40]}` looks like a time, and it has no `time`")
        self._code = self._speed_code()

    def reports(self) -> list[Report]:
        if self._code is None or (self.is_an_incident and min(map(len, self._lines)) < 2):
            return []
        if min(map(len, self._lines)) < 2:
            raise ValueError("it is not a LineString")
        return [Report([np.array(line) for line in self._lines], self._code, self._time())]

    def record(self, number: str, congestion: Congestion) -> Record:
        """With no period, its report gives the speed."""
        code, kind = self._code, self._values.get("kind")
        record = Record(number if self._id is None else str(self._id), closed=code == CLOSED)
        usual = "closure" if record.closed else "hazard" if code is None else "queue"
        record.kind = typing.cast(Kind, kind if kind in typing.get_args(Kind) else usual)
        record.text, record.places = self._values.get("text", ""), list(map(Where, self._lines))
        if not self.has_period:
            if (time := self._time()) < FOR_NOW:
                record.start, record.end = time, time + FRESH_S
            return record
        record.start, record.end = self._instant("start"), self._instant("end")
        if record.end <= record.start:
            raise ValueError("it ends before it starts")
        if code is not None and code < FIRST_LEVEL:
            record.kmh = 3.6 * CODE_MPS.item(code)
        elif code is not None and code != CLOSED:
            record.speed_share = getattr(congestion, self._level)
            record.closed = record.speed_share == 0
        return record

    def _speed_code(self) -> int | None:
        keys, values = self._keys, self._values
        if "speed" in values and self._level != "closed":
            unit = tables.speed_unit(keys["speed"])[1]
            unit = tables.unit_in_cell(values["unit"], keys["unit"]) if "unit" in keys else unit
            try:
                kmh = tables.number_in(values["speed"]) * unit
            except ValueError:
                raise ValueError(f"its `{keys['speed']}` is not a number") from None
            return code_of_kmh(kmh)
        if self._level in LEVELS:
            return FIRST_LEVEL + LEVELS.index(self._level)
        if self._level or "text" not in values:
            raise ValueError(f"it needs `speed_kmh`, or a `level` of {', '.join(LEVELS)}")
        return None

    def _time(self) -> float:
        date, time = (self._values.get(field, "") for field in ("date", "time"))
        stated = time if looks_like_a_time(time) else f"{date} {time}".strip()
        zone = zone_named(self._keys.get("time", "")) or self._zone
        return time_in_cell(stated, zone, None) if stated else FOR_NOW

    def _instant(self, side: str) -> float:
        text = self._values.get(side, "")
        try:
            if tables.is_number(text):
                return time_in_cell(text, self._zone, None)
            return instant(text, lambda: self._zone, is_end=side == "end")
        except ValueError as cause:
            raise ValueError(f"in its `{self._keys[side]}`, {cause}") from None


def _level_in(given: dict[str, str]) -> str:
    """With neither a level nor a speed, `closed` says whether it is shut, or else `kind` does."""
    said = {field: given[key].lower() for field, key in _keys_among(tuple(given), False).items()}
    if "level" in said or "speed" in said:
        return said.get("level", "").replace(" ", "_")
    word = said.get("closed") or said.get("kind")
    return "closed" if word in ("true", "yes", "1", "closure") else ""


def _is_a_date(text: str | None) -> bool:
    return bool(text and (looks_like_a_time(text) or re.match(r"\d\d?:\d\d", text)))


@functools.lru_cache(64)
def _keys_among(keys: tuple[str, ...], is_closed: bool) -> dict[str, str]:
    """Properties are named as a table's columns are."""
    first = tables.fields_among(list(keys), _CLOSURE_FIELDS if is_closed else _INCIDENT_FIELDS)
    return first | tables.fields_among([key for key in keys if key not in first.values()], _FIELDS)


def _lines(geometry: dict[str, Any]) -> list[Line]:
    if geometry.get("type") not in ("LineString", "MultiLineString", "Point"):
        raise ValueError("it is not a LineString")
    with contextlib.suppress(ValueError):
        if (lines := lines_of(geometry)) and (
            geometry["type"] == "Point" or min(map(len, lines)) > 1
        ):
            return lines
    raise ValueError("its coordinates are not two or more [longitude, latitude] in WGS 84")
