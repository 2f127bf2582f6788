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
    table = resources.files("tzdata").joinpath("zoneinfo", "zone.tab").read_text("utf-8")
    rows = (line.split("\t") for line in table.splitlines() if not line.startswith("#"))
    country = next((row[0] for row in rows if row[2] == zone), None)
    return Locale(
        zone,
        country,
        "left" if country in _DRIVE_ON_LEFT.split() else "right",
        "imperial" if country in _MILES.split() else "metric",
    )
