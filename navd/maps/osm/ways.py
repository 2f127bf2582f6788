"""What a way's tags mean to a car."""

import functools
import math
import re
from typing import NamedTuple

from navd.core.roads import model
from navd.core.roads.model import Kind
from navd.maps.osm.access import (
    CAR_KEYS,
    Access,
    Tags,
    car_access,
    is_roundabout,
    is_too_tight,
    listed,
    oneway,
)
from navd.maps.osm.limits import legal_limit_kmh, speed_kmh

_KINDS = {kind.name.lower(): kind for kind in Kind if kind != Kind.FERRY}
_KINDS["road"] = Kind.UNCLASSIFIED
# Cars use these only where a tag that names them says so.
_NOT_FOR_CARS = {"pedestrian", "footway", "path", "cycleway", "bridleway", "busway"}
_ENDS_ONLY_SERVICES = {"driveway", "parking_aisle", "drive-through", "parking", "yard"}

# The fastest that a car goes on each surface, in km/h.
_UNPAVED = {
    "compacted": 60, "fine_gravel": 50, "unpaved": 40, "gravel": 40, "pebblestone": 30,
    "dirt": 30, "earth": 25, "ground": 25, "grass": 20, "sand": 15, "rock": 15, "mud": 10,
}  # fmt: skip
_ROUGH_PAVING = {
    "sett": 35, "cobblestone": 30, "unhewn_cobblestone": 20, "paving_stones": 50,
    "grass_paver": 20, "wood": 30,
}  # fmt: skip
_SMOOTHNESS = {"bad": 40, "very_bad": 20, "horrible": 10, "very_horrible": 5}
_CLOCK_DURATION = re.compile(r"(\d{1,4})(?::(\d\d))?(?::(\d\d))?")
_ISO_DURATION = re.compile(r"PT(?:(\d{1,4})H)?(?:(\d{1,4})M)?(?:(\d{1,6})S)?")
# How every key that bears on a style starts. Most ways share theirs with thousands of others.
_STYLE_KEYS = (
    *CAR_KEYS,
    *("highway", "route", "ferry", "foot", "bicycle", "service", "area", "oneway", "junction"),
    *("surface", "smoothness", "tracktype", "impassable", "tunnel", "bridge", "toll"),
    *("maxspeed", "source:maxspeed", "zone:maxspeed", "maxwidth", "maxheight"),
)
_DIRECTIONS = ("forward", "backward")


class Style(NamedTuple):
    """A row of a map's `styles`."""

    kind: int
    flags: int
    limit: int
    limit_backward: int
    top_speed: int


class UnusableWayError(Exception):
    """A road that cars cannot be routed over. The message is the cause, for the build's report."""


def style_of(tags: Tags) -> Style | None:
    """None for a way that is no road."""
    return _style_of(tuple(tag for tag in tags.items() if tag[0].startswith(_STYLE_KEYS)))


@functools.lru_cache(maxsize=1 << 14)
def _style_of(pairs: tuple[tuple[str, str], ...]) -> Style | None:
    tags = dict(pairs)
    highway = next(iter(listed(tags.get("highway", ""))), "")
    kind, usual = _kind_and_access(tags, highway)
    if kind is None or tags.get("area") == "yes":
        return None
    direction = oneway(tags)
    if direction is None:
        raise UnusableWayError("one-ways that reverse at unmapped times")
    if tags.get("smoothness") == "impassable" or tags.get("impassable") == "yes":
        raise UnusableWayError("roads that are impassable")
    if is_too_tight(tags):
        raise UnusableWayError("roads that are too narrow or too low for a car")
    flags = _descriptive_flags(tags, kind, highway)
    for backward, name in enumerate(_DIRECTIONS):
        access = _access(tags, name, usual)
        if access is not Access.CLOSED and direction != (1 if backward else -1):
            flags |= model.FORWARD << backward
            flags |= (access is Access.DESTINATION) * (model.DESTINATION_FORWARD << backward)
            flags |= (access is Access.PRIVATE) * (model.PRIVATE_FORWARD << backward)
    if not flags & (model.FORWARD | model.BACKWARD):
        raise UnusableWayError("roads that are closed to cars")
    forward, backward = (_stored_limit(legal_limit_kmh(tags, name)) for name in _DIRECTIONS)
    return Style(kind, flags, forward, backward, _stored_limit(_top_speed_kmh(tags)))


