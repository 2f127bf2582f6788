"""What a way's tags mean to a car."""

import functools
import itertools
import math
import re
from collections import Counter
from typing import NamedTuple

from navd.core.roads import model
from navd.core.roads.model import Kind
from navd.core.roads.schedules import ALWAYS, Schedule
from navd.maps.osm.access import (
    CAR_KEYS,
    DIRECTIONS,
    Access,
    Tags,
    car_access,
    is_roundabout,
    listed,
    oneway,
)
from navd.maps.osm.limits import legal_limit_kmh, speed_kmh
from navd.maps.osm.nodes import charges_cars, ford_marks
from navd.maps.osm.sizes import SIZE_KEYS, Size, heavy_limits, size_of, timed_sizes
from navd.maps.osm.timed_rules import (
    Terms,
    against_the_flow,
    timed_access,
    timed_limits,
    toll_times,
)

_KINDS = {kind.name.lower(): kind for kind in Kind if kind != Kind.FERRY}
_KINDS |= dict.fromkeys(("road", "ford"), Kind.UNCLASSIFIED)
# Cars use these only where a tag that names them says so.
_NOT_FOR_CARS = {"pedestrian", "footway", "path", "cycleway", "bridleway", "busway"}
_ENDS_ONLY_SERVICES = {"driveway", "parking_aisle", "drive-through", "parking", "yard"}

# The fastest that a car goes on each surface, in km/h.
_UNPAVED = {
    "compacted": 60, "fine_gravel": 50, "unpaved": 40, "gravel": 40, "pebblestone": 30,
    "dirt": 30, "earth": 25, "ground": 25, "grass": 20, "sand": 15, "rock": 15, "mud": 10,
    "clay": 25, "soil": 25, "laterite": 30, "shells": 30, "salt": 30, "woodchips": 15, "ice": 25,
}  # fmt: skip
_ROUGH_PAVING = {
    "sett": 35, "cobblestone": 30, "unhewn_cobblestone": 20, "paving_stones": 50,
    "grass_paver": 20, "wood": 30,
}  # fmt: skip
_SMOOTHNESS = {"bad": 40, "very_bad": 20, "horrible": 10, "very_horrible": 5}
_SOFT_GRADES = {"grade2": 40, "grade3": 30, "grade4": 25, "grade5": 20}
# Tags that leave a road to off-road vehicles, and to those who have no other way.
_OFF_ROAD = {("4wd_only", "yes"), ("smoothness", "horrible"), ("smoothness", "very_horrible")}
_CLOCK_DURATION = re.compile(r"(\d{1,4})(?::(\d\d))?(?::(\d\d))?")
_ISO_DURATION = re.compile(r"PT(?:(\d{1,4})H)?(?:(\d{1,4})M)?(?:(\d{1,6})S)?")
# How every key that bears on a style starts. Most ways share theirs with thousands of others.
_STYLE_KEYS = (
    *CAR_KEYS,
    *("highway", "route", "ferry", "foot", "bicycle", "service", "area", "oneway", "junction"),
    *("surface", "smoothness", "tracktype", "impassable", "tunnel", "bridge", "toll"),
    *("maxspeed", "source:maxspeed", "zone:maxspeed", *SIZE_KEYS),
    *("hov", "psv", "bus", "taxi", "hgv", "ice_road", "winter_road", "4wd_only", "ford", "depth"),
)


class Style(NamedTuple):
    """A row of a map's `styles`."""

    kind: int
    flags: int
    limit: int
    limit_backward: int
    top_speed: int


class Meaning(NamedTuple):
    """All but a way's texts. Each pair is for its two directions."""

    style: Style
    marks: int
    terms: tuple[Terms, ...]
    sizes: tuple[Size, ...]
    timed_limits: tuple[tuple[int, Schedule, int], ...]  # backward, when, and as in a style
    timed_rules: tuple[tuple[int, int, int, Schedule], ...]  # backward, subject, amount and when
    heavy_limits: tuple[tuple[int, int, int], ...]  # backward, above so many kg, and the limit
    unread: int  # how many of its rules could not be read

    @property
    def is_unusual(self) -> bool:
        rules = self.marks, self.timed_limits, self.timed_rules, self.heavy_limits
        return any(rules) or any(map(any, self.sizes + self.terms))


