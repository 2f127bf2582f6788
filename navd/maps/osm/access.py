"""Who may use a way or pass a node, after OpenStreetMap's access, oneway and barrier keys."""

import enum
import re
from collections.abc import Mapping

Tags = Mapping[str, str]

CAR_KEYS = ("motorcar", "motor_vehicle", "vehicle", "access")  # most specific first


class Access(enum.IntEnum):
    """From most to least open."""

    PUBLIC = 0
    DESTINATION = 1
    PRIVATE = 2
    CLOSED = 3


class Barrier(enum.Enum):
    NONE = enum.auto()
    SLOWS = enum.auto()
    PRIVATE = enum.auto()
    BLOCKS = enum.auto()


_VALUES = {
    value: access
    for access, values in {
        Access.PUBLIC: "yes permissive designated official public discouraged",
        Access.DESTINATION: "destination customers customer visitors",
        Access.PRIVATE: "private permit delivery residents restricted employees staff",
        Access.CLOSED: "no agricultural forestry emergency psv bus taxi military official_only",
    }.items()
    for value in values.split()
}
_OPEN_BARRIERS = {
    *("no", "entrance", "cattle_grid", "height_restrictor", "arch", "sally_port", "bump_gate"),
    "spikes",  # they enforce a one-way, which the way's own tags give
}
_SLOWING_BARRIERS = {
    *("gate", "lift_gate", "swing_gate", "sliding_gate", "hampshire_gate", "sliding_beam"),
    *("toll_booth", "border_control", "checkpoint", "yes"),
}
_SMALLEST_M = {"maxwidth": 1.7, "maxheight": 1.6}  # no ordinary car fits under less
_METRES = re.compile(r"(\d+(?:\.\d+)?) ?m?")
_FEET = re.compile(r"(\d+)' ?(?:(\d+)\")?")
_ONEWAY = {"yes": 1, "true": 1, "1": 1, "-1": -1, "reverse": -1}
_TWO_WAY = {"no", "false", "0", "alternating"}


def listed(value: str) -> list[str]:
    return [part for raw in value.split(";") if (part := raw.strip())]


def car_access(tags: Tags, direction: str = "", keys: tuple[str, ...] = CAR_KEYS) -> Access | None:
    """None where no tag says. A value that is not understood leaves it to the next key."""
    for key in keys:
        for value in (tags.get(f"{key}:{direction}"), tags.get(key)):
            if value and (known := [_VALUES[v] for v in listed(value) if v in _VALUES]):
                return min(known)
    return None


def oneway(tags: Tags) -> int | None:
    """1 along the way, -1 against it, 0 for both. None where it changes at unmapped times."""
    for key in (*(f"oneway:{vehicle}" for vehicle in CAR_KEYS[:3]), "oneway"):
        values = set(listed(tags.get(key, "")))
        directions = {_ONEWAY[value] for value in values if value in _ONEWAY}
        if "reversible" in values or len(directions) > 1:
            return None
        if directions:
            return directions.pop()
        if values & _TWO_WAY:
            return 0
    implied = tags.get("highway") == "motorway" or is_roundabout(tags)
    return 1 if implied else 0


def is_roundabout(tags: Tags) -> bool:
    return tags.get("junction") in ("roundabout", "circular")


def is_too_tight(tags: Tags) -> bool:
    return any(
        0 < _metres(tags.get(key, "")) < least
        for name, least in _SMALLEST_M.items()
        for key in (name, f"{name}:physical")
    )


def _metres(value: str) -> float:
    """0 if it is not a length."""
    if feet := _FEET.fullmatch(value):
        return 0.0254 * (12 * int(feet[1]) + int(feet[2] or 0))
    return float(metres[1]) if (metres := _METRES.fullmatch(value)) else 0.0


def barrier(tags: Tags) -> Barrier:
    kind, access = tags.get("barrier"), car_access(tags)
    if access is Access.CLOSED or (kind and is_too_tight(tags)):
        return Barrier.BLOCKS
    if access in (Access.PRIVATE, Access.DESTINATION):
        return Barrier.PRIVATE
    if kind is None or kind in _OPEN_BARRIERS:
        return Barrier.NONE
    if kind == "kerb":
        return Barrier.BLOCKS if access is None and tags.get("kerb") == "raised" else Barrier.NONE
    if access is Access.PUBLIC or tags.get("bollard") == "rising":
        return Barrier.SLOWS
    if kind in _SLOWING_BARRIERS:
        return Barrier.PRIVATE if tags.get("locked") == "yes" else Barrier.SLOWS
    return Barrier.BLOCKS
