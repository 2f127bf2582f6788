"""Tracks in GPX, KML, GeoJSON, gpsd's JSON or a table, as the sentences of a receiver.

A point with a flaw is left out, and one warning counts them.
"""

import contextlib
import itertools
import logging
import math
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, tzinfo
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from navd.core.gps.receiver import Fix
from navd.core.gps.writer import gga, rmc
from navd.core.navigator.events import VehicleReport
from navd.core.roads.geo import distance_m
from navd.support.errors import NavdError
from navd.support.streams import lines_of
from navd.support.tables import number_in
from navd.support.times import time_in_cell
from navd.tracks.csv_tracks import POINT, open_table
from navd.tracks.geojson import geojson_fields
from navd.tracks.markup import elements

Point = tuple[Fix, float | None]
_UNTIMED_MPS = 10.0
_NMEA_TIMES = (315_532_800, 3_471_292_800)  # 1980 to 2080: NMEA has two digits for the year
_FASTEST_MPS = 600.0
_LONGEST_REPORT = 1 << 16  # bytes in one of gpsd's reports
_OTHER_REPORTS = ("AIS", "GST")  # of ships, and of errors; they have a `lat` too
_KML_ELEMENTS = {"track", "placemark", "when", "coord", "coordinates"}

log = logging.getLogger(__name__)


def nmea_of(points: Iterable[Point | None], name: str) -> Iterator[bytes]:
    """Points with no time are a second apart, or as long as a car would take."""
    time, last, flawed = -1.0, None, 0
    for point in points:
        if point is None:
            flawed += 1
            continue
        fix, stated = point
        seconds = distance_m(*last[:2], *fix[:2]) // _UNTIMED_MPS if last else 0
        time, last = time + max(seconds, 1) if stated is None else stated, fix
        yield gga(time, fix) if stated is None else rmc(time, fix)
    if last is None:
        raise NavdError(
            f"{name} has no usable track point in it; "
            "give NMEA, a GPX, KML or GeoJSON track, gpsd's JSON or a table of positions."
        )
    if flawed:
        log.warning("Points of %s that are not valid, so are left out: %d.", name, flawed)


def points_of_xml(blocks: Iterator[bytes]) -> Iterator[Point | None]:
    """Of its tracks. If it has none, of its planned routes, lines or marks."""
    others: list[Point | None] = []
    times: deque[str] = deque()
    places: deque[str] = deque()
    has_track = is_in_track = False
    for name, fields in elements(blocks, {"trkpt", "rtept", *_KML_ELEMENTS}):
        if name in ("track", "placemark"):
            is_in_track = name == "track"
            times.clear()
            places.clear()
        elif name == "trkpt":
            has_track = True
            yield _point(fields)
        elif name == "rtept":
            others.append(_point(fields))
        elif name == "coordinates":
            line = fields.get(name, "").replace(", ", ",").split()
            time = times.pop() if times and len(line) == 1 else ""
            others += [_kml_point(place.split(","), time) for place in line]
        else:
            (times if name == "when" else places).append(fields.get(name, ""))
        if is_in_track and times and places:
            has_track = True
            yield _kml_point(places.popleft().split(), times.popleft())
    yield from () if has_track else others


def points_of_geojson(blocks: Iterator[bytes], name: str) -> Iterator[Point | None]:
    return map(_point, geojson_fields(blocks, name))


def points_of_gpsd(blocks: Iterator[bytes]) -> Iterator[Point | None]:
    """gpsd may report one fix several times as its sentences come in, and the last says most."""
    reports = _gpsd_points(blocks)
    for time, same in itertools.groupby(reports, lambda point: point and point[1]):
        yield from deque(same, 1 if time else None)


def read_table(
    path: Path, blocks: Iterator[bytes], zone: tzinfo
) -> tuple[Iterator[Point | None], list[VehicleReport]]:
    """One vehicle after another, each in order of time; and the sensors' readings, by GPS time."""
    table, texts = open_table(path, blocks, zone)
    log.info("Reading %s.", table.describe())
    parts, dropped, reports = [np.zeros(0, POINT)], Counter[str](), list[VehicleReport]()
    for text in texts:
        part, flaws = table.points(text)
        parts.append(part)
        dropped += flaws
        reports += itertools.starmap(
            VehicleReport, table.readings(text) if table.has_sensors else ()
        )
    rows = np.concatenate(parts)
    rows = rows[np.argsort(rows["time"], kind="stable")]
    _, firsts, owner = np.unique(rows["vehicle"], return_index=True, return_inverse=True)
    if reports and len(firsts) > 1:
        log.warning(
            "%s has several trips or vehicles, so its sensors' readings are left out.", path
        )
        reports = []
    ordered = rows[np.argsort(firsts[owner], kind="stable")].tolist()
    points = (
        (Fix(lat, lon, None, None, None), _if_writable(time)) for time, lat, lon, *_ in ordered
    )
    flawed = [None] * dropped.total()
    return itertools.chain(points, flawed), sorted(reports, key=lambda report: report.at)


def _gpsd_points(blocks: Iterator[bytes]) -> Iterator[Point | None]:
    """A position's report holds no other object, so it is cut out however the file is laid out."""
    objects = (block.replace(b"\n", b" ").replace(b"{", b"\n{") for block in blocks)
    for text in lines_of(objects, _LONGEST_REPORT):
        if text is None or not (b"TPV" in text or b'"lat"' in text):
            continue
        try:
            report = msgspec.json.decode(text[: text.find(b"}") + 1], type=dict[str, Any])
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            yield None
            continue
        if report.get("class") not in _OTHER_REPORTS and report.get("mode") not in (0, 1):
            report["course"] = report.get("track")
            fields = {key: str(value) for key, value in report.items() if value is not None}
            yield _point(fields) if report.get("time") else None


def _kml_point(numbers: list[str], time: str) -> Point | None:
    return _point({"time": time, **dict(zip(("lon", "lat"), numbers, strict=False))})


def _point(fields: Mapping[str, str]) -> Point | None:
    try:
        lat, lon = (number_in(fields.get(key, "").strip()) for key in ("lat", "lon"))
        time = time_in_cell(fields["time"], UTC, None) if fields.get("time") else None
    except ValueError:
        return None
    if not (abs(lat) <= 90 and abs(lon) <= 180):
        return None
    speed, course = _if_known(fields, "speed", _FASTEST_MPS), _if_known(fields, "course", 360)
    return Fix(lat, lon, speed, course, None), _if_writable(time)


def _if_known(fields: Mapping[str, str], key: str, most: float) -> float | None:
    """Phones write -1 for what they do not know."""
    value = math.nan
    with contextlib.suppress(ValueError):
        value = number_in(fields.get(key, ""))
    return value if 0 <= value <= most else None


def _if_writable(time: float | None) -> float | None:
    return time if time and _NMEA_TIMES[0] <= time < _NMEA_TIMES[1] else None
