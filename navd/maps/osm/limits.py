"""Legal speed limits, from OpenStreetMap's maxspeed keys."""

import math
import re

from navd.maps.osm.access import Tags, listed

MPH = 1.609344  # km/h
_UNITS = {"": 1.0, "km/h": 1.0, "kmh": 1.0, "kph": 1.0, "mph": MPH, "knots": 1.852}
_NUMBER = re.compile(r"(\d{1,3}(?:\.\d+)?)\s*(\D*)")
_ZONE = re.compile(r"([a-z]{2}):(?:zone:?)?(\d{1,3})")
_WALK_KMH = 7.0
_HIGHEST_KMH = 200.0

# Each country's urban, rural and motorway limits for cars, in km/h.
_NATIONAL = {
    "at": (50, 100, 130), "bg": (50, 90, 140), "by": (60, 90, 110), "ch": (50, 80, 120),
    "cz": (50, 90, 130), "de": (50, 100, math.inf), "dk": (50, 80, 130), "es": (50, 90, 120),
    "fi": (50, 80, 120), "fr": (50, 80, 130), "gr": (50, 90, 130), "hr": (50, 90, 130),
    "hu": (50, 90, 130), "it": (50, 90, 130), "li": (50, 80, None), "lt": (50, 90, 130),
    "lu": (50, 90, 130), "mt": (50, 80, None), "nl": (50, 80, 130), "no": (50, 80, 110),
    "pl": (50, 90, 140), "pt": (50, 90, 120), "ro": (50, 90, 130), "rs": (50, 80, 130),
    "ru": (60, 90, 110), "se": (50, 70, 110), "si": (50, 90, 130), "sk": (50, 90, 130),
    "tr": (50, 90, 120), "ua": (50, 90, 130), "za": (60, 100, 120),
    "be": (50, None, 120), "be-vlg": (50, 70, 120), "be-wal": (50, 90, 120),
    "be-bru": (30, 70, 120), "gb": (30 * MPH, 60 * MPH, 70 * MPH),
}  # fmt: skip
_CODES: dict[str, float | None] = {
    **{
        f"{country}:{setting}": limit
        for country, limits in _NATIONAL.items()
        for setting, limit in zip(("urban", "rural", "motorway"), limits, strict=True)
    },
    "gb:nsl_single": 60 * MPH, "gb:nsl_dual": 70 * MPH, "gb:nsl_restricted": 30 * MPH,
    "gb-wls:nsl_restricted": 20 * MPH, "de:bicycle_road": 30, "at:bicycle_road": 30,
    "de:living_street": _WALK_KMH, "at:living_street": _WALK_KMH, "ru:living_street": 20,
    "by:living_street": 20, "ua:living_street": 20, "be:living_street": 20,
    "pl:living_street": 20, "ch:trunk": 100, "at:trunk": 100, "it:trunk": 110, "pt:trunk": 100,
    "ro:trunk": 100, "hu:trunk": 110, "none": math.inf, "walk": _WALK_KMH,
}  # fmt: skip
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


def _one_speed(value: str) -> float | None:
    value = _SYNONYMS.get(value[:3], value[:3]) + value[3:]
    if number := _NUMBER.fullmatch(value):
        speed = float(number[1]) * _UNITS.get(number[2], 0.0)
    elif zone := _ZONE.fullmatch(value):
        speed = int(zone[2]) * (MPH if zone[1] in ("gb", "us") else 1.0)
    else:
        return _CODES.get(value)
    return speed if 1 <= speed <= _HIGHEST_KMH else None
