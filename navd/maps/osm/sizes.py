"""The limits that a way or a node puts on a vehicle's size."""

import functools
import math
import re
from collections import Counter
from typing import NamedTuple

from navd.core.roads.schedules import Schedule
from navd.maps.osm.access import Tags, listed
from navd.maps.osm.conditions import conditional_values
from navd.maps.osm.limits import speed_kmh
from navd.maps.osm.timed_rules import schedule_of, timed_values

_NUMBER = r"(\d{1,6}(?:[.,]\d{1,4})?)"
_MEASURE = re.compile(rf"{_NUMBER}\s*([a-z]*)\.?")
_FEET = re.compile(
    rf"{_NUMBER}\s*(?:'|′|’|ft\.?|feet)[-\s]*(?:{_NUMBER}\s*(?:\"|''|″|”|in\w*\.?)?)?"
)
_CM = {"": 100.0, "m": 100.0, "meters": 100.0, "metres": 100.0, "cm": 1.0}
_KG = {"": 1000.0, "t": 1000.0, "tons": 1000.0, "kg": 1.0, "st": 907.2, "lt": 1016.0, "lbs": 0.4536}
_WORDS = {"below_default": 300, "narrow": 220}  # cm, on the safe side of what they stand for
_NO_LIMIT = {"none", "default", "no", "unsigned", "no_sign", "no_indications", "unknown"}
# For each measure: the keys that limit it, its units, and what the smallest ordinary car has.
_MEASURES = {
    "height": (("maxheight", "maxheight:physical"), _CM, 160),
    "width": (("maxwidth", "maxwidth:physical", "width"), _CM, 170),
    "length": (("maxlength",), _CM, 400),
    "weight": (("maxweight", "maxweightrating"), _KG, 1500),
}
SIZE_KEYS = ("maxheight", "maxwidth", "maxlength", "maxweight", "width")
_OVER = re.compile(r"(height|width|length|weight)\w*\s*>=?\s*(\d.*?)\s*(?:\band\b|;|$)")
_HEAVY_KG = 3500  # above which a vehicle is an `hgv`
_WIDER_THAN_ANY_CM = 400  # a road's own width above this limits nothing


class Size(NamedTuple):
    """A row of a map's `sizes`, in cm and kg. 0 is no limit."""

    height: int = 0
    width: int = 0
    length: int = 0
    weight: int = 0
    through_weight: int = 0  # which does not bind those with business there

    def fits_a_car(self) -> bool:
        return not any(
            0 < limit < least for limit, (*_, least) in zip(self, _MEASURES.values(), strict=False)
        )


def size_of(tags: Tags, direction: str, unread: Counter[str]) -> Size:
    limits: dict[str, list[int]] = {measure: [] for measure in _MEASURES}
    for measure, (keys, units, _) in _MEASURES.items():
        for key in (*keys, f"{keys[0]}:{direction}"):
            for value in listed(tags.get(key, "").lower()):
                amount = _amount(value, units)
                if amount is None and key != "width":
                    unread[f"{key}={value}"] = 1
                limits[measure] += (
                    [amount] if amount and (key != "width" or amount < _WIDER_THAN_ANY_CM) else []
                )
    through: list[int] = []
    for key in ("access", "vehicle", "motor_vehicle"):  # whatever its hours, to be safe
        for value, condition in conditional_values(tags.get(f"{key}:conditional", "")):
            for measure, text in _OVER.findall(condition.lower()):
                amount = _amount(text.strip(), _MEASURES[measure][1])
                if amount and value != "yes":
                    (through if measure == "weight" and value != "no" else limits[measure]).append(
                        amount
                    )
    waived = (
        tags.get(f"{key}:{rest}", "")
        for key in _MEASURES["weight"][0]
        for rest in ("conditional", "destination")
    )
    if any("destination" in value or value == "none" for value in waived):
        through, limits["weight"] = through + limits["weight"], []
    return Size(*(min(amounts, default=0) for amounts in (*limits.values(), through)))


def timed_sizes(
    tags: Tags, direction: str, unread: Counter[str]
) -> list[tuple[int, int, Schedule]]:
    """Limits that hold only at some times: the number of the measure, the amount, and when."""
    found = []
    for measure, (keys, units, _) in enumerate(_MEASURES.values()):
        names = (f"{key}{side}" for key in keys for side in {"", f":{direction}"})
        read = functools.partial(_amount, units=units)
        for when, amount in timed_values(tags, sorted(names), read, unread):
            found += [(measure, amount, schedule_of([(when, True)]))] if amount else []
    return found


def heavy_limits(tags: Tags, direction: str) -> list[tuple[int, float]]:
    """Speed limits in km/h, each after the kg above which it holds. Any hours are ignored."""
    found = []
    for side in ("", f":{direction}"):
        if kmh := speed_kmh(tags.get(f"maxspeed:hgv{side}", "")):
            found.append((_HEAVY_KG, kmh))
        for key in (f"maxspeed{side}:conditional", f"maxspeed:hgv{side}:conditional"):
            for value, condition in conditional_values(tags.get(key, "")):
                for measure, text in _OVER.findall(condition.lower()):
                    kg, kmh = _amount(text, _KG), speed_kmh(value)
                    found += [(kg, kmh)] if measure == "weight" and kg and kmh else []
    return [(kg, kmh) for kg, kmh in found if kmh < math.inf]


def _amount(value: str, units: dict[str, float]) -> int | None:
    """0 for no limit, and None if it cannot be read."""
    if units is _CM and (feet := _FEET.fullmatch(value)):
        return round(2.54 * (12 * _number(feet[1]) + _number(feet[2] or "0")))
    if (measure := _MEASURE.fullmatch(value)) and measure[2] in units:
        return round(_number(measure[1]) * units[measure[2]])
    return 0 if value in _NO_LIMIT else _WORDS.get(value) if units is _CM else None


def _number(text: str) -> float:
    return float(text.replace(",", "" if re.search(r",\d{3}$", text) else "."))
