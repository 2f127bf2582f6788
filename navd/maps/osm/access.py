"""Who may use a way or pass a node, after OpenStreetMap's access, oneway and barrier keys."""

import enum
from collections.abc import Mapping

Tags = Mapping[str, str]

CAR_KEYS = ("motorcar", "motor_vehicle", "vehicle", "access")  # most specific first
DIRECTIONS = ("forward", "backward")


class Access(enum.IntEnum):
    """From most to least open."""

    PUBLIC = 0
    DESTINATION = 1
    PRIVATE = 2
    CLOSED = 3


# Those who are not in a private car. As a value of an access key, each shuts cars out.
OTHER_USERS = (
    *("agricultural", "forestry", "emergency", "emergency_vehicle", "psv", "bus", "minibus"),
    *("taxi", "share_taxi", "tourist_bus", "coach", "military", "official_only", "foot", "bicycle"),
    *("horse", "moped", "mofa", "motorcycle", "hgv", "goods", "tram", "atv", "snowmobile"),
    *("golf_cart", "police", "construction"),
)
_VALUES = {
    value: access
    for access, values in {
        Access.PUBLIC: "yes permissive designated official public discouraged",
        Access.DESTINATION: "destination customers customer visitors",
        Access.PRIVATE: "private permit delivery residents restricted employees staff disabled hov",
        Access.CLOSED: f"no {' '.join(OTHER_USERS)}",
    }.items()
    for value in values.split()
}
_ONEWAY = {"yes": 1, "true": 1, "1": 1, "-1": -1, "reverse": -1}
_TWO_WAY = {"no", "false", "0", "alternating"}


def listed(value: str) -> list[str]:
    return [part for raw in value.split(";") if (part := raw.strip())]


def access_named(value: str) -> Access | None:
    """The most open of a list. None if none of it is understood."""
    return min((_VALUES[part] for part in listed(value) if part in _VALUES), default=None)


def car_access(tags: Tags, direction: str = "", keys: tuple[str, ...] = CAR_KEYS) -> Access | None:
    """None where no tag says. A value that is not understood leaves it to the next key."""
    for key in keys:
        for value in (tags.get(f"{key}:{direction}"), tags.get(key)):
            if (key, value) == ("access", "designated") and _names_other_users(tags):
                return Access.CLOSED
            if value and (access := access_named(value)) is not None:
                return access
    return None


def _names_other_users(tags: Tags) -> bool:
    return any(tags.get(user) in ("yes", "designated") for user in OTHER_USERS)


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