def label_of(tags: Tags, style: Style) -> tuple[str, ...]:
    """The texts for a row of a map's `labels`."""
    name, ref = tags.get("name", "").partition(";")[0], "; ".join(listed(tags.get("ref", "")))
    if not any(key.startswith(("destination", "turn")) for key in tags):
        return name, ref, "", "", "", ""
    drivable = [bool(style.flags & flag) for flag in (model.FORWARD, model.BACKWARD)]

    def directed(key: str, backward: int) -> str:
        only_way = drivable[backward] and not drivable[1 - backward]
        return tags.get(f"{key}:{_DIRECTIONS[backward]}", tags.get(key, "") if only_way else "")

    def sign(backward: int) -> str:
        places = directed("destination", backward) or directed("destination:street", backward)
        parts = (directed("destination:ref", backward), places)
        return ": ".join(", ".join(listed(part)) for part in parts if part)

    return name, ref, sign(0), sign(1), directed("turn:lanes", 0), directed("turn:lanes", 1)


def crossing_seconds(tags: Tags) -> int:
    """A ferry's `duration`, or 0."""
    value = tags.get("duration", "").strip()
    if clock := _CLOCK_DURATION.fullmatch(value):
        hours, minutes, seconds = clock.groups() if clock[2] else (0, clock[1], 0)
    elif iso := _ISO_DURATION.fullmatch(value):
        hours, minutes, seconds = iso.groups()
    else:
        return 0
    return int(hours or 0) * 3600 + int(minutes or 0) * 60 + int(seconds or 0)


def _kind_and_access(tags: Tags, highway: str) -> tuple[Kind | None, Access]:
    """A road's kind, and who may use it unless a tag that names cars says otherwise."""
    if tags.get("route") in ("ferry", "shuttle_train"):
        passengers_only = ("foot" in tags or "bicycle" in tags) and tags.get("ferry") not in _KINDS
        return Kind.FERRY, Access.CLOSED if passengers_only else Access.PUBLIC
    if highway in _NOT_FOR_CARS:
        allowed = car_access(tags, keys=CAR_KEYS[:2]) not in (None, Access.CLOSED)
        return Kind.LIVING_STREET if allowed else None, Access.CLOSED
    kind = _KINDS.get(highway.removesuffix("_link"))
    if tags.get("service") == "emergency_access":
        return kind, Access.CLOSED
    ends_only = kind == Kind.TRACK or tags.get("service") in _ENDS_ONLY_SERVICES
    return kind, Access.DESTINATION if ends_only else Access.PUBLIC


def _access(tags: Tags, direction: str, usual: Access) -> Access:
    named = car_access(tags, direction, CAR_KEYS[:3])
    if named is not None:
        return max(named, usual) if tags.get("service") in _ENDS_ONLY_SERVICES else named
    return max(usual, car_access(tags, direction) or Access.PUBLIC)


def _descriptive_flags(tags: Tags, kind: Kind, highway: str) -> int:
    surface = tags.get("surface")
    bare_track = kind == Kind.TRACK and surface is None and tags.get("tracktype") != "grade1"
    holds = {
        model.LINK: highway.endswith("_link"),
        model.ROUNDABOUT: is_roundabout(tags),
        model.TUNNEL: tags.get("tunnel", "no") not in ("no", "building_passage"),
        model.BRIDGE: tags.get("bridge", "no") != "no",
        model.TOLL: tags.get("toll:motorcar", tags.get("toll", "no")) != "no",
        model.UNPAVED: surface in _UNPAVED or bare_track,
        model.MOTORWAY: kind == Kind.MOTORWAY,
        model.FERRY: kind == Kind.FERRY,
    }
    return sum(flag for flag, true in holds.items() if true)


def _top_speed_kmh(tags: Tags) -> float | None:
    surface = tags.get("surface", "")
    speeds = (
        _UNPAVED.get(surface) or _ROUGH_PAVING.get(surface),
        _SMOOTHNESS.get(tags.get("smoothness", "")),
        speed_kmh(tags.get("maxspeed:advisory", "")),
        speed_kmh(tags.get("maxspeed:practical", "")),
    )
    return min((speed for speed in speeds if speed and speed < math.inf), default=None)


def _stored_limit(kmh: float | None) -> int:
    if kmh is None:
        return model.LIMIT_UNKNOWN
    return model.LIMIT_NONE if kmh == math.inf else round(kmh / 3.6 * model.UNITS_PER_MPS)
