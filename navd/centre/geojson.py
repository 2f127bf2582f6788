"""Observations as GeoJSON LineStrings, each drawn in the direction of travel."""

import functools
from typing import Any

import msgspec
import numpy as np

from navd.centre.observations import FOR_NOW, Batch, Collector, code_of_kmh
from navd.core.traffic.codes import FIRST_LEVEL, LEVELS
from navd.support.errors import NavdError
from navd.support.jit import Array
from navd.support.tables import SPEED_FIELD, TIME_FIELDS, fields_among, number_in, speed_unit
from navd.support.times import looks_like_a_time, time_in_cell

_FIELDS = {**SPEED_FIELD, **TIME_FIELDS, "level": ("level",)}


def read_geojson(text: str, name: str, collector: Collector) -> Batch:
    """A faulty feature is skipped and named, unless all are faulty."""
    try:
        document = msgspec.json.decode(text)
    except (msgspec.DecodeError, RecursionError) as error:
        raise NavdError(f"{name} is not valid JSON ({error}); correct it.") from error
    kind = document.get("type") if isinstance(document, dict) else None
    features = [document] if kind == "Feature" else document.get("features") if kind else None
    if not isinstance(features, list):
        raise NavdError(f"{name} is not a GeoJSON FeatureCollection; give one of LineStrings.")
    faults = []
    for number, feature in enumerate(features, 1):
        try:
            code, time = _reading(_member(feature, "properties"), collector)
            lines = _lines(_member(feature, "geometry"))
        except ValueError as cause:
            faults.append(f"feature {number}: {cause}")
            collector.add([], 0, FOR_NOW)
        else:
            collector.add([part for line in lines for part in collector.under(line)], code, time)
    if faults and len(faults) == len(features):
        raise NavdError(f"No feature of {name} is usable ({faults[0]}); correct them.")
    return collector.batch(
        f"Skipped {len(faults)} faulty, such as {faults[0]}." if faults else None
    )


def _member(feature: Any, key: str) -> dict[str, Any]:
    if not isinstance(feature, dict) or not isinstance(feature.get(key), dict):
        raise ValueError(f"it has no `{key}`")
    return feature[key]


@functools.lru_cache(64)
def _keys_among(keys: tuple[str, ...]) -> dict[str, str]:
    """Properties are named as a table's columns are."""
    return fields_among(list(keys), _FIELDS)


def _reading(properties: dict[str, Any], collector: Collector) -> tuple[int, float]:
    given = {
        key: str(value).strip() for key, value in properties.items() if value not in (None, "")
    }
    keys = _keys_among(tuple(given))
    speed, level, date, time = (
        given[keys[field]] if field in keys else "" for field in ("speed", "level", "date", "time")
    )
    level = level.lower().replace(" ", "_")
    if speed and level != "closed":
        try:
            kmh = number_in(speed) * speed_unit(keys["speed"])[1]
        except ValueError:
            raise ValueError(f"its `{keys['speed']}` is not a number") from None
        code = code_of_kmh(kmh)
    elif level in LEVELS:
        code = FIRST_LEVEL + LEVELS.index(level)
    else:
        raise ValueError(f"it needs `speed_kmh`, or a `level` of {', '.join(LEVELS)}")
    if stated := time if looks_like_a_time(time) else f"{date} {time}".strip():
        return code, time_in_cell(stated, collector.map.zone, None)
    for key, text in given.items():
        if looks_like_a_time(text) and not text.isdigit():
            raise ValueError(f"its `{key[:40]}` looks like a time, and it has no `time`")
    return code, FOR_NOW


def _lines(geometry: dict[str, Any]) -> list[Array]:
    kind, coordinates = geometry.get("type"), geometry.get("coordinates")
    if kind not in ("LineString", "MultiLineString") or not isinstance(coordinates, list):
        raise ValueError("it is not a LineString")
    try:
        parts = [coordinates] if kind == "LineString" else coordinates
        lines = [np.array([(point[1], point[0]) for point in part], np.float64) for part in parts]
    except (TypeError, LookupError, ValueError, OverflowError):
        lines = []
    if not lines or not all(
        line.shape[1:] == (2,) and len(line) > 1 and (np.abs(line) <= (90, 180)).all()
        for line in lines
    ):
        raise ValueError("its coordinates are not two or more [longitude, latitude] in WGS 84")
    return lines
