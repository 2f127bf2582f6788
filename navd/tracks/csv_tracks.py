"""Positions in a table, as telematics systems export them."""

import contextlib
import hashlib
import re
from collections import Counter
from collections.abc import Iterator
from datetime import tzinfo
from pathlib import Path
from typing import NamedTuple

import numpy as np

from navd.support.errors import NavdError
from navd.support.jit import Array
from navd.support.streams import open_stream, whole_lines
from navd.support.tables import (
    TIME_FIELDS,
    UNIT_WORDS,
    ZONE_FIELD,
    Layout,
    find_layout,
    is_number,
    number_in,
    rows_of,
    speed_unit,
    words_of,
)
from navd.support.text import LEGACY
from navd.support.times import UnclearTimeError, has_year_last, shows_day_first

# `vehicle` and `track` tell trips apart. `named` is the vehicle alone, or 0 if it has no name.
POINT = np.dtype(
    [
        *((field, "f8") for field in ("time", "lat", "lon")),
        *((field, "u8") for field in ("vehicle", "track", "named")),
    ]
)
NO_TIME = "with no readable time"
NO_PLACE = "with no readable position"
OPEN_QUOTE = "with a quote that is never closed"
TORN = "cut off by zero bytes, as a power cut leaves them"
PIECE_BYTES = 1 << 20

_VEHICLES = (
    "vehicle", "veh", "taxi", "car", "cab", "truck", "van", "bus", "device", "unit", "asset",
    "tracker", "object", "driver", "user", "fahrzeug", "vehicule", "vehiculo", "veiculo", "veicolo",
)  # fmt: skip
_TRIPS = (
    "trip",
    "track",
    "trace",
    "journey",
    "ride",
    "trajectory",
    "traj",
    "session",
    "order",
    "fahrt",
)
_VAGUE = ("id", "name")
_ENDINGS = ("id", "", "no", "nr", "num", "number", "name", "code", "uuid")
_FIELDS = {
    **TIME_FIELDS,
    **ZONE_FIELD,
    "latitude": (
        "latitude", "lat", "latitudee7", "late7", "breitengrad", "breite", "latitud", "latitudine",
        "y", "*latitude", "*lat",
    ),
    "longitude": (
        "longitude", "lon", "lng", "long", "longitudee7", "lone7", "lnge7", "langengrad", "lange",
        "longitud", "longitudine", "x", "*longitude", "*lon", "*lng",
    ),
    "vehicle": (
        *(word + ending for word in _VEHICLES for ending in _ENDINGS),
        "imei", "vin", "*plate*", "registration", "reg", "kennzeichen", "matricula", "id", "name",
    ),
    "vehicle speed": tuple(
        f"{word}speed{unit}" for word in ("vehicle", "obd", "wheel") for unit in ("", *UNIT_WORDS)
    ),
    "yaw rate": ("yawrate", "yawratedps"),
    "trip": tuple(word + ending for word in _TRIPS for ending in _ENDINGS),
}  # fmt: skip
_SENSORS = ("vehicle speed", "yaw rate")
_SIDED = re.compile(r"([NSEW]?) ?([^NSEW°]{1,30}?) ?°? ?([NSEW]?)")


