"""Which way a driver is likeliest to go on, when there is no route to say.

Each way out of a junction gets a score from what the map says of it, and a chance that grows with
the exponent of that score (a multinomial logit). A roundabout is one choice among its exits.
"""

import math
from collections.abc import Iterator

from navd.core.roads.geo import turn_angle
from navd.core.roads.model import (
    CAN_LEAVE,
    LINK,
    RESTRICTED,
    ROUNDABOUT,
    Kind,
    reverse,
    road_of,
)
from navd.core.roads.roadmap import RoadMap

# Fitted to real drivers' choices by `python -m tools.bench.horizon DATA --fit`.
WEIGHTS = {
    "right_angles": -1.4,
    "their_root": -0.88,
    "right_angles_on_a_ring": -1.15,
    "turns_back": -0.37,
    "classes_smaller": -0.29,
    "classes_bigger": 0.27,
    "same_name": -0.21,
    "same_ref": 0.38,
    "enters_a_link": -0.54,
    "is_minor": -1.28,
    "leads_nowhere": -1.44,
}
_BACK_DEGREES = 135.0
_MOST_RING_SEGMENTS = 30

Way = tuple[int, ...]  # states, up to the first that is on no roundabout


def likeliest_way(road_map: RoadMap, segment: int) -> Iterator[tuple[int, float]]:
    """The segments after one, each with the chance that a car on the one before takes it."""
    state, segment_of = segment, road_map.turns.segment
    while ways := ways_on(road_map, state):
        best, chance = ways[0], 1.0
        if len(ways) > 1:
            odds = [math.exp(_score(features_of(road_map, state, way))) for way in ways]
            best, chance = ways[odds.index(max(odds))], max(odds) / sum(odds)
        for state in best:
            yield segment_of.item(state), chance if state == best[-1] else 1.0


def ways_on(road_map: RoadMap, state: int) -> list[Way]:
    flags, segment_of = road_map.graph.flags, road_map.turns.segment
    found: list[Way] = []
    on_a_ring: list[Way] = [()]
    seen = {state}
    for way in on_a_ring:
        for onto in states_after(road_map, way[-1] if way else state):
            if onto in seen or len(way) > _MOST_RING_SEGMENTS:
                continue
            seen.add(onto)
            is_ring = flags.item(road_of(segment_of.item(onto))) & ROUNDABOUT
            (on_a_ring if is_ring else found).append((*way, onto))
    return found


def states_after(road_map: RoadMap, state: int) -> list[int]:
    """Without the U-turn."""
    turns = road_map.turns
    back = reverse(turns.segment.item(state))
    onward = turns.next_state[turns.first.item(state) : turns.first.item(state + 1)].tolist()
    return [onto for onto in onward if turns.segment.item(onto) != back]


def features_of(road_map: RoadMap, state: int, way: Way) -> dict[str, float]:
    """In the order of `WEIGHTS`."""
    graph, segment_of = road_map.graph, road_map.turns.segment
    segment, onto = segment_of.item(state), segment_of.item(way[-1])
    angle = abs(turn_angle(graph.bearing.item(reverse(segment)) + 180, graph.bearing.item(onto)))
    (kind, flags), (new_kind, new_flags) = (
        (graph.kind.item(road_of(one)), graph.flags.item(road_of(one))) for one in (segment, onto)
    )
    label, new_label, is_ring = road_map.label(segment), road_map.label(onto), len(way) > 1
    refs = set(label.ref.replace(" ", "").split(";")) - {""}
    return {
        "right_angles": angle / 90 * (not is_ring),
        "their_root": math.sqrt(angle / 90) * (not is_ring),
        "right_angles_on_a_ring": angle / 90 * is_ring,
        "turns_back": angle > _BACK_DEGREES,
        "classes_smaller": max(new_kind - kind, 0),
        "classes_bigger": max(kind - new_kind, 0),
        "same_name": bool(label.name) and label.name == new_label.name,
        "same_ref": not refs.isdisjoint(new_label.ref.replace(" ", "").split(";")),
        "enters_a_link": bool(new_flags & ~flags & LINK),
        "is_minor": new_kind >= Kind.SERVICE or bool(new_flags & RESTRICTED),
        "leads_nowhere": not (
            road_map.stored.marks.item(onto) & CAN_LEAVE and states_after(road_map, way[-1])
        ),
    }


def _score(features: dict[str, float]) -> float:
    return sum(WEIGHTS[name] * value for name, value in features.items())
