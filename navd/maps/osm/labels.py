"""A way's texts: its name and number, and the sign and lanes in each direction."""

from navd.core.roads.model import BACKWARD, FORWARD, RESERVED_LANE
from navd.maps.osm.access import CAR_KEYS, DIRECTIONS, Access, Tags, access_named, listed

_OTHER_USERS = ("bus", "psv", "taxi", "hov", "tram", "bicycle")


def label_of(tags: Tags, flags: int) -> tuple[str, ...]:
    """The texts for a row of a map's `labels`."""
    name, ref = tags.get("name", "").partition(";")[0], "; ".join(listed(tags.get("ref", "")))
    if "yes" in (tags.get("unsigned"), tags.get("unsigned_ref")) or tags.get("ref:signed") == "no":
        ref = ""
    if not any(key.startswith(("destination", "turn")) for key in tags):
        return name, ref, "", "", "", ""
    both = [_directed(tags, flags, backward) for backward in (0, 1)]
    return name, ref, *map(_sign, both), *map(_lanes, both)


def _directed(tags: Tags, flags: int, backward: int) -> dict[str, str]:
    """The tags that hold in one direction, without its suffix."""
    suffix = f":{DIRECTIONS[backward]}"
    is_only_way = flags & (FORWARD | BACKWARD) == FORWARD << backward
    directed = {
        key.removesuffix(suffix): value for key, value in tags.items() if key.endswith(suffix)
    }
    return {**tags, **directed} if is_only_way else directed


def _sign(tags: Tags) -> str:
    places = tags.get("destination") or tags.get("destination:street", "")
    parts = (tags.get("destination:ref", ""), places)
    return ": ".join(", ".join(listed(part)) for part in parts if part)


def _lanes(tags: Tags) -> str:
    """As `turn:lanes`, without cycle lanes, and with a mark on those that cars may not use."""
    tags = {"turn:lanes": tags["turn"], **tags} if "turn" in tags else tags  # of a single lane
    lanes = tags.get("turn:lanes", "").split("|")

    def values(key: str) -> list[str]:
        by_lane = [value.strip() for value in tags.get(f"{key}:lanes", "").split("|")]
        return by_lane if len(by_lane) == len(lanes) else [""] * len(lanes)

    kept = []
    for number, lane in enumerate(lanes):
        stated = (access_named(values(key)[number]) for key in CAR_KEYS)
        access = next((access for access in stated if access is not None), None)
        users = {user for user in _OTHER_USERS if values(user)[number] == "designated"}
        is_reserved = bool(users) if access is None else access > Access.DESTINATION
        if not (is_reserved and users == {"bicycle"}):
            kept.append(f"{RESERVED_LANE};{lane}" if is_reserved else lane)
    return "|".join(kept) if "turn:lanes" in tags else ""