class TrackTable(NamedTuple):
    """All that it takes to read one piece of a file, in any process."""

    name: str
    layout: Layout
    zone: tzinfo
    is_day_first: bool | None

    def describe(self) -> str:
        return f"{self.layout.describe()}; a time with no offset is in {self.zone}"

    @property
    def _names_vehicles(self) -> bool:
        """A column that is only called `id` or `name` may as well name trips."""
        return self.layout.headers.get("vehicle", "id").strip("#_ ").lower() not in _VAGUE

    @property
    def has_sensors(self) -> bool:
        return not self.layout.columns.keys().isdisjoint(_SENSORS)

    def readings(self, text: str) -> Iterator[tuple[float, float | None, float | None]]:
        """The time, speed and yaw rate of each row that has a time and either of those."""
        layout, header = self.layout, self.layout.headers.get("vehicle speed", "")
        time_of = layout.time_reader(self.zone, self.is_day_first)
        mps = speed_unit(header)[1] / 3.6 if words_of(header)[-1:] != ["speed"] else 1.0
        for _, cells in rows_of(text.replace("\0", ""), layout.separator, lambda _: None):
            cells += [""] * (max(layout.columns.values()) + 1 - len(cells))
            given = (
                cells[layout.columns[name]] if name in layout.columns else "" for name in _SENSORS
            )
            speed, yaw_rate = (number_in(cell) if is_number(cell) else None for cell in given)
            with contextlib.suppress(ValueError):
                if speed is not None or yaw_rate is not None:
                    yield time_of(cells), speed and speed * mps, yaw_rate

    def points(self, text: str) -> tuple[Array, Counter[str]]:
        """And the number of rows that were dropped, by cause."""
        columns, rows, dropped = self.layout.columns, [], Counter[str]()
        owners = [columns[field] for field in ("vehicle", "trip") if field in columns]
        lat_at, lon_at, width = columns["latitude"], columns["longitude"], max(columns.values()) + 1
        unit = 1e-7 if self.layout.says("latitude", "e7") else 1.0
        time_of = self.layout.time_reader(self.zone, self.is_day_first)
        numbers: dict[tuple[str, ...], tuple[int, int, int]] = {}
        if "\0" in text:
            dropped[TORN] = len(re.findall(r"[^\r\n\0]\0", text))
            text = "\n".join(line.rpartition("\0")[2] for line in re.split("[\r\n]", text))
        for _, cells in rows_of(
            text, self.layout.separator, lambda _: dropped.update([OPEN_QUOTE])
        ):
            cells += [""] * (width - len(cells))
            cause = NO_PLACE
            try:
                lat, lon = _degrees(cells[lat_at], unit, 90), _degrees(cells[lon_at], unit, 180)
                cause = NO_TIME
                time = time_of(cells)
            except UnclearTimeError as error:
                raise NavdError(f"The times of {self.name} are ambiguous: {error}.") from error
            except ValueError:
                is_a_reading = self.has_sensors and not (cells[lat_at] or cells[lon_at])
                dropped[cause] += (
                    not is_a_reading and cells[lat_at] != self.layout.headers["latitude"]
                )
                continue
            owner = tuple(cells[at] for at in owners)
            if owner not in numbers:
                trip, name = hash_of(*owner) if owner else 0, "".join(owner[: self._names_vehicles])
                numbers[owner] = trip, trip, hash_of(name.casefold()) if name else 0
            rows.append((time, lat, lon, *numbers[owner]))
        return np.array(rows, POINT), dropped


def open_table(
    path: Path, blocks: Iterator[bytes], zone: tzinfo
) -> tuple[TrackTable, Iterator[str]]:
    """The table, and its rows in pieces. `zone` is for times that name none."""
    pieces = _texts(blocks)
    first = next(pieces, "")
    layout = find_layout(first.replace("\0", ""), str(path), _FIELDS)
    has = layout.columns.keys()
    lacking = [field for field in ("latitude", "longitude") if field not in has]
    if lacking := lacking + ["time"] * has.isdisjoint(TIME_FIELDS):
        raise NavdError(
            f"{path} holds no NMEA, and has no header that names its {' or '.join(lacking)}; "
            "give NMEA, GPX, KML, or a table with the columns time, lat and lon."
        )
    rest = "".join(re.split(r"\r\n?|\n", first, maxsplit=layout.header_line)[layout.header_line :])
    layout = _without_row_numbers(layout, rest)
    is_day_first = shows_day_first([rest])
    if is_day_first is None and has_year_last(rest) and path.is_file():
        is_day_first = shows_day_first(_texts(open_stream(path)[1]))
    try:
        table = TrackTable(str(path), layout, layout.zone(zone), is_day_first)
    except ValueError as cause:
        raise NavdError(f"The times of {path} are ambiguous: {cause}.") from cause
    return table, (text for part in ([rest], pieces) for text in part)


def hash_of(*parts: object) -> int:
    """The same in every process and on every day."""
    return int.from_bytes(hashlib.blake2b(repr(parts).encode(), digest_size=8).digest())


def _texts(blocks: Iterator[bytes]) -> Iterator[str]:
    return (piece.decode(errors=LEGACY) for piece in whole_lines(blocks, PIECE_BYTES))


def _without_row_numbers(layout: Layout, text: str) -> Layout:
    """A column `id` or `name` whose values never repeat names the row, not the vehicle."""
    if layout.headers.get("vehicle", "").strip("#_ ").lower() in _VAGUE:
        at = layout.columns["vehicle"]
        ids = [cells[at : at + 1] for _, cells in rows_of(text, layout.separator, lambda _: None)]
        if len(set(map(tuple, ids))) > 0.9 * len(ids):
            del layout.columns["vehicle"]
    return layout


def _degrees(cell: str, unit: float, most: int) -> float:
    try:
        degrees = float(cell) * unit
    except ValueError:
        if not (parts := _SIDED.fullmatch(cell.upper())):
            raise
        degrees = number_in(parts[2]) * (-1 if parts[1] + parts[3] in ("S", "W") else 1)
    if not abs(degrees) <= most:
        raise ValueError
    return degrees
