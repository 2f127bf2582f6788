"""Dead reckoning: where a car gets to along the roads when nothing says where it is."""

from collections.abc import Iterable

from navd.core.matching.matcher import Spot
from navd.core.roads.geo import turn_angle
from navd.core.roads.model import reverse, road_of
from navd.core.roads.roadmap import RoadMap
from navd.core.roads.shapes import place_along

_WIDEST_ANGLE = 45.0
_DEGREES_PER_KIND = 4.0  # a bigger road is likelier than a slightly straighter small one
_DEGREES_FOR_SAME_LABEL = 15.0


def spot_at(road_map: RoadMap, segment: int, share: float) -> Spot:
    return Spot(segment, share, *place_along(road_map.graph, segment, float(share))[:3])


def roll(
    road_map: RoadMap, start: Spot, metres: float, route: Iterable[int] | None = None
) -> tuple[Spot, list[int]]:
    """Where that many metres lead, and the segments on the way there, the first included.

    `route` is the segments that follow the start's. The car stops where the way on is unclear.
    """
    planned = None if route is None else iter(route)
    passed, length = [start.segment], road_map.graph.length
    metres += start.share * length.item(road_of(start.segment))
    while metres > length.item(road_of(passed[-1])):
        onward = likeliest_after(road_map, passed[-1]) if planned is None else next(planned, None)
        if onward is None:
            break
        metres -= length.item(road_of(passed[-1]))
        passed.append(int(onward))
    share = min(metres / length.item(road_of(passed[-1])), 1.0)
    return spot_at(road_map, passed[-1], share), passed


def likeliest_after(road_map: RoadMap, segment: int) -> int | None:
    graph, turns = road_map.graph, road_map.turns
    onward = turns.segment[turns.next_state[turns.first[segment] : turns.first[segment + 1]]]
    options = [other for other in onward.tolist() if other != reverse(segment)]
    if len(options) == 1:
        return options[0]

    def angle(other: int) -> float:
        return abs(
            turn_angle(graph.bearing.item(reverse(segment)) + 180, graph.bearing.item(other))
        )

    def misfit(other: int) -> float:
        is_same = road_map.road_label[road_of(other)] == road_map.road_label[road_of(segment)]
        kind = graph.kind.item(road_of(other))
        return angle(other) + _DEGREES_PER_KIND * kind - _DEGREES_FOR_SAME_LABEL * bool(is_same)

    return min(
        (other for other in options if angle(other) < _WIDEST_ANGLE), key=misfit, default=None
    )