class UnusableWayError(Exception):
    """A road that cars cannot be routed over. The message is the cause, for the build's report."""


def meaning_of(tags: Tags) -> Meaning | None:
    """None for a way that is no road."""
    return _meaning_of(tuple(tag for tag in tags.items() if tag[0].startswith(_STYLE_KEYS)))


@functools.lru_cache(maxsize=1 << 14)
def _meaning_of(pairs: tuple[tuple[str, str], ...]) -> Meaning | None:
    tags, unread = dict(pairs), Counter[str]()
    highway = next(iter(listed(tags.get("highway", ""))), "")
    kind, usual = _kind_and_access(tags, highway)
    if kind is None or tags.get("area") == "yes":
        return None
    if tags.get("smoothness") == "impassable" or tags.get("impassable") == "yes":
        raise UnusableWayError("roads that are impassable")
    flags, terms = _descriptive_flags(tags, kind, highway), []
    sizes = tuple(size_of(tags, name, unread) for name in DIRECTIONS)
    for backward, name in enumerate(DIRECTIONS):
        access, timed = timed_access(tags, name, _access(tags, name, usual), unread)
        terms.append(timed | Terms(against_the_flow(tags, backward, unread)))
        if terms[-1].shut != ALWAYS and sizes[backward].fits_a_car():
            access = max(access, _least_access(tags, name))
            flags |= model.FORWARD << backward
            flags |= (access is Access.DESTINATION) * (model.DESTINATION_FORWARD << backward)
            flags |= (access is Access.PRIVATE) * (model.PRIVATE_FORWARD << backward)
        else:
            terms[-1] = Terms()
    if not flags & (model.FORWARD | model.BACKWARD):
        if highway in _NOT_FOR_CARS:
            return None
        raise UnusableWayError(_why_unusable(tags, sizes))
    forward, backward = (_stored_limit(legal_limit_kmh(tags, name)) for name in DIRECTIONS)
    limits = tuple(
        (backward, when, _stored_limit(kmh))
        for backward, name in enumerate(DIRECTIONS)
        for when, kmh in timed_limits(tags, name, unread)
    )
    sides = [(at, name) for at, name in enumerate(DIRECTIONS) if flags & model.FORWARD << at]
    tolls = {at: toll_times(tags, name, bool(charges_cars(tags)), unread) for at, name in sides}
    rules = [(at, *rule) for at, name in sides for rule in timed_sizes(tags, name, unread)]
    if set(tolls.values()) == {ALWAYS}:
        flags |= model.TOLL
    else:
        rules += [(at, model.TIMED_TOLL, 1, when) for at, when in tolls.items() if when]
    heavy = [
        (at, kg, _stored_limit(kmh)) for at, name in sides for kg, kmh in heavy_limits(tags, name)
    ]
    style = Style(kind, flags, forward, backward, _stored_limit(_top_speed_kmh(tags)))
    return Meaning(
        style,
        ford_marks(tags),
        tuple(terms),
        sizes,
        limits,
        tuple(rules),
        tuple(heavy),
        len(unread),
    )


