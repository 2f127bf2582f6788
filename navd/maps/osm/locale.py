"""A place's time zone, and from it the country, driving side and units."""

from importlib import resources

import numpy as np
import tzfpy

from navd.core.roads.geo import UNITS_PER_DEGREE
from navd.core.roads.model import Locale
from navd.support.jit import Array

_CELL = UNITS_PER_DEGREE // 50  # ways are looked up one by one only in a cell that a border crosses
_MOST_LOCALES = 255
# Where a zone reaches into another country: south, west, north, east, and that country's zone.
_ABROAD = {
    "Asia/Bangkok": (
        (18.5, 102, 24, 109, "Asia/Ho_Chi_Minh"),
        (16.5, 105, 18.5, 109, "Asia/Ho_Chi_Minh"),
    )
}
_DRIVE_ON_LEFT = """
AG AI AU BB BD BM BN BS BT BW CC CK CX CY DM FJ FK GB GD GG GS GY HK ID IE IM IN JE JM JP KE KI KN
KY LC LK LS MO MS MT MU MV MW MY MZ NA NF NP NR NU NZ PG PK PN SB SC SG SH SR SZ TC TH TK TL TO
TT TV TZ UG VC VG VI WS ZA ZM ZW
"""
_MILES = "AG AI AS BS BZ DM FK GB GD GG GU IM JE KN KY LC LR MH MP MS PR SH TC US VC VG VI"


def way_locales(places: Array, first: Locale) -> tuple[tuple[Locale, ...], Array]:
    """A map's `locales` and `way_locale`, from a point of each way. Both are empty for one."""
    numbers = {first.time_zone: 0}

    def number_at(lat: float, lon: float) -> int:
        zone = _zone_at(lat / UNITS_PER_DEGREE, lon / UNITS_PER_DEGREE)
        is_at_sea = not zone or zone.startswith("Etc/")
        return 0 if is_at_sea else numbers.setdefault(zone, min(len(numbers), _MOST_LOCALES))

    cells = places.astype(np.int64) // _CELL
    _, some, cell_of = np.unique(cells[:, 0] << 20 | cells[:, 1] + (1 << 19), True, True)
    corners = (cells[some, None] + ((0, 0), (0, 1), (1, 0), (1, 1))) * _CELL
    around = np.array([[number_at(*corner) for corner in square] for square in corners.tolist()])
    found = around[cell_of, 0].astype(np.uint8)
    for way in np.flatnonzero((np.ptp(around, axis=1) > 0)[cell_of]).tolist():
        found[way] = number_at(*places[way].tolist())
    used, found = np.unique(np.append(0, found), return_inverse=True)
    zones = list(numbers)
    if len(used) == 1:
        return (), np.zeros(0, np.uint8)
    return tuple(_locale_of(zones[number]) for number in used), found[1:].astype(np.uint8)


def locale_at(lat: float, lon: float) -> Locale:
    return _locale_of(_zone_at(lat, lon) or "UTC")


def _zone_at(lat: float, lon: float) -> str:
    """One of the place's own country, with the same clock today."""
    zone = str(tzfpy.get_tz(lon, lat))
    boxes = _ABROAD.get(zone, ())
    inside = (other for s, w, n, e, other in boxes if s <= lat <= n and w <= lon <= e)
    return next(inside, zone)


def _locale_of(zone: str) -> Locale:
    country = next((row[0] for row in _rows("zone.tab") if row[2] == zone), None)
    return Locale(
        zone,
        country,
        "left" if country in _DRIVE_ON_LEFT.split() else "right",
        "imperial" if country in _MILES.split() else "metric",
    )


def country_names(country: str | None) -> list[str]:
    """In English, for an extract that was cut without its borders."""
    names = (row[1] for row in _rows("iso3166.tab") if row[0] == country)
    return [part.strip(" )") for name in names for part in name.split("(")]  # "Britain (UK)"


def _rows(table: str) -> list[list[str]]:
    text = resources.files("tzdata").joinpath("zoneinfo", table).read_text("utf-8")
    return [line.split("\t") for line in text.splitlines() if not line.startswith("#")]
