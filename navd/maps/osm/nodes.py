"""What a node's tags mean to a car that passes it."""

import functools
from collections import Counter
from typing import NamedTuple

from navd.core.roads.model import DEEP_FORD, FORD, GATE_S, MINI_ROUNDABOUT, PRIVATE_GATE, SIGNAL_S
from navd.core.roads.schedules import ALWAYS, Schedule
from navd.maps.osm.access import CAR_KEYS, Access, Tags, car_access
from navd.maps.osm.sizes import SIZE_KEYS, Size, size_of, timed_sizes
from navd.maps.osm.timed_rules import Terms, timed_access

NODE_KEYS = (
    "barrier",
    "highway",
    "ford",
    *CAR_KEYS,
    *(f"{key}:conditional" for key in CAR_KEYS),
    *SIZE_KEYS[:-1],
    *(f"{key}:conditional" for key in SIZE_KEYS[:-1]),
)

_OPEN_BARRIERS = {
    *("no", "entrance", "cattle_grid", "height_restrictor", "arch", "sally_port", "bump_gate"),
    "spikes",  # they enforce a one-way, which the way's own tags give
}
_GATES = {
    *("gate", "lift_gate", "swing_gate", "sliding_gate", "hampshire_gate", "sliding_beam"),
    *("toll_booth", "border_control", "checkpoint", "yes"),
}
_FORDABLE_CM = 25
# These mean nothing to a car, and without them most nodes have the same tags as many others.
_IDLE_KEYS = ("name", "ref:", "source", "check_date", "survey", "crossing", "gtfs", "mapillary")


class RoadNode(NamedTuple):
    blocks: bool = False
    marks: int = 0  # of the segments that start at it
    delay_s: tuple[int, int] = (0, 0)  # for cars that go forward, and backward
    exit_number: str = ""
    terms: Terms = Terms()
    size: Size = Size()
    timed_sizes: tuple[tuple[int, int, Schedule], ...] = ()
    is_toll: bool = False

    @property
    def cuts_its_way(self) -> bool:
        return any((self.blocks, self.marks, self.terms != Terms(), *self.size, self.timed_sizes))


def node_of(tags: Tags) -> tuple[RoadNode, int]:
    """With the number of its rules that could not be read."""
    return _node_of(tuple(tag for tag in tags.items() if not tag[0].startswith(_IDLE_KEYS)))


@functools.lru_cache(maxsize=1 << 14)
def _node_of(pairs: tuple[tuple[str, str], ...]) -> tuple[RoadNode, int]:
    tags, unread = dict(pairs), Counter[str]()
    highway, kind = tags.get("highway"), tags.get("barrier")
    is_open = (
        kind is None or kind in _OPEN_BARRIERS or (kind == "kerb" and tags.get("kerb") != "raised")
    )
    access, terms = timed_access(tags, "", _usual_access(tags, is_open), unread)
    size = size_of(
        {key: value for key, value in tags.items() if kind or key != "width"}, "", unread
    )
    facing = tags.get("traffic_signals:direction", tags.get("direction"))
    forward, backward = (
        GATE_S * (not is_open) + SIGNAL_S * (highway == "traffic_signals" and facing != away)
        for away in ("backward", "forward")
    )
    return RoadNode(
        blocks=access is Access.CLOSED or terms.shut == ALWAYS or not size.fits_a_car(),
        marks=PRIVATE_GATE * (access is not Access.PUBLIC)
        | MINI_ROUNDABOUT * (highway == "mini_roundabout")
        | ford_marks(tags),
        delay_s=(forward, backward),
        exit_number=tags.get("ref", "") if highway == "motorway_junction" else "",
        terms=terms,
        size=size,
        timed_sizes=tuple(timed_sizes(tags, "", unread)),
        is_toll=(kind == "toll_booth" or highway == "toll_gantry")
        and charges_cars(tags) is not False,
    ), len(unread)


def ford_marks(tags: Tags) -> int:
    if tags.get("ford", "no") == "no" and tags.get("highway") != "ford":
        return 0
    depth_cm = size_of({"maxheight": tags.get("depth", "")}, "", Counter()).height
    return FORD | DEEP_FORD * (depth_cm > _FORDABLE_CM)


def charges_cars(tags: Tags) -> bool | None:
    """None where no tag says. A toll that names only other vehicles is none for cars."""
    for key in ("toll:motorcar", "toll:motor_vehicle", "toll"):
        if key in tags:
            return tags[key] not in ("no", "hgv")
    if any(key.startswith(("toll:forward", "toll:backward", "toll:conditional")) for key in tags):
        return False  # but at the times and in the directions that those give
    return False if {"toll:hgv", "toll:N2", "toll:N3", "toll:bus"} & tags.keys() else None


def _usual_access(tags: Tags, is_open: bool) -> Access:
    if (stated := car_access(tags)) is not None:
        return stated
    if tags.get("locked") == "yes":
        return Access.PRIVATE if tags.get("barrier") in _GATES else Access.CLOSED
    # A barrier that is said to shut at some times must open at the others.
    has_hours = (
        "opening_hours" in tags
        or "locked:conditional" in tags
        or any(tags.get(f"{key}:conditional", "").startswith("no") for key in CAR_KEYS)
    )
    moves = tags.get("barrier") in _GATES or tags.get("bollard") == "rising" or has_hours
    return Access.PUBLIC if is_open or moves else Access.CLOSED