def _why_unusable(tags: Tags, sizes: tuple[Size, ...]) -> str:
    if not all(size.fits_a_car() for size in sizes):
        return "roads that are too narrow, too low or too weak for a car"
    is_reversible = oneway(tags) is None
    return (
        "one-ways that reverse at unmapped times"
        if is_reversible
        else "roads that are closed to cars"
    )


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
        return Kind.FERRY, Access.CLOSED if _takes_only_passengers(tags) else Access.PUBLIC
    if highway in _NOT_FOR_CARS:
        named = (tags.get(key + when, "") for key in CAR_KEYS[:2] for when in ("", ":conditional"))
        is_for_cars = car_access(tags, keys=CAR_KEYS[:2]) not in (None, Access.CLOSED) or any(
            value.startswith(("yes", "destination")) for value in named
        )
        return Kind.LIVING_STREET if is_for_cars else None, Access.CLOSED
    kind = _KINDS.get(highway.removesuffix("_link"))
    if tags.get("service") == "emergency_access":
        return kind, Access.CLOSED
    ends_only = kind == Kind.TRACK or tags.get("service") in _ENDS_ONLY_SERVICES
    return kind, Access.DESTINATION if ends_only else Access.PUBLIC


def _takes_only_passengers(tags: Tags) -> bool:
    """`ferry` gives the kind of road that a ferry stands for. A car train is for cars."""
    stands_for = tags.get("ferry", "")
    if tags["route"] != "ferry" or stands_for in _KINDS:
        return False
    return stands_for in _NOT_FOR_CARS or any(
        tags.get(key, "no") != "no" for key in ("foot", "bicycle")
    )


def _least_access(tags: Tags, direction: str) -> Access:
    """What holds whatever the access keys say: a road for car pools, or for off-road vehicles."""
    users = [
        tags.get(f"{user}:lanes:{direction}", tags.get(f"{user}:lanes", "")).split("|")
        for user in ("hov", "bus", "psv")
    ]
    is_all_reserved = all("designated" in lane for lane in itertools.zip_longest(*users))
    if is_all_reserved or tags.get("hov") == "designated":
        return Access.PRIVATE
    return Access.PUBLIC if _OFF_ROAD.isdisjoint(tags.items()) else Access.DESTINATION


def _access(tags: Tags, direction: str, usual: Access) -> Access:
    named = car_access(tags, direction, CAR_KEYS[:3])
    if named is not None:
        return max(named, usual) if tags.get("service") in _ENDS_ONLY_SERVICES else named
    return max(usual, car_access(tags, direction) or Access.PUBLIC)


def _descriptive_flags(tags: Tags, kind: Kind, highway: str) -> int:
    surfaces, grade = _surfaces(tags), tags.get("tracktype")
    is_bare = (
        grade in _SOFT_GRADES
        or (kind == Kind.TRACK and grade != "grade1")
        or tags.get("4wd_only") == "yes"
    )
    holds = {
        model.LINK: highway.endswith("_link"),
        model.ROUNDABOUT: is_roundabout(tags),
        model.TUNNEL: tags.get("tunnel", "no") not in ("no", "building_passage"),
        model.BRIDGE: tags.get("bridge", "no") != "no",
        model.UNPAVED: not _UNPAVED.keys().isdisjoint(surfaces) if surfaces else is_bare,
        model.MOTORWAY: kind == Kind.MOTORWAY,
        model.FERRY: kind == Kind.FERRY,
    }
    return sum(flag for flag, true in holds.items() if true)


def _surfaces(tags: Tags) -> list[str]:
    return listed(re.sub("[/,]", ";", tags.get("surface", "")))


def _top_speed_kmh(tags: Tags) -> float | None:
    surfaces = _surfaces(tags)
    speeds = (
        *(_UNPAVED.get(surface) or _ROUGH_PAVING.get(surface) for surface in surfaces),
        None if surfaces else _SOFT_GRADES.get(tags.get("tracktype", "")),
        _UNPAVED["rock"] if tags.get("4wd_only") == "yes" else None,
        _SMOOTHNESS.get(tags.get("smoothness", "")),
        speed_kmh(tags.get("maxspeed:advisory", "")),
        speed_kmh(tags.get("maxspeed:practical", "")),
    )
    return min((speed for speed in speeds if speed and speed < math.inf), default=None)


def _stored_limit(kmh: float | None) -> int:
    if kmh is None:
        return model.LIMIT_UNKNOWN
    return model.LIMIT_NONE if kmh == math.inf else round(kmh / 3.6 * model.UNITS_PER_MPS)
