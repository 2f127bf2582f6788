"""Legal speed limits, from OpenStreetMap's maxspeed keys."""

import csv
import functools
import math
import re
from importlib import resources

from navd.maps.osm.access import Tags, listed

MPH = 1.609344  # km/h
_UNITS = {"": 1.0, "km/h": 1.0, "kmh": 1.0, "kph": 1.0, "mph": MPH, "knots": 1.852}
_NUMBER = re.compile(r"(\d{1,3}(?:\.\d+)?)\s*(\D*)")
_ZONE = re.compile(r"([a-z]{2}):(?:zone:?)?(\d{1,3})")
_HIGHEST_KMH = 200.0

_WORDS = {"none": math.inf, "walk": 7.0}
_SYNONYMS = {"uk:": "gb:", "fl:": "li:"}


def legal_limit_kmh(tags: Tags, direction: str) -> float | None:
    """Infinite where the law sets no limit, and None where the map does not say."""
    keys = (f"maxspeed:motorcar:{direction}", "maxspeed:motorcar", f"maxspeed:{direction}")
    for key in (*keys, "maxspeed", "maxspeed:type", "source:maxspeed", "zone:maxspeed"):
        if key in tags and (limit := speed_kmh(tags[key])):
            return limit
    return None


def speed_kmh(value: str) -> float | None:
    """The least of a list, since a way with several limits has that one somewhere."""
    return min(filter(None, map(_one_speed, listed(value.lower()))), default=None)


@functools.cache
def _implicit_limits() -> dict[str, float]:
    """In km/h, by codes such as `ee:rural`. Those that vary within a region are left out."""
    limits = dict(_WORDS)
    text = resources.files(__package__).joinpath("legal_limits.csv").read_text("utf-8")
    for row in csv.DictReader(text.splitlines()):
        region, unit = row.pop("region"), _UNITS[row.pop("unit")]
        others = dict(pair.split("=") for pair in row.pop("others").split())
        for setting, value in (row | others).items():
            if value:
                limits[f"{region}:{setting}"] = _WORDS.get(value) or unit * int(value)
    return limits


def _one_speed(value: str) -> float | None:
    value = _SYNONYMS.get(value[:3], value[:3]) + value[3:]
    if number := _NUMBER.fullmatch(value):
        speed = float(number[1]) * _UNITS.get(number[2], 0.0)
    elif zone := _ZONE.fullmatch(value):
        speed = int(zone[2]) * (MPH if zone[1] in ("gb", "us") else 1.0)
    else:
        return _implicit_limits().get(value)
    return speed if 1 <= speed <= _HIGHEST_KMH else None
