"""A place's time zone, and from it the country, driving side and units."""

from importlib import resources
from typing import Literal, NamedTuple

import tzfpy

_DRIVE_ON_LEFT = """
AG AI AU BB BD BM BN BS BT BW CC CK CX CY DM FJ FK GB GD GG GY HK ID IE IM IN JE JM JP KE KI KN
KY LC LK LS MO MS MT MU MV MW MY MZ NA NF NP NR NU NZ PG PK PN SB SC SG SH SR SZ TC TH TK TL TO
TT TV TZ UG VC VG VI WS ZA ZM ZW
"""
_MILES = "AG AI AS BS BZ DM FK GB GD GG GU IM JE KN KY LC LR MH MP MS PR SH TC US VC VG VI"


class Locale(NamedTuple):
    time_zone: str
    country: str | None
    driving_side: Literal["left", "right"]
    units: Literal["metric", "imperial"]


def locale_at(lat: float, lon: float) -> Locale:
    zone = tzfpy.get_tz(lon, lat) or "UTC"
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
